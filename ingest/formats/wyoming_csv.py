"""The University of Wyoming's CSV: one ascent, with neither its station nor its nominal time."""

from collections.abc import Iterator

import numpy as np

from sondecast.ingest.document import Document
from sondecast.ingest.errors import NoSoundings
from sondecast.ingest.formats.format import Format
from sondecast.ingest.formats.text import grouping
from sondecast.ingest.formats.text.delimited import TIME, Kinds, Number, Table
from sondecast.models.arrays import Array
from sondecast.models.constants import KNOT, ZERO_CELSIUS
from sondecast.models.soundings import Soundings

_CSV_NO_DATA = "Unable to retrieve the data"
_UNKNOWN_LATITUDE = -99.99
_SPEEDS_M_S = {"wind speed_m/s": 1.0, "wind speed_knot": KNOT}
_KINDS: Kinds = {
    "time": TIME,
    "longitude": Number(),
    "latitude": Number(),
    "pressure_hpa": Number(1100),
    "geopotential height_m": Number(60_000),
    "temperature_c": Number(),
    "dew point temperature_c": Number(),
    "relative humidity_%": Number(110),
    "wind direction_degree": Number(360),
}


def _is_header(names: set[str]) -> bool:
    return "geopotential height_m" in names


def _is_csv(document: Document) -> bool:
    return document.head_text.startswith(_CSV_NO_DATA) or Table.find(document, _is_header) is not None


def parse_csv(document: Document) -> Iterator[Soundings]:
    table = Table.find(document, _is_header)
    if table is None:
        raise NoSoundings(f"{document.name}: Wyoming has no such sounding. Try another time or station.")
    table.require(*_KINDS)
    speed = next((name for name in table.names if "speed" in name), "")
    if speed not in _SPEEDS_M_S:
        problem = f'column "{speed}" has no known unit' if speed else "there is no wind speed column"
        raise document.error(f"{problem}. Expected {' or '.join(_SPEEDS_M_S)}.", table.header_line)
    # Time and position follow the balloon, so no column tells soundings apart.
    for rows, sizes, first in grouping.soundings(table, {**_KINDS, speed: Number()}, lambda f: f[[]].assign(one=1)):
        pressure_hpa = rows["pressure_hpa"].to_numpy()
        ground = _csv_ground_row(pressure_hpa)
        launch = rows.iloc[ground]
        placed = launch["latitude"] != _UNKNOWN_LATITUDE
        surface = np.full(len(rows), np.nan)
        surface[ground] = 1
        yield Soundings.build(
            sizes,
            {
                "pressure_hpa": pressure_hpa,
                "height_m": rows["geopotential height_m"],
                "temperature_k": rows["temperature_c"] + ZERO_CELSIUS,
                "dewpoint_k": rows["dew point temperature_c"] + ZERO_CELSIUS,
                "relative_humidity_pct": rows["relative humidity_%"],
                "wind_direction_deg": rows["wind direction_degree"],
                "wind_speed_m_s": rows[speed] * _SPEEDS_M_S[speed],
                "surface": surface,
            },
            source="wyoming",
            release_time=rows["time"].to_numpy()[ground],
            latitude=launch["latitude"] if placed else np.nan,
            longitude=launch["longitude"] if placed else np.nan,
            reject_reason=first["fault"],
        )


def _csv_ground_row(pressure_hpa: Array) -> int:
    """The first row that is a level, or the last if someone has turned the table over."""
    levels = np.flatnonzero(~np.isnan(pressure_hpa))
    if not len(levels):
        return 0
    return int(levels[-1] if pressure_hpa[levels[0]] < pressure_hpa[levels[-1]] else levels[0])


_CSV_FORMAT = Format("Wyoming CSV", _is_csv, parse_csv)
