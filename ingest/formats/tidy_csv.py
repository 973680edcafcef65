"""Read sondecast's own CSV: one row for each level, any number of soundings, and the unit in each column name."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from sondecast.ingest.document import Document
from sondecast.ingest.formats.base import NAMED_COLUMNS, Format
from sondecast.ingest.formats.tables import columns, fluxes, metadata, unread
from sondecast.ingest.parsing import delimited, flight_phases, time_zones, values
from sondecast.ingest.parsing.delimited import LABEL, TIME, Kinds, Number, Table
from sondecast.ingest.units import unit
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
# If a table has one set of quantities from a group, it does not need the other sets.
_ALTERNATIVES = (
    ({"direction", "speed"}, {"u", "v"}),
    ({"temperature"}, {"theta"}),
    ({"dewpoint"}, {"humidity"}, {"depression"}, {"mixing_ratio"}, {"specific_humidity"}),
    ({"station"}, {"flight"}),
)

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
    """Accept only tidy tables. One with other column names, other units or a time for each row goes to `tables`."""
    table = Table.find(document, _is_header)
    return table is not None and not (columns.is_sounding(list(table.names)) and _needs_general_reader(table))


def _needs_general_reader(table: Table) -> bool:
    """Return whether the table has useful columns or metadata that this format would ignore."""
    own, others = ([name for name in table.names if (name in _KINDS) == ours] for ours in (True, False))
    held = columns.quantities(own)
    lacking = columns.quantities(others) - held
    for alternatives in _ALTERNATIVES:
        if any(source <= held for source in alternatives):
            lacking -= set().union(*alternatives)
    has_fluxes = any(map(fluxes.LOOKALIKE.search, others))
    if lacking - {"level_type"} - columns.WEATHER_ONLY or has_fluxes or _has_preamble(table):
        return True
    for name, stated in zip(table.names, table.units, strict=False):
        if name in _LEVELS and (found := columns.parse_name(name)):
            kind = columns.KINDS[found.quantity]
            if unit(kind, stated) not in (None, unit(kind, found.unit)):
                raise table.document.error(
                    f'column "{name}" has the unit "{stated}". Fix the name or the unit.', table.header_line
                )
    return _follows_balloon(table)


def _has_preamble(table: Table) -> bool:
    """Return whether the lines above the table give a position, a date or a time zone that its columns do not."""
    above = table.document.head_text.split("\n")[: table.header_line - 1]
    zones = [time_zones.zone_in_name(stated) for stated in table.units]
    zones += [
        line for line in above if re.search(r"(?i)time.?zone|utc.?offset", line) and not re.search(r"UTC\W*$", line)
    ]
    zones += [time_zones.zone_of_all_times(above), *filter(metadata.ZONE_COLUMN.match, table.names)]
    undated = not {"time", "release_time"} & set(table.names) and any(map(unread.WRITTEN_DATE.search, above))
    if undated or set(zones) - {"", "UTC"}:
        return True
    return "latitude" not in table.names and any(re.search(r"(?i)\blat(itude)?\b.*\d", line) for line in above)


def _follows_balloon(table: Table) -> bool:
    """Return whether the time column changes from level to level during one flight."""
    if "time" not in table.names:
        return False
    lines = table.document.head_text.split("\n")[table.header_line + bool(table.units) : -1][:20]
    rows = [row for line in lines if len(row := line.split(table.separator)) == len(table.names)]
    texts = [row[table.names.index("time")].strip('" ') for row in rows]
    if len(set(texts)) < max(3, len(texts) / 2):
        return False
    texts = [time_zones.split_zone(text)[0] for text in texts]
    times, unreadable = values.parse_time_cells(np.array(texts, dtype=object), "dmy")
    return bool(unreadable.all()) or metadata.follows_balloon(times)


def parse(document: Document) -> Iterator[Soundings]:
    table = Table.find(document, _is_header)
    assert table is not None
    if problem := _column_problem(table.names):
        raise document.error(problem, table.header_line)
    for rows, sizes, first in delimited.soundings(table, _KINDS, _key):
        levels = {name: rows[name].to_numpy() for name in _LEVELS}
        height_m = flight_phases.approximate_height_m(levels["height_m"], levels["pressure_hpa"])
        in_flight = flight_phases.in_flight(sizes, height_m, levels["pressure_hpa"])
        merged = (flight_phases.second_ascent_rows(sizes, height_m, levels) >= 0) & (first["fault"] == "")
        yield Soundings.build(
            np.add.reduceat(in_flight.astype(np.int64), np.cumsum(sizes) - sizes),
            {name: each[in_flight] for name, each in levels.items()},
            source="csv",
            station_id=first["station"],
            valid_time=first["time"],
            release_time=first["release_time"],
            reject_reason=np.where(merged, flight_phases.SECOND_ASCENT, first["fault"]),
            **{name: first[name] for name in _SITE},
        )


def _key(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the columns that tell soundings apart. Rows with no station are told apart by position."""
    no_station = frame["station"] == ""
    key = frame[["station", "time", "release_time"]].assign(
        latitude=frame["latitude"].where(no_station), longitude=frame["longitude"].where(no_station)
    )
    if key["latitude"].isna().all():
        return key
    height_m = flight_phases.approximate_height_m(frame["height_m"].to_numpy(), frame["pressure_hpa"].to_numpy())
    moved = delimited.at_new_site(frame["latitude"].to_numpy(), frame["longitude"].to_numpy(), height_m)
    times = key[["time", "release_time"]].ffill().to_numpy().astype("datetime64[s]").astype(np.int64)
    same = np.append(False, (times[1:] == times[:-1]).all(axis=1))
    # A row with a blank key belongs to the same sounding as the row above.
    key.loc[no_station & no_station.shift(fill_value=False) & same & ~moved, key.columns[1:]] = None
    return key


def _column_problem(names: tuple[str, ...]) -> str:
    """Return what is wrong with the column names, or an empty string."""
    for pattern, known in _LOOKALIKES.items():
        similar = [name for name in names if name not in _KINDS and re.search(pattern, name)]
        if similar and not set(known) & set(names):
            return f'column "{similar[0]}" has no known name and unit. Give it as {" or ".join(known)}.'
    if not {"height_m", "pressure_hpa"} & set(names):
        return "the levels have no height or pressure. Add a column height_m or pressure_hpa."
    if not any(set(pair) <= set(names) for pair in _PAIRS):
        for one, other in (*_PAIRS, *(pair[::-1] for pair in _PAIRS)):
            if one in names:
                return f'column "{one}" is only half of the wind. Add {other}.'
    return ""


FORMATS = (Format("tidy CSV", recognises, parse, NAMED_COLUMNS),)
