"""A sheet's columns by quantity, as numbers with their missing marks taken out."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sondecast.ingest.formats.tables import vocabulary
from sondecast.ingest.formats.tables.preamble import degrees
from sondecast.ingest.formats.tables.sheet import Sheet
from sondecast.ingest.formats.text import cells
from sondecast.ingest.unit_names import unit
from sondecast.models.arrays import Array

_NEVER = (-999.99, -9999.99, -99999.9, -999999, -8888, -32768, 32767, 32768, 99999, 99999.9, 999999)
_DOUBTFUL = (99, 99.9, -99, -99.9, -99.99, 999, 999.9, 999.99, 9999, 9999.9)
_COMPASS = ("N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE", "S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW")
_POINTS = {name: str(22.5 * at) for at, name in enumerate(_COMPASS)} | {"CALM": "0", "VRB": ""}
# Other columns are ignored, unless one seems to hold a quantity that the table would otherwise lack.
_LOOKALIKES = {
    r"wind.*(speed|spd|vel)|^w.?spe?e?d|knot": ({"speed", "u"}, "wind_speed_m_s or wind_speed_kt"),
    r"^(air.?)?temp(?!o|s)": ({"temperature", "theta"}, "temperature_c or temperature_k"),
}
_PAIRS = (("direction", "speed"), ("u", "v"))


@dataclass(frozen=True)
class TableColumn:
    name: str
    quantity: str
    unit: str
    datum: str
    cells: NDArray[Any]

    def texts(self) -> NDArray[np.object_]:
        if self.cells.dtype == object:
            return np.where([cells.is_missing(cell) for cell in self.cells], "", cells.labels(self.cells))
        which, distinct = pd.factorize(self.cells)
        return np.array([*(f"{value:.15g}" for value in distinct), ""], dtype=object)[which]


def choose(sheet: Sheet) -> dict[str, TableColumn]:
    """The best column for each quantity."""
    meanings = [vocabulary.meaning(_with_listed_unit(name, sheet.preamble)) for name in sheet.names]
    lone_u = "v" not in vocabulary.quantities(sheet.names)
    ranked = []
    for at, (name, found, values) in enumerate(zip(sheet.names, meanings, sheet.columns, strict=True)):
        if found:
            is_humidity = lone_u and name.lower() == "u"  # as in PTU
            column = TableColumn(name, "humidity" if is_humidity else found.quantity, found.unit, found.datum, values)
            empty = all(map(cells.is_missing, values)) if values.dtype == object else bool(np.isnan(values).all())
            ranked.append(((empty, found.datum == "ground", found.preference, not found.unit, at), column))
    chosen: dict[str, TableColumn] = {}
    for _, column in sorted(ranked, key=lambda entry: entry[0]):
        first = chosen.setdefault(column.quantity, column)
        if first is not column and column.quantity == "time":
            chosen.setdefault("elapsed", replace(column, quantity="elapsed"))
    _check(sheet, chosen, [name for name, found in zip(sheet.names, meanings, strict=True) if not found])
    return chosen


def _with_listed_unit(name: str, preamble: list[str]) -> str:
    """Vaisala's MW31 lists each column and its unit above the table."""
    if any("record name" in line.lower() for line in preamble):
        for words in map(str.split, preamble):
            if len(words) > 2 and words[0] == name:
                return f"{name} ({words[1]})"
    return name


def _check(sheet: Sheet, chosen: dict[str, TableColumn], unknown: list[str]) -> None:
    for pattern, (wanted, advice) in _LOOKALIKES.items():
        similar = [name for name in unknown if re.search(pattern, name.lower())]
        if similar and not wanted & chosen.keys():
            raise sheet.error(f'column "{similar[0]}" has no known name. Call it {advice}.')
    if not chosen.keys() & {"height", "pressure"}:
        raise sheet.error("nothing places the levels. Add a column height_m or pressure_hpa.")
    if not any(set(pair) <= chosen.keys() for pair in _PAIRS):
        for half, other in (("direction", "wind_speed_m_s"), ("speed", "wind_direction_deg"), ("u", "v_m_s")):
            if half in chosen:
                raise sheet.error(f'column "{chosen[half].name}" is only half of the wind. Add {other}.')


def numbers(sheet: Sheet, column: TableColumn, faults: dict[int, str]) -> Array:
    """The values in the column's own unit. Cells that are no number are added to `faults`."""
    values: Array = column.cells
    if column.cells.dtype == object:
        texts = column.cells
        if column.quantity in ("height", "pressure") and (grouped := cells.grouped_digits(texts)):
            raise sheet.error(
                f'{grouped!r} in column "{column.name}" may be a fraction or thousands. Save it without digit grouping.'
            )
        values, unreadable = cells.numbers(texts, decimal_comma=True)
        for at in np.flatnonzero(unreadable):
            if column.quantity in ("latitude", "longitude"):
                values[at] = degrees(texts[at])
            elif column.quantity in ("direction", "speed") and texts[at].upper() in _POINTS:
                values[at] = float(_POINTS[texts[at].upper()] or "nan")
            else:
                faults.setdefault(int(at), f'{texts[at][:30]!r} in column "{column.name}" is not a number')
    values = np.where(np.isin(values, (*_NEVER, *cells.MISSING_NUMBERS)) | ~(np.abs(values) < 1e9), np.nan, values)
    return _without_nines(values, column)


def _without_nines(values: Array, column: TableColumn) -> Array:
    """999 is a pressure, and 99 a wind speed, only where the rows around it agree."""
    kind = vocabulary.KINDS[column.quantity]
    vertical = kind in ("height", "pressure")
    doubtful = np.isin(values, _DOUBTFUL)
    if vertical or kind in ("angle", "share"):
        doubtful &= (np.abs(values) > 100) | (column.quantity == "latitude")
    if not doubtful.any() or (column.quantity == "elevation" and abs(values[doubtful][0]) < 1000):
        return values
    sure = pd.Series(np.where(doubtful, np.nan, values))
    before, after = sure.ffill().to_numpy(), sure.bfill().to_numpy()
    between = (before - values) * (after - values) <= 0
    near = np.fmin(np.abs(before - values), np.abs(after - values)) < (0.3 if kind == "wind" else 0.15) * np.abs(values)
    if kind == "temperature":
        near &= np.fmin(np.abs(before - values), np.abs(after - values)) < 3
    plausible = between | (near & (np.isnan(before + after) | (not vertical)))
    if column.quantity == "height":  # the first row of a hill station
        plausible |= np.isnan(before) & (values < after) & (np.cumsum(doubtful) == 1) & (values < 1000)
    return np.where(doubtful & ~plausible, np.nan, values)


def stated_scale(column: TableColumn) -> float:
    found = unit(vocabulary.KINDS[column.quantity], column.unit)
    return found.scale if found else 1.0
