"""Choose the column of a table that holds each quantity.

What the caller says comes first, and then the most specific name. The order of the columns never decides.
"""

import logging
import re
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sondecast.ingest.formats.tables.columns import (
    KINDS,
    MEASURED,
    ColumnSpec,
    Sheet,
    TableColumn,
    numbers,
    parse_name,
    without_qualifier,
)
from sondecast.ingest.options import COLUMN_QUANTITIES, GivenColumn, ReadOptions, columns_option, parse_columns
from sondecast.ingest.parsing.values import is_missing
from sondecast.ingest.units import is_unit, unit
from sondecast.models.arrays import Array
from sondecast.models.thermo import pressure_altitude_m

log = logging.getLogger(__name__)

# A doubt about one of these quantities refuses the table. Any other column is only left out.
_ESSENTIAL = frozenset({"height", "pressure", "temperature", "theta", "direction", "heading", "speed", "u", "v"})
_GIVEN = -1  # the preference of a column that the caller named
_POLAR = ("direction", "heading", "course", "speed", "ground_speed")
_MOST_LISTED = 20
# Two columns hold the same values if they differ by no more than rounding would explain, in our units.
_ROUNDING = {"height": 5, "pressure": 0.5, "temperature": 0.3, "wind": 0.6, "angle": 1, "share": 1}
_LOOKALIKES = {
    r"wind.*(speed|spd|vel)|^w.?spe?e?d|knot": {"speed", "u"},
    r"^(air.?)?temp(?!o|s)": {"temperature", "theta"},
}
_POWERED = re.compile(r"air.?speed|\b(tas|ias|roll|pitch|yaw|throttle)(\b|_)", re.IGNORECASE)


class _Candidate(NamedTuple):
    column: TableColumn
    spec: ColumnSpec

    @property
    def given(self) -> bool:
        return self.spec.preference == _GIVEN

    def rank(self) -> tuple[float, ...]:
        """Return a key that sorts the best column first. An empty `Wind speed` still beats a vehicle's `Speed`."""
        cells, spec = self.column.cells, self.spec
        empty = all(map(is_missing, cells)) if cells.dtype == object else bool(np.isnan(cells).all())
        datum = spec.datum
        return not self.given, spec.vague, empty, datum == "ground", spec.preference, datum != "sea", not spec.unit


def choose(sheet: Sheet) -> dict[str, TableColumn]:
    """Return the best column for each quantity, and log each choice between several. Refuse a true tie."""
    rivals, unknown = _candidates(sheet)
    possible = rivals | _possible_heights(sheet, rivals)
    best = {quantity: found for quantity, group in possible.items() if (found := _best(sheet, group))}
    best = _with_one_wind(sheet, best, rivals, unknown)
    _check_complete(sheet, best, unknown)
    chosen = {quantity: found.column for quantity, found in best.items()}
    _report(sheet, best, rivals, unknown)
    for other in sorted(rivals.get("time", []), key=lambda found: (found.rank(), found.column.name)):
        if other is not best["time"]:
            chosen.setdefault("elapsed", replace(other.column, quantity="elapsed"))
    return chosen


def fits(names: list[str], options: ReadOptions) -> bool:
    """Return whether a table has the columns that the caller named, and is a sounding with their help."""
    if missing(names, options):
        return False
    given = parse_columns(options.columns) if options.columns else []
    held = {entry.quantity for entry in given} | {found.quantity for found in map(parse_name, names) if found}
    return bool(held & {"height", "pressure"} and held & MEASURED)


def missing(names: list[str], options: ReadOptions) -> list[str]:
    """Return the columns that the caller named and the table lacks."""
    given = parse_columns(options.columns) if options.columns else []
    return [entry.key for entry in given if not _places(entry.key, names)]


def how_to_name(names: list[str]) -> str:
    """Return the advice to name columns. It guesses no quantity, since a guess would be copied."""
    example = columns_option(",".join(f"{name}=QUANTITY:UNIT" for name in names[:2]))
    return f"Say what the columns hold with {example}. The quantities are {', '.join(COLUMN_QUANTITIES)}."


def not_understood(names: list[str]) -> str:
    """Return the sentences that list the unknown columns and say how to name them."""
    if not names:
        return ""
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return f" These columns are not understood: {_quoted(names[:_MOST_LISTED])}{more}. {how_to_name(names)}"


def _quoted(names: list[str]) -> str:
    return ", ".join(f'"{name[:80]}"' for name in names)


def _places(key: str, names: list[str]) -> list[int]:
    """Return the columns that a key means: by its whole name, by its name without the unit, or by position."""
    lower = [name.lower() for name in names]
    bare = [re.split(r" ?[(\[]", name)[0] for name in lower]
    for wanted, spellings in ((key, names), (key.lower(), lower), (key.lower(), bare)):
        if found := [at for at, name in enumerate(spellings) if name == wanted]:
            return found
    return [int(key) - 1] if key.isdecimal() and 0 < int(key) <= len(names) else []


def _given(sheet: Sheet) -> dict[int, GivenColumn]:
    """Return what the caller says about the columns, by their index."""
    given: dict[int, GivenColumn] = {}
    for entry in parse_columns(sheet.options.columns) if sheet.options.columns else []:
        places = _places(entry.key, sheet.names)
        if len(places) != 1 or places[0] in given:
            problem = "means no column" if not places else "means several columns, or one that is given twice"
            names = _quoted(sheet.names[:_MOST_LISTED])
            raise sheet.error(f'"{entry.key}" {problem}. Give one of {names}, or a position counted from 1.')
        given[places[0]] = entry
    return given


def _given_spec(entry: GivenColumn, name: str) -> ColumnSpec:
    """Combine what the caller says with the unit and the datum in the column's name."""
    own = parse_name(name)
    written = [own.unit] if own else []
    written += re.findall(r'[(\[](?:units?=)?"?([^()\[\]"]*)"?[)\]]', name)
    stated = entry.unit or next((text for text in reversed(written) if is_unit(text)), "")
    datum = "ground" if entry.above_ground else own.datum if own else ""
    return ColumnSpec(entry.quantity, stated, datum, _GIVEN)


def _candidates(sheet: Sheet) -> tuple[dict[str, list[_Candidate]], list[str]]:
    """Return the columns that could hold each quantity, and the names that are unknown."""
    given = _given(sheet)
    names = [_with_listed_unit(name, sheet.preamble) for name in sheet.names]
    specs = [_given_spec(given[at], name) if at in given else parse_name(name) for at, name in enumerate(names)]
    held = [spec.quantity for spec in specs if spec]
    rivals: dict[str, list[_Candidate]] = defaultdict(list)
    for at, (name, spec, cells) in enumerate(zip(sheet.names, specs, sheet.columns, strict=True)):
        if spec is None or spec.quantity == "ignore":
            continue
        quantity = spec.quantity
        if at not in given and name.lower() == "u" and held.count("u") > held.count("v"):
            quantity = "humidity"  # as in "PTU"
        elif quantity == "time" and held.count("time") > 1 and unit("duration", spec.unit):
            quantity = "elapsed"
        rivals[quantity].append(_Candidate(TableColumn(name, quantity, spec.unit, spec.datum, cells), spec))
    return dict(rivals), [name for name, spec in zip(sheet.names, specs, strict=True) if name and not spec]


def _with_listed_unit(name: str, preamble: list[str]) -> str:
    """Add the unit to a column name, if it is listed above the table as Vaisala's MW31 does."""
    if any("record name" in line.lower() for line in preamble):
        for words in map(str.split, preamble):
            if len(words) > 2 and words[0] == name:
                return f"{name} ({words[1]})"
    return name


def _possible_heights(sheet: Sheet, rivals: dict[str, list[_Candidate]]) -> dict[str, list[_Candidate]]:
    """Of several equally named heights, keep those that suit the pressures in any weather."""
    heights, pressures = (sorted(rivals.get(key, []), key=_Candidate.rank) for key in ("height", "pressure"))
    tied = [found for found in heights if found.rank() == heights[0].rank()]
    if len(tied) < 2 or not pressures or not (tied[0].spec.unit and pressures[0].spec.unit):
        return {}
    pressure_hpa = _values(sheet, pressures[0].column)
    standard_m = pressure_altitude_m(np.where(pressure_hpa > 0, pressure_hpa, np.nan))
    margin_m = 700 + 0.1 * standard_m
    return {"height": [one for one in tied if _agree(_values(sheet, one.column), standard_m, margin_m)] or tied}


def _best(sheet: Sheet, group: list[_Candidate]) -> _Candidate | None:
    """Return the best of the columns for one quantity. Equally good names must have equal values."""
    top = min(found.rank() for found in group)
    tied = sorted((found for found in group if found.rank() == top), key=lambda found: found.column.name)
    quantity = tied[0].column.quantity
    if len(tied) == 1 or KINDS[quantity] in ("", "duration"):  # two labels or clocks may differ and both be right
        return max(tied, key=lambda found: len(found.column.name))
    values = [_values(sheet, found.column) for found in tied]
    rounding = 0.01 if quantity in ("latitude", "longitude") else _ROUNDING.get(KINDS[quantity], 0)
    if all(_agree(values[0], other, rounding) for other in values[1:]):
        return tied[int(np.argmax([len(np.unique(column[~np.isnan(column)])) for column in values]))]
    names = [found.column.name for found in tied]
    problem = f"columns {_quoted(names)} could each be the {_spoken(quantity)}, and their values differ"
    if quantity in _ESSENTIAL:
        places = [str(at + 1) for at, name in enumerate(sheet.names) if name in names]
        example = columns_option(f"N={_option_word(quantity)}")
        raise sheet.error(f"{problem}. Choose one with {example}, where N is {' or '.join(places)}.")
    log.warning("%s: %s. None of them is used.", sheet.origin, problem)
    return None


def _values(sheet: Sheet, column: TableColumn) -> Array:
    """Return a column in our unit, or as it is written if its unit is unknown."""
    values, found = numbers(sheet, column, {}), unit(KINDS[column.quantity], column.unit)
    return values * found.scale + found.offset if found else values


def _agree(one: Array, other: Array, tolerance: float | Array) -> bool:
    """Return whether two columns are equal in nearly all the rows that both have."""
    difference = np.abs(one - other)
    return bool((difference > tolerance).sum() <= 0.05 * (~np.isnan(difference)).sum())


def _option_word(quantity: str) -> str:
    return next((word for word, (ours, _) in COLUMN_QUANTITIES.items() if ours == quantity), quantity)


def _spoken(quantity: str) -> str:
    return _option_word(quantity).replace("_", " ")


def _with_one_wind(
    sheet: Sheet, best: dict[str, _Candidate], rivals: dict[str, list[_Candidate]], unknown: list[str]
) -> dict[str, _Candidate]:
    """Keep the speed and direction that are the wind's. A balloon's own motion serves only if nothing else does."""
    polar = {key: best[key] for key in _POLAR if key in best}
    others = {key: found for key, found in best.items() if key not in polar}
    if any(found.given for found in polar.values()):
        others = {key: found for key, found in others.items() if key not in ("u", "v") or found.given}
    elif {"u", "v"} <= best.keys() and _components_are_better(sheet, best):
        return others
    speed = polar.get("speed") or polar.get("ground_speed")
    directions = [polar[key] for key in ("direction", "heading", "course") if key in polar]
    direction = min(directions, key=lambda found: (not found.given, not _names_wind(found)), default=None)
    parts = {key: found for key, found in (("speed", speed), ("direction", direction)) if found}
    if any(map(_is_motion, parts.values())):
        # An aircraft does not drift with the wind, and a course beside a true wind speed is a vehicle's.
        has_wind = any(_names_wind(one) and not one.given for one in parts.values())
        is_vehicle = has_wind or any(map(_POWERED.search, unknown))
        if is_vehicle or len(parts) == 1:
            return others | {key: found for key, found in parts.items() if not _is_motion(found)}
    if speed and direction:
        _check_pair(sheet, speed, direction, rivals)
        if direction.column.quantity != "direction":
            level = logging.WARNING if _is_motion(direction) else logging.INFO
            message = '%s: "%s" is taken as the direction in which the air moves, so the wind comes from the opposite.'
            log.log(level, message, sheet.origin, direction.column.name)
    for key, found in parts.items():
        towards = found.column.quantity in ("heading", "course")
        others[key] = found._replace(column=replace(found.column, quantity=key, towards=towards))
    return others


def _is_motion(found: _Candidate) -> bool:
    return found.spec.quantity in ("course", "ground_speed")


def _names_wind(found: _Candidate) -> bool:
    return not (found.spec.vague or _is_motion(found))


def _components_are_better(sheet: Sheet, best: dict[str, _Candidate]) -> bool:
    """Return whether u and v are the wind, and the speed and direction may be something else."""
    if best["u"].given or "speed" not in best or not best.keys() & {"direction", "heading"}:
        return True
    speed, u, v = (best[key] for key in ("speed", "u", "v"))
    if not speed.spec.vague or len({bool(found.spec.unit) for found in (speed, u, v)}) > 1:
        return False
    components = np.hypot(_values(sheet, u.column), _values(sheet, v.column))
    return not _agree(_values(sheet, speed.column), components, 2 * _ROUNDING["wind"])


def _check_pair(sheet: Sheet, speed: _Candidate, direction: _Candidate, rivals: dict[str, list[_Candidate]]) -> None:
    """Refuse to join `Wind speed` to a `Direction` that may belong to a `Speed` beside it, and the reverse."""
    for named, vague in ((speed, direction), (direction, speed)):
        partners = [found for found in rivals[named.spec.quantity] if found.spec.vague]
        if _names_wind(named) and not named.given and vague.spec.vague and partners:
            owners = f'"{named.column.name}" or to "{partners[0].column.name}"'
            problem = f'column "{vague.column.name}" may belong to {owners}'
            raise sheet.error(f"{problem}. {how_to_name([vague.column.name])}")


def _check_complete(sheet: Sheet, best: dict[str, _Candidate], unknown: list[str]) -> None:
    """Refuse a table that lacks something which an unknown column seems to hold, or that it cannot do without."""
    sure = {quantity for quantity, found in best.items() if _names_wind(found)}
    for pattern, wanted in _LOOKALIKES.items():
        similar = [name for name in unknown if re.search(pattern, name.lower())]
        if similar and not wanted & sure:
            raise sheet.error(f'column "{similar[0]}" has no known name. {how_to_name(similar)}')
    if not best.keys() & {"height", "pressure"}:
        problem = "the levels have no height or pressure. Add a column height_m or pressure_hpa."
        raise sheet.error(problem + not_understood(unknown))
    if not ({"direction", "speed"} <= best.keys() or {"u", "v"} <= best.keys()):
        halves = {"direction": "wind_speed_m_s", "speed": "wind_direction_deg", "u": "v_m_s", "v": "u_m_s"}
        for half, other in halves.items():
            if half in best and (half != "v" or best[half].spec.unit):  # a V with no unit may be a voltage
                name = best[half].column.name
                problem = f'column "{name}" is only half of the wind.'
                without = f"To read the table without wind, pass {columns_option(f'{name}=ignore')}."
                raise sheet.error(f"{problem} Add {other} if the table lacks it. {without}{not_understood(unknown)}")


def _report(sheet: Sheet, best: dict[str, _Candidate], rivals: dict[str, list[_Candidate]], unknown: list[str]) -> None:
    """Log which column was taken where there were several, and warn of a quantity that was seen and not read."""
    passed_over = defaultdict[str, list[str]](list)
    roles = {"heading": "direction", "course": "direction", "ground_speed": "speed"}
    taken = {id(found.column.cells) for found in best.values()}
    for quantity, group in rivals.items():
        names = [one.column.name for one in group if id(one.column.cells) not in taken]
        passed_over[roles.get(quantity, quantity)] += names
    for name in unknown:
        if similar := without_qualifier(name):
            passed_over[similar.quantity].append(name)
    for quantity, names in passed_over.items():
        has_wind = quantity in _POLAR and "u" in best
        if names and quantity in best and not best[quantity].given:
            name = best[quantity].column.name
            log.info('%s: took "%s" as the %s, not %s.', sheet.origin, name, _spoken(quantity), _quoted(names))
        elif names and quantity not in best and has_wind:
            log.info("%s: took the wind from u and v, not from %s.", sheet.origin, _quoted(names))
        elif names and quantity not in best and set(names) & set(unknown):
            message = "%s: %s is not known to be the %s, and is not used."
            log.warning(message, sheet.origin, _quoted(names), _spoken(quantity))
