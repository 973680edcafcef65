"""Read the raw D-file of NCAR's AVAPS dropsonde system.

The second word of a data line is its record type: P before the launch, A from the aircraft, and S in the fall. Two
digits follow the letter. They are 1 if the checksum failed, for the sensors and for the GPS receiver in that order.
"""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from sondecast.ingest.document import Document
from sondecast.ingest.formats.base import Format
from sondecast.ingest.parsing import flight_phases, values
from sondecast.models import thermo
from sondecast.models.constants import ZERO_CELSIUS
from sondecast.models.soundings import Soundings

_START = re.compile(r"^AVAPS-[TD]\d\d ", re.MULTILINE)
_FALLING = re.compile(r"^AVAPS-D\d\d +S([01])([01]) +(\S+) +(\d{6}) +(\d{6})\S*((?: +\S+){9,})", re.MULTILINE)
# The place of each value after the time, and the number that means missing.
_SENSORS = {"hpa": (0, 9999), "celsius": (1, 99), "humidity": (2, 999), "geopotential": (8, 99999)}
_GPS = {"direction": (3, 999), "speed": (4, 999), "longitude": (6, 999), "latitude": (7, 99), "altitude": (14, 99999)}
_WIDTH = 15


def recognises(document: Document) -> bool:
    return bool(_START.search(document.head_text))


def parse(document: Document) -> Iterator[Soundings]:
    text = document.text()
    # The last line of a file that was cut off may end within a number.
    found = _FALLING.findall(text[: text.rfind("\n") + 1])
    if not found:
        raise document.error("is an AVAPS file with no record after the launch. Use the file of a sonde that fell.")
    records = pd.DataFrame(found, columns=["bad_sensors", "bad_gps", "sonde", "date", "time", "cells"])
    yield Soundings.concat([_descent(drop) for _, drop in records.groupby("sonde", sort=False)])


def _descent(records: pd.DataFrame) -> Soundings:
    """Build the sounding of one sonde, without the values whose checksum failed."""
    cells = np.array([(line.split() + [""] * _WIDTH)[:_WIDTH] for line in records["cells"]], dtype=object)
    column, removed = {}, 0
    for flag, places in (("bad_sensors", _SENSORS), ("bad_gps", _GPS)):
        bad = (records[flag] == "1").to_numpy()
        for name, (at, missing) in places.items():
            numbers = values.parse_numbers(cells[:, at], decimal_comma=False)[0]
            numbers = np.where(numbers == missing, np.nan, numbers)
            removed += int((bad & ~np.isnan(numbers)).sum())
            column[name] = np.where(bad, np.nan, numbers)

    placed = np.flatnonzero((np.abs(column["latitude"]) <= 90) & (np.abs(column["longitude"]) <= 180))
    latitude, longitude = (column[name][placed[-1]] if len(placed) else np.nan for name in ("latitude", "longitude"))
    # The two kinds of height may differ by tens of metres, so they are not mixed.
    height_m = column["geopotential"]
    if 2 * np.isfinite(height_m).sum() < np.isfinite(column["altitude"]).sum():
        height_m = thermo.height_m(column["altitude"], latitude)
    levels = {
        "pressure_hpa": column["hpa"],
        "height_m": height_m,
        "temperature_k": column["celsius"] + ZERO_CELSIUS,
        "relative_humidity_pct": column["humidity"],
        "wind_direction_deg": column["direction"],
        "wind_speed_m_s": column["speed"],
    }
    kept = ~np.isnan(np.fmax(column["hpa"], height_m))
    levels = {name: each[kept] for name, each in levels.items()}
    header = flight_phases.descent_header(levels, landed=False)
    times = pd.to_datetime(records["date"] + records["time"], format="%y%m%d%H%M%S", errors="coerce")
    return Soundings.build(
        [kept.sum()],
        levels,
        source="avaps",
        release_time=times.bfill().to_numpy()[0],
        latitude=latitude,
        longitude=longitude,
        removed_by_source=removed,
        **header,
    )


FORMATS = (Format("AVAPS dropsonde", recognises, parse),)
