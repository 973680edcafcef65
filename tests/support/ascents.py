"""Made-up ascents, and the way from them to results."""

import numpy as np

from sondecast.ingest.quality import quality_control
from sondecast.models import Soundings, analyze
from sondecast.models.soundings import HEADER
from sondecast.models.stations import identify

NOON = {"valid_time": "2020-06-21T18:00", "latitude": 40.0, "longitude": -90.0}
NIGHT = NOON | {"valid_time": "2020-06-21T06:00"}


def standard(height_m):
    """Levels of the ICAO troposphere, with a westerly that grows by 2 m/s each kilometre."""
    z = np.array(height_m, dtype=float)
    temperature = 288.15 - 0.0065 * z
    pressure = 1013.25 * (temperature / 288.15) ** 5.25588
    return {"height_m": z, "pressure_hpa": pressure, "temperature_k": temperature, "u_m_s": 6 + z / 500, "v_m_s": 0 * z}


def ascent(**values):
    """One sounding, as reported, from header values and level columns."""
    levels = {name: column for name, column in values.items() if name not in HEADER}
    header = {name: value for name, value in values.items() if name in HEADER}
    return Soundings.build([len(next(iter(levels.values())))], levels, **{"station_id": "TEST"} | header)


def screened(**values):
    return quality_control(identify(ascent(**values)))


def analysed(science=None, **values):
    return analyze(screened(**values), science)
