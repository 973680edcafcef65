"""sondecast's own table: a row per level, any number of soundings, the unit in each column's name."""

import re
from collections.abc import Iterator

import pandas as pd

from sondecast.ingest.document import Document
from sondecast.ingest.formats import grouping
from sondecast.ingest.formats.format import NAMED_COLUMNS, Format
from sondecast.ingest.formats.table import LABEL, TIME, Kinds, Number, Table
from sondecast.models.soundings import Soundings

_LEVELS = {
    "height_m": Number(60_000),
    "pressure_hpa": Number(1100),
    "temperature_k": Number(350),
    "potential_temperature_k": Number(2500),
    "dewpoint_k": Number(350),
    "relative_humidity_pct": Number(110),
    "wind_direction_deg": Number(360),
    "wind_speed_m_s": Number(180),
    "u_m_s": Number(180),
    "v_m_s": Number(180),
}
_SITE = {"latitude": Number(90), "longitude": Number(360), "elevation_m": Number(9000)}
_KINDS: Kinds = {"station": LABEL, "time": TIME, "release_time": TIME, **_SITE, **_LEVELS}
_PAIRS = (("wind_direction_deg", "wind_speed_m_s"), ("u_m_s", "v_m_s"))

# Other columns are ignored, unless one seems to hold a quantity that the table would otherwise lack.
_LOOKALIKES = {
    r"speed|spd|sped|knt|^wind$|^[uv](_|$)": ("wind_speed_m_s", "u_m_s"),
    r"^(air.)?temp|^tmp|^theta|^potential": ("temperature_k", "potential_temperature_k"),
    r"^dew|^dwp|humidity|^rh(_|$)": ("dewpoint_k", "relative_humidity_pct"),
    r"^height|^altitude": ("height_m",),
    r"^pres": ("pressure_hpa",),
    r"^station.?(id|number)": ("station",),
    r"^(valid.?|date.?)time$|^date$": ("time", "release_time"),
}


def _is_header(names: set[str]) -> bool:
    return bool(names & _LEVELS.keys()) and len(names) > 1


def recognises(document: Document) -> bool:
    return Table.find(document, _is_header) is not None


def parse(document: Document) -> Iterator[Soundings]:
    table = Table.find(document, _is_header)
    assert table is not None
    if problem := _problem(table.names):
        raise document.error(problem, table.header_line)
    for rows, sizes, first in grouping.soundings(table, _KINDS, _key):
        yield Soundings.build(
            sizes,
            {name: rows[name] for name in _LEVELS},
            source="csv",
            station_id=first["station"],
            valid_time=first["time"],
            release_time=first["release_time"],
            reject_reason=first["fault"],
            **{name: first[name] for name in _SITE},
        )


def _key(frame: pd.DataFrame) -> pd.DataFrame:
    nameless = frame["station"] == ""
    return frame[["station", "time", "release_time"]].assign(
        latitude=frame["latitude"].where(nameless), longitude=frame["longitude"].where(nameless)
    )


def _problem(names: tuple[str, ...]) -> str:
    for pattern, known in _LOOKALIKES.items():
        similar = [name for name in names if name not in _KINDS and re.search(pattern, name)]
        if similar and not set(known) & set(names):
            return f'column "{similar[0]}" has no known name and unit. Give it as {" or ".join(known)}.'
    if not {"height_m", "pressure_hpa"} & set(names):
        return "nothing places the levels. Add a column height_m or pressure_hpa."
    if not any(set(pair) <= set(names) for pair in _PAIRS):
        for one, other in (*_PAIRS, *(pair[::-1] for pair in _PAIRS)):
            if one in names:
                return f'column "{one}" is only half of the wind. Add {other}.'
    return ""


FORMAT = Format("tidy CSV", recognises, parse, NAMED_COLUMNS)
