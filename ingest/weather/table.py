"""Read surface weather from a table whose column names give the quantities and their units."""

import logging
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from sondecast.ingest.document import Document
from sondecast.ingest.errors import ReadError
from sondecast.ingest.formats import tables
from sondecast.ingest.formats.tables import fluxes, layout, metadata
from sondecast.ingest.formats.tables.columns import KINDS, Sheet, TableColumn, numbers, parse_name
from sondecast.ingest.parsing.time_zones import split_zone, zone_above
from sondecast.ingest.parsing.values import has_clock
from sondecast.ingest.units import unit
from sondecast.ingest.weather import zones
from sondecast.models import thermo
from sondecast.models.arrays import Array
from sondecast.models.cycles import Times

log = logging.getLogger(__name__)

_COLUMNS = {
    "temperature": "temperature_k",
    "dewpoint": "dewpoint_k",
    "humidity": "relative_humidity_pct",
    "pressure": "pressure_hpa",
    "speed": "wind_speed_m_s",
    "direction": "wind_direction_deg",
    "u": "u_m_s",
    "v": "v_m_s",
    "wind_height": "wind_height_m",
    "cloud": "cloud_fraction",
    "precipitation": "precipitation_mm_h",
    **fluxes.COLUMNS,
}
_TIME_PARTS = ("date", "time", "year", "month", "day", "hour", "minute")
_WINDS = ("speed", "direction", "u", "v")
_AIR = ("temperature", "dewpoint", "humidity", "pressure")
_SCREEN_M, _MAST_M = 2.0, 10.0
_HIGHEST_HUMIDITY_PCT = 110  # a wet sensor reads a little over 100

_SENSOR_HEIGHT = re.compile(r"(?:[ _]at)?[ _(]*(?<![\d./])(\d+(?:\.\d+)?) ?m(?![a-z\d/]|[ _]s\b)\)?", re.IGNORECASE)
_ZONE_IN_NAME = re.compile(
    r"(?<![a-z])((?:utc|gmt)(?: ?[+-][\d:]+)?|z|local|l[sd]?t|[a-z]{1,2}[sd]t|[cew]et)(?![a-z])", re.IGNORECASE
)
_ZONE_IN_CELL = re.compile(r"(\d ?\(?(Z|UTC|GMT)\)?|:\d\d(\.\d+)? ?(UTC|GMT)?[+-]\d\d(:?\d\d)?)$", re.IGNORECASE)


class _Measurement(NamedTuple):
    column: TableColumn
    height_m: float  # NaN unless the name gives it


def read(document: Document, zone: str | None) -> list[pd.DataFrame]:
    """Return the measurements of each table in the document."""
    texts = tables.sheet_texts(document).values() if tables.is_xlsx(document) else [document.text()]
    sheets = [sheet for text in texts for sheet in layout.sheets(text, document.name, document.options, _is_weather)]
    if not sheets:
        raise document.error(
            "has no table of surface weather. It needs rows under names such as time, temperature_c and wind_speed_kt."
        )
    return [_read_sheet(sheet, zone) for sheet in sheets]


def _bare(name: str) -> str:
    """Return a column name without the sensor's height or the time zone."""
    without_zone = _ZONE_IN_NAME.sub("", name).strip(" _")
    found = parse_name(without_zone)
    return without_zone if found and found.quantity in _TIME_PARTS else _SENSOR_HEIGHT.sub(" ", name).strip(" _")


def _is_weather(names: list[str]) -> bool:
    held = {found.quantity for found in map(parse_name, map(_bare, names)) if found}
    return bool(held & {"date", "time", "day"} and held & _COLUMNS.keys())


def _choose(sheet: Sheet) -> dict[str, _Measurement]:
    """Return the best column for each quantity: one with values and a unit, nearest to the standard height."""
    ranked = []
    for at, (name, cells) in enumerate(zip(sheet.names, sheet.columns, strict=True)):
        found = parse_name(_bare(name))
        if found and found.quantity in (*_COLUMNS, *_TIME_PARTS, "station") and found.datum != "sea":
            column = TableColumn(name, found.quantity, found.unit, found.datum, cells)
            stated = _SENSOR_HEIGHT.search(name)
            height_m = float(stated[1]) if stated else np.nan
            off_m = abs(height_m - (_MAST_M if found.quantity in _WINDS else _SCREEN_M)) if stated else 0
            if found.quantity in _AIR and height_m > _MAST_M:  # this is no longer the air at the surface
                continue
            rank = (not any(column.texts()), not found.unit, off_m, found.preference, at)
            ranked.append((rank, _Measurement(column, height_m)))
    chosen: dict[str, _Measurement] = {}
    for _, measurement in sorted(ranked, key=lambda entry: entry[0]):
        chosen.setdefault(measurement.column.quantity, measurement)
    has_components = {"u", "v"} <= chosen.keys() and not {"speed", "direction"} <= chosen.keys()
    needless = ["speed", "direction"] if has_components else ["u", "v"]
    if "dewpoint" in chosen or "temperature" not in chosen:
        needless.append("humidity")
    return {quantity: measurement for quantity, measurement in chosen.items() if quantity not in needless}


def _read_sheet(sheet: Sheet, zone: str | None) -> pd.DataFrame:
    chosen, faults = _choose(sheet), dict(sheet.faults)
    columns = {quantity: measurement.column for quantity, measurement in chosen.items()}
    values = {name: _converted(sheet, columns[key], faults) for key, name in _COLUMNS.items() if key in columns}
    times = _times(sheet, {key: columns[key] for key in _TIME_PARTS if key in columns}, zone, faults)
    if faults:
        raise ReadError(f"{sheet.origin}, line {sheet.lines[min(faults)]}: {faults[min(faults)]}. Fix that row.")
    used = {column.name for column in columns.values()}
    if unused := [name for name in sheet.names if name and name not in used]:
        log.warning("%s: these columns are not used: %s.", sheet.origin, ", ".join(unused))

    if "u" in chosen:
        if abs(chosen["u"].height_m - chosen["v"].height_m) > 0:
            raise sheet.error(f'"{columns["u"].name}" and "{columns["v"].name}" are at two heights. Give one pair.')
        u, v = values.pop("u_m_s"), values.pop("v_m_s")
        values |= {"wind_speed_m_s": np.hypot(u, v), "wind_direction_deg": np.degrees(np.arctan2(-u, -v)) % 360}
    if wind := chosen.get("speed", chosen.get("u")):
        values.setdefault("wind_height_m", np.full(len(times), wind.height_m))
        if "wind_direction_deg" in values:
            values["wind_direction_deg"][values["wind_speed_m_s"] == 0] = np.nan
    if "humidity" in chosen:
        values["dewpoint_k"] = _dewpoint_k(sheet, values["temperature_k"], values.pop("relative_humidity_pct"))
    if "cloud" in chosen:
        values["cloud_fraction"] /= 100
    weather = pd.DataFrame({"time": times, **values})
    if "station" in columns:
        weather["station_id"] = pd.Series(columns["station"].texts()).replace("", None).ffill()
    return weather


def _converted(sheet: Sheet, column: TableColumn, faults: dict[int, str]) -> Array:
    stated = unit(KINDS[column.quantity], column.unit or ("deg" if column.quantity == "direction" else ""))
    if stated is None:
        raise sheet.error(
            f'column "{column.name}" has no known unit. Put the unit in its name, as in {_COLUMNS[column.quantity]}.'
        )
    return numbers(sheet, column, faults, levels=False) * stated.scale + stated.offset


def _dewpoint_k(sheet: Sheet, temperature_k: Array, humidity_pct: Array) -> Array:
    believed = (humidity_pct > 1) & (humidity_pct <= _HIGHEST_HUMIDITY_PCT)
    if wrong := (~believed & ~np.isnan(humidity_pct)).sum():
        log.warning("%s: %d humidities outside 1 to %d %% are left out.", sheet.origin, wrong, _HIGHEST_HUMIDITY_PCT)
    share = np.where(believed, np.minimum(humidity_pct, 100) / 100, np.nan)
    with np.errstate(all="ignore"):  # an impossible temperature is reported later
        return thermo.dewpoint_k(share * thermo.vapour_pressure_hpa(temperature_k))


def _times(sheet: Sheet, columns: dict[str, TableColumn], zone: str | None, faults: dict[int, str]) -> Times:
    """Return the times in UTC. Their zone is in the cells, in a column name, above the table or from the caller."""
    times = metadata.read_times(sheet, columns, None, faults).times
    cells = [cell for key in ("date", "time") if key in columns for cell in pd.unique(columns[key].texts())]
    clocks = [cell for cell in cells if has_clock(cell)]
    if np.isnat(times).all() or not (clocks or "hour" in columns or {"date", "time"} <= columns.keys()):
        raise sheet.error("the rows have no date with a time of day. Write times like 2026-01-25T12:00Z.")
    for at in np.flatnonzero(np.isnat(times)):
        faults.setdefault(int(at), "the row has no time")
    with_zone = [bool(_ZONE_IN_CELL.search(cell) or split_zone(cell)[1]) for cell in clocks]
    if any(with_zone):
        if not all(with_zone):
            raise sheet.error(f"{clocks[with_zone.index(False)]!r} has no zone, but other times do. Write all alike.")
        return times
    in_names = (_ZONE_IN_NAME.search(column.name) for column in reversed(columns.values()))
    # Letters such as EST or CET are often written all year, whether or not the clock follows summer time.
    named = next((found[1] for found in in_names if found), "")
    stated = named if named.upper().startswith(("UTC", "GMT", "Z")) else zone_above(sheet.preamble)
    return zones.to_utc(times, stated, zone, sheet.origin)
