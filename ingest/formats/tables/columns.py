"""Recognise the columns of a table by their names, and read their cells as numbers."""

import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sondecast.ingest.errors import ReadError
from sondecast.ingest.options import ReadOptions
from sondecast.ingest.parsing.values import MISSING_NUMBERS, grouped_digits, is_missing, labels, parse_numbers
from sondecast.ingest.units import is_unit, plain, unit
from sondecast.models.arrays import Array, Index


class Term(NamedTuple):
    """The column names that mean one quantity."""

    quantity: str
    kind: str  # the kind of unit, as in `ingest.units`
    names: str  # a pattern for the name's letters and digits, in lower case
    needs_unit: bool = False  # without a unit, the name could mean something else
    vague: bool = False  # a speed or direction that does not say that it is the wind's


_HEIGHT = "(height|heights|hght|hgt|ht|altitude|alt|altura|altitud|hoe?he|hoogte|quota|z)"
_WIND = "(wind|wnd|w)"
_SITE = "(station|stn|site|launch|release)"
_SPEED = "(speed|spd|sped|velocity|vel)"
_DIRECTION = "(direction|dirn?|drct)"
_AIR = "(air|ambient|outside|external|drybulb|dry|luft)"
_TEMPERATURE = "(temp|tmp|temperatur[ea]?|temperatuur)"
_TO = "(blowing)?(to|towards?)"
_LATITUDE = "(lat|latitude|latitud|breite)"
_LONGITUDE = "(lon|long|lng|longitude|longitud|lae?nge)"

# Where two columns hold one quantity, the earlier term wins. So a specific name stands before a general one.
TERMS = (
    Term("height", "height", rf"(geopotential|geopot|geopo|geop|gp){_HEIGHT}?|gph|gpm|gh|zg|alturageopotencial"),
    Term("height", "height", rf"{_HEIGHT}|calculatedheight|reportedheight"),
    Term("height", "height", rf"(gps|gnss|geometric|geom|geo){_HEIGHT}|{_HEIGHT}(gps|gnss)"),
    Term("height", "height", r"h|level|lev|vertcoord", needs_unit=True),
    Term("pressure", "pressure", r"(air|atm(ospheric)?|baro(metric)?|static)(p|pr|prs|pres|press|pressure)(level)?"),
    Term("pressure", "pressure", r"(p|pr|prs|pres|press|pressure)(level)?|prshwc"),
    Term("pressure", "pressure", r"(luft)?druck|pression|presion|pressao|pressione|druk|plev|isobaric(inhpa)?\d?|ppp+"),
    Term("pressure", "pressure", r"level|lev|lvl|nivel|vertcoord|alt", needs_unit=True),
    Term("temperature", "temperature", rf"{_AIR}{_TEMPERATURE}(air)?|{_TEMPERATURE}air"),
    Term("temperature", "temperature", _TEMPERATURE),
    Term("temperature", "temperature", r"t|ta|tt+|tem|tair|airt|tdry|drybulb"),
    Term("theta", "temperature", r"theta|thta|θ|tpot|pot(ential)?t(emp(erature)?)?|airpotentialtemperature"),
    Term("dewpoint", "temperature", r"dew(point|pt|p)?(temp(erature)?)?|dwpt?|dpt?|td|tdew|tdp|dptemp|taupunkt"),
    Term("dewpoint", "temperature", r"(pointde)?rosee|(puntode)?rocio|(pontode)?orvalho|dauwpunt"),
    Term("depression", "temperature", r"(dew(point|pt)?|dp|td)?(depression|depr?)|dpdp?|spread"),
    Term("humidity", "share", r"(rel(ative)?|air)?(humidity|humid|hum|humidite|humedad|umidade|umidita|feuchte)"),
    Term("humidity", "share", r"rh|relh|rhum|hu|hr|ur|rf|(humedad|umidade|humidite)relativ[ae]|luftfeuchte"),
    Term("humidity", "share", r"u|h|f|r", needs_unit=True),
    Term("mixing_ratio", "mass_share", r"(watervapou?r|humidity)?mix(ing)?r(at(io)?)?|mr|r|w|qv", needs_unit=True),
    Term("specific_humidity", "mass_share", r"spec(ific)?hum(idity)?|q|spfh", needs_unit=True),
    Term("direction", "angle", rf"(horizontal)?{_WIND}(from)?{_DIRECTION}(from)?|{_WIND}d|dd+|windricht(ung|ing)"),
    Term("direction", "angle", r"(direccion|direcao|direzione|direction|dir)(del?|do|du)?vi?ento?|dv"),
    Term("direction", "angle", rf"from{_DIRECTION}|{_DIRECTION}from|drct"),
    Term("direction", "angle", rf"{_DIRECTION}|richt(ung|ing)|direccion|direcao|direzione", vague=True),
    Term("heading", "angle", rf"{_WIND}?({_TO}{_DIRECTION}|{_DIRECTION}{_TO})|wind{_TO}"),
    Term("course", "angle", r"(gps|gnss|balloon)?(heading|hdg|course(overground)?|cog|track)"),
    Term("course", "angle", rf"(gps|gnss|balloon|drift|travel){_DIRECTION}"),
    Term("speed", "wind", rf"(horizontal)?{_WIND}{_SPEED}|{_WIND}(s|sp|f)|ff+|wind(geschwindigkeit|geschw|snelheid)"),
    Term("speed", "wind", r"(velocidade?|velocita|vitesse|vel|force)(del?|do|du)?vi?ento?|wind"),
    Term("speed", "wind", rf"horizontal{_SPEED}", vague=True),
    Term("speed", "wind", rf"{_SPEED}|geschwindigkeit|geschw|snelheid|velocidade?|velocita|vitesse", vague=True),
    Term("ground_speed", "wind", rf"(ground|gps|gnss|balloon|drift|h){_SPEED}|{_SPEED}h|sog"),
    Term("u", "wind", rf"{_WIND}?u(wind|wnd|cmp|comp|component|grd|vel)?(ofwind)?|(zonal|eastward)(wind)?|ua|ve"),
    Term("v", "wind", rf"{_WIND}?v(wind|wnd|cmp|comp|component|grd|vel)?(ofwind)?|(meridional|northward)(wind)?|va|vn"),
    Term("latitude", "angle", _LATITUDE),
    Term("latitude", "angle", rf"(sonde|balloon|gps){_LATITUDE}"),
    Term("latitude", "angle", rf"{_SITE}{_LATITUDE}"),
    Term("longitude", "angle", _LONGITUDE),
    Term("longitude", "angle", rf"(sonde|balloon|gps){_LONGITUDE}"),
    Term("longitude", "angle", rf"{_SITE}{_LONGITUDE}"),
    Term("elevation", "height", r"(station|stn|site|ground|surface)(elevation|elev|height|altitude)|elev(ation)?|selv"),
    Term("station", "", r"wmo(id|number|no|code|station)?|(station|stn)(number|no|nr|num)|stnm"),
    Term("station", "", r"(station|stn|site)(id|code|identifier)?|stid|icao|estacion|estacao"),
    Term("station", "", r"(station|site)name"),
    Term("flight", "", r"(sounding|profile|flight|launch|sonde|ascent)(id|no|number)|sounding|profile|serial(number)?"),
    Term("release_time", "", r"(release|launch)(date)?time"),
    Term("date", "", r"(utc|valid|launch|release|obs|observation|sounding|flight)?(date|datum|fecha|data)"),
    Term("time", "duration", r"(utc|gmt|valid|nominal|obs|observation|gps|data)?(date)?(time|timestamp)|utc|valid"),
    Term("time", "duration", r"zeit|uhrzeit|heure|hora|temps|tiempo|tempo"),
    Term("time", "duration", r"(date)?time((utc|gmt)\d{1,4}|[cew]es?t|[ecmp][sd]t|[bijk]st)"),  # with a time zone
    Term("elapsed", "duration", r"(elapsed|flight|flt|rel|e)time|elapsed|time(since|after|from)(launch|release)"),
    Term("elapsed", "duration", r"t", needs_unit=True),
    Term("year", "", r"year|yyyy|yr|ano|jahr"),
    Term("month", "", r"month|mon|mo|mes|monat"),
    Term("day", "", r"day|dy|dia|tag"),
    Term("hour", "", r"hour|hh|stunde"),
    Term("minute", "", r"min|minutes?"),
    Term("second", "", r"sec|seconds?"),
    Term("level_type", "", r"lintyp|levelcode"),
    Term("u_star", "wind", r"ustar|ust|frictionvel(ocity)?"),
    Term("heat_flux", "kinematic_flux", r"(surface)?(kinematic)?(virtual)?heatflux|buoyancyflux"),
    Term("sensible", "energy_flux", r"(surface)?(sensible(heat)?(flux)?|heatflux)|shf|hfx"),
    Term("sensible", "energy_flux", r"h|hs|qh", needs_unit=True),
    Term("latent", "energy_flux", r"(surface)?latent(heat)?(flux)?|lhf"),
    Term("latent", "energy_flux", r"le|lh|qe", needs_unit=True),
    Term("zi", "height", r"zi|p?blh|hpbl|(pbl|boundarylayer|mixing(layer)?|mixedlayer)(height|depth)"),
    Term("wind_height", "height", r"(wind|anemometer)height"),
    Term("cloud", "cover", r"(total)?(cloud|sky)(cover|amount)?|tcc"),
    Term("cloud", "cover", r"cloud(area)?fraction", needs_unit=True),
    Term("precipitation", "rain_rate", r"(precipitation|precip|prcp|rain(fall)?)(rate)?"),
)
WEATHER_ONLY = frozenset({"wind_height", "cloud", "precipitation"})
KINDS = {term.quantity: term.kind for term in TERMS}
MEASURED = frozenset({"temperature", "theta", "dewpoint", "humidity", "direction", "heading", "speed", "u", "v"})

# Names that imply a unit, such as those of GEMPAK.
_SHORTHAND = {
    "sknt": ("windspeed", "kt"),
    "smps": ("windspeed", "m/s"),
    "knots": ("speed", "kt"),
    "uknt": ("u", "kt"),
    "vknt": ("v", "kt"),
    "tmpc": ("temp", "C"),
    "tmpf": ("temp", "F"),
    "tmpk": ("temp", "K"),
    "tc": ("temp", "C"),
    "tk": ("temp", "K"),
    "dwpc": ("dew", "C"),
    "dwpf": ("dew", "F"),
    "dwpk": ("dew", "K"),
    "gpm": ("gpm", "m"),
}
_PATTERNS = [re.compile(term.names) for term in TERMS]
_DATUMS = {
    "ground": re.compile(r"a\.?g\.?l\b\.?|(above|over|uber)[ _]?(the )?(ground|surface|grund)([ _]?level)?"),
    "sea": re.compile(r"(a\.?)?m\.?s\.?l\b\.?|a\.?s\.?l\b\.?|(above|from)[ _]?(mean[ _]?)?sea[ _]?level|snm\b"),
}
_NO_UNIT = re.compile(
    r"(?!mm[ /]h$)[^\w%]*(|utc|gmt|z|none|unitless|[dmyhs]{2,}([-/:. t]+[dmyhs]+)+|[dmyh]([-/:.][dmyhs]){2})[^\w%]*"
)
_ALWAYS_MISSING = (-999.99, -9999.99, -99999.9, -999999, -8888, -32768, 32767, 32768, 99999, 99999.9, 999999)
_MAYBE_MISSING = (99, 99.9, -99, -99.9, -99.99, 999, 999.9, 999.99, 9999, 9999.9)
_COMPASS = ("N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE", "S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW")
_POINTS = {name: str(22.5 * at) for at, name in enumerate(_COMPASS)} | {"CALM": "0", "VRB": ""}
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
# These words say how a value was made, and leave its meaning as it is.
_NEUTRAL = re.compile(
    r"\b(filtered|smoothed|corrected|measured|observed|calculated|computed|derived|interpolated|final|raw|true"
    r"|isobaric|(radio)?sonde|data|from north)\b"
)
# Alone in brackets, an unknown word may be a unit. These words are known to make it another quantity.
_OTHER_MEANING = re.compile(
    r"\b(virt|vert|int(ern|\b)|inside|box|batt|board|cpu|pump|sensor|wet|equiv|pot|dew|frost|surf|sfc|ground|sea|vapo"
    r"|sat|partial|ozone|asc|desc|rise|climb|fall|up|down|gust|max|min|std|err|unc|diff|anom|flag|qc|to\b|toward|ice"
    r"|vehicle|ship|aircraft|platform|gps|balloon|mag|rel|abs|north|east|zonal|merid|[uvwxyz]$)"
)

_ANGLE = re.compile(
    r"([NSEW]?) ?([-+]?\d+(?:\.\d+)?)(?:[o :]+(\d+(?:\.\d+)?)(?:[' :]+(\d+(?:\.\d+)?))?)?[o'\" ]*([NSEW]?)"
)


class ColumnSpec(NamedTuple):
    """What the name of a column says about its values."""

    quantity: str
    unit: str  # as written; empty if there is none
    datum: str  # ground, sea or empty: what a height is measured from
    preference: float  # the lowest wins
    vague: bool = False


@dataclass(frozen=True)
class Sheet:
    """One table from a text file, a workbook or a DataFrame."""

    origin: str  # the name used in messages
    options: ReadOptions
    names: list[str]  # a unit from a separate row is added in brackets
    columns: list[NDArray[Any]]  # of text, or of floats
    lines: Index  # each row's line in the file
    header_line: int | None = None
    preamble: list[str] = field(default_factory=list)
    faults: dict[int, str] = field(default_factory=dict)  # by row

    def error(self, problem: str, kind: type[ReadError] = ReadError) -> ReadError:
        return kind(f"{self.origin}{f', line {self.header_line}' if self.header_line else ''}: {problem}")


@dataclass(frozen=True)
class TableColumn:
    name: str
    quantity: str
    unit: str
    datum: str
    cells: NDArray[Any]
    towards: bool = False  # a direction in which the air moves, and not from which it comes

    def texts(self) -> NDArray[np.object_]:
        if self.cells.dtype == object:
            texts = np.where([is_missing(cell) for cell in self.cells], "", labels(self.cells))
            if len(texts) and texts[0].startswith("["):  # some loggers put the time in brackets
                return np.array([text.strip("[]") for text in texts], dtype=object)
            return texts
        which, distinct = pd.factorize(self.cells)
        return np.array([*(f"{value:.15g}" for value in distinct), ""], dtype=object)[which]


@lru_cache(maxsize=4096)
def parse_name(name: str) -> ColumnSpec | None:
    """Parse a column name such as `Wind speed [kt]`, `T(°C)` or `height_m_agl`. Return None if it is unknown.

    Words in brackets are part of the name, so `Temp (dew point)` is a dewpoint and `Temp (virtual)` is unknown.
    """
    if len(name) > 120:
        return None
    text = plain(re.sub(r"(?<=[a-z])(?=[A-Z])(?!Pa)", " ", name)).replace("_", " ")
    text = re.sub(r"\bu ?[*\u2217]", "ustar ", text)  # without its star, u* would be the eastward wind
    text = text.strip('#%" \t') if name.startswith("%") else text
    datum = next((key for key, pattern in _DATUMS.items() if pattern.search(text)), "")
    if datum:
        text = _DATUMS[datum].sub(" ", text)
    text = re.sub(r"\bwin\b", "wind", re.sub(r"\bunits? ?[=:] ?", "", text))  # WIN_D must not become "wind"
    brackets = [part.strip(' "') for part in _BRACKETS.findall(text) if not _NO_UNIT.fullmatch(part)]
    words = _BRACKETS.sub(" ", text).strip(' "')
    stated, qualifier = _unit_and_qualifier(brackets)
    bare = _match_words(words, brackets[-1] if brackets and not stated else stated, datum)
    if not qualifier or (bare and KINDS[bare.quantity] in ("", "duration")):  # a time's brackets hold its zone
        return bare
    for phrase in (f"{qualifier} {words}", f"{words} {qualifier}"):
        if found := _match_words(phrase, stated, datum):
            return found
    return None if stated or _OTHER_MEANING.search(qualifier) else bare


def without_qualifier(name: str) -> ColumnSpec | None:
    """Return what a name such as `Temp (virtual)` would mean without its brackets."""
    return parse_name(_BRACKETS.sub(" ", name))


def _unit_and_qualifier(brackets: list[str]) -> tuple[str, str]:
    """Split the texts in a name's brackets into the unit and the other words."""
    parts = [part for text in brackets for part in _split_off_unit(text)]
    stated = next(filter(is_unit, reversed(parts)), "")
    kinds = [kind for kind in set(KINDS.values()) if unit(kind, stated)]
    return stated, " ".join(part for part in parts if not any(unit(kind, part) for kind in kinds))


def _split_off_unit(text: str) -> list[str]:
    """Split a text such as `m/s, vertical` or `virtual, K` in two. Any other text stays whole."""
    if not is_unit(text):
        for gap in re.finditer(r"[,; ]+", text):
            left, right = text[: gap.start()], text[gap.end() :]
            if any(is_unit(one) and re.fullmatch("[a-z ]+", other) for one, other in ((left, right), (right, left))):
                return [left, right]
    return [text]


def _match_words(words: str, stated: str, datum: str) -> ColumnSpec | None:
    """Match a name without brackets. A name that needs no word left out is preferred, and raw values come last."""
    for text, penalty in ((words, 0), (_NEUTRAL.sub(" ", words).strip(), 0.75 if "raw" in words else 0.5)):
        for stem, suffix in [(text, ""), *_unit_suffixes(text)]:
            written = "" if _NO_UNIT.fullmatch(suffix) else suffix
            found = _match_term(re.sub(r"[\W_]", "", stem), stated or written, datum, bracketed=bool(stated))
            is_component = found and KINDS[found.quantity] == "wind" and suffix in ("n", "e", "w", "z")
            if found and not is_component:
                return found._replace(preference=found.preference + penalty)
    return None


def _unit_suffixes(words: str) -> list[tuple[str, str]]:
    """Return every way to split a name into a stem and a unit."""
    cuts = [(words[: gap.start()], words[gap.end() :]) for gap in re.finditer(r"[ ,/.-]+(in )?|(?=%)", words)]
    if joined := re.fullmatch(r"(\w{3,}?)(hpa|mb|kts?|knots|mps|kmh|mph|ft|deg[ckf]?|o?[ckf]|m)", words):
        cuts.append((joined[1], joined[2]))
    return [(stem, end) for stem, end in cuts if is_unit(end) or end in ("utc", "z")]


def _match_term(key: str, stated: str, datum: str, *, bracketed: bool) -> ColumnSpec | None:
    key, implied = _SHORTHAND.get(key, (key, ""))
    stated = stated or implied
    named = [(at, term) for at, term in enumerate(TERMS) if _PATTERNS[at].fullmatch(key)]
    for at, term in named:
        if (unit(term.kind, stated) or not term.kind) if stated else not term.needs_unit:
            return ColumnSpec(term.quantity, stated, datum, at, term.vague)
    for at, term in named:
        if term.kind == "temperature" and unit("angle", stated):  # "degrees" does not say which scale
            return ColumnSpec(term.quantity, "", datum, at)
        if bracketed and not term.needs_unit and (not is_unit(stated) or len(key) > 3) and term.quantity != "elevation":
            return ColumnSpec(term.quantity, stated, datum, at + len(TERMS), term.vague)
    return None


def quantities(names: list[str]) -> set[str]:
    return {found.quantity for found in map(parse_name, names) if found}


def is_sounding(names: list[str]) -> bool:
    """Return whether the columns include a height or pressure, and at least one measured quantity."""
    held = quantities(names)
    return bool(held & {"height", "pressure"} and held & MEASURED)


def numbers(sheet: Sheet, column: TableColumn, faults: dict[int, str], *, levels: bool = True) -> Array:
    """Return the values in the column's own unit. Add the cells that are not numbers to `faults`.

    If the rows are `levels`, their heights and pressures are expected to be in order.
    """
    values: Array = column.cells
    if column.cells.dtype == object:
        texts = column.cells
        grouped = grouped_digits(texts) if column.quantity in ("height", "pressure") else ""
        if grouped:
            raise sheet.error(
                f'{grouped!r} in column "{column.name}" may be a fraction or thousands. Save it without digit grouping.'
            )
        values, unreadable = parse_numbers(texts, decimal_comma=True)
        for at in np.flatnonzero(unreadable):
            if column.quantity in ("latitude", "longitude"):
                values[at] = parse_degrees(texts[at])
            elif column.quantity in ("direction", "speed") and texts[at].upper() in _POINTS:
                values[at] = float(_POINTS[texts[at].upper()] or "nan")
            else:
                faults.setdefault(int(at), f'{texts[at][:30]!r} in column "{column.name}" is not a number')
    values = np.where(np.isin(values, (*_ALWAYS_MISSING, *MISSING_NUMBERS)) | ~(np.abs(values) < 1e9), np.nan, values)
    return _without_missing_nines(values, column, levels)


def _without_missing_nines(values: Array, column: TableColumn, levels: bool) -> Array:
    """Treat values such as 999 and 99 as missing, unless they fit the rows around them."""
    kind = KINDS[column.quantity]
    vertical = kind in ("height", "pressure")
    doubtful = np.isin(values, _MAYBE_MISSING)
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
    plausible = between | (near & (np.isnan(before + after) | (not (vertical and levels))))
    if column.quantity == "height":  # the first row of a hill station
        plausible |= np.isnan(before) & (values < after) & (np.cumsum(doubtful) == 1) & (values < 1000)
    return np.where(doubtful & ~plausible, np.nan, values)


def parse_degrees(text: str) -> float:
    """Parse a latitude or longitude such as `-97.5`, `97.5°W` or `097 30'00"W`. Return NaN for other text."""
    text = re.sub(r"deg(rees?)?", "o", plain(text)).replace(",", ".").upper().replace("O", "o").strip()
    if not (match := _ANGLE.fullmatch(text)):
        return np.nan
    value = abs(float(match[2])) + float(match[3] or 0) / 60 + float(match[4] or 0) / 3600
    return -value if match[2].startswith("-") or (match[1] or match[5]) in ("S", "W") else value


def stated_scale(column: TableColumn) -> float:
    found = unit(KINDS[column.quantity], column.unit)
    return found.scale if found else 1.0
