"""What a column holds, from its name."""

import re
from functools import lru_cache
from typing import NamedTuple

from sondecast.ingest.unit_names import is_unit, plain, unit


class Term(NamedTuple):
    quantity: str
    kind: str  # of unit
    names: str  # a pattern for the name's letters and digits, in lower case
    needs_unit: bool = False  # the name alone could mean something else


_HEIGHT = "(height|heights|hght|hgt|ht|altitude|alt|altura|altitud|hoe?he|hoogte|quota|z)"
_WIND = "(wind|wnd|w)"
_SITE = "(station|stn|site|launch|release|sonde|balloon|gps)?"

# Where two columns hold one quantity, the earlier term wins.
TERMS = (
    Term("height", "height", rf"(geopotential|geopot|geopo|geop|gp){_HEIGHT}?|gph|gpm|gh|zg|alturageopotencial"),
    Term("height", "height", rf"{_HEIGHT}|calculatedheight|reportedheight"),
    Term("height", "height", rf"(gps|gnss|geometric|geom|geo){_HEIGHT}|{_HEIGHT}(gps|gnss)"),
    Term("height", "height", r"h|level|lev", needs_unit=True),
    Term(
        "pressure", "pressure", r"(air|atmospheric|atm|baro|barometric|static)?(p|pr|prs|pres|press|pressure)(level)?"
    ),
    Term("pressure", "pressure", r"(luft)?druck|pression|presion|pressao|pressione|druk|plev|isobaric(inhpa)?\d?|ppp+"),
    Term("pressure", "pressure", r"level|lev|lvl|nivel", needs_unit=True),
    Term("temperature", "temperature", r"(air|ambient|drybulb|dry|luft)?(temp|tmp|temperatur[ea]?|temperatuur)(air)?"),
    Term("temperature", "temperature", r"t|ta|tt+|tair|airt|tdry|drybulb"),
    Term("theta", "temperature", r"theta|thta|θ|tpot|pot(ential)?t(emp(erature)?)?|airpotentialtemperature"),
    Term("dewpoint", "temperature", r"dew(point|pt|p)?(temp(erature)?)?|dwpt?|dpt?|td|tdew|tdp|dptemp|taupunkt"),
    Term("dewpoint", "temperature", r"(pointde)?rosee|(puntode)?rocio|(pontode)?orvalho|dauwpunt"),
    Term("depression", "temperature", r"(dew(point|pt)?|dp|td)?(depression|depr?)|dpdp?|spread"),
    Term("humidity", "share", r"(rel(ative)?|air)?(humidity|humid|hum|humidite|humedad|umidade|umidita|feuchte)"),
    Term("humidity", "share", r"rh|relh|rhum|hu|hr|ur|rf|(humedad|umidade|humidite)relativ[ae]|luftfeuchte"),
    Term("humidity", "share", r"u|h|f|r", needs_unit=True),
    Term("mixing_ratio", "mass_share", r"(watervapou?r|humidity)?mix(ing)?r(at(io)?)?|mr|r|w|qv", needs_unit=True),
    Term("specific_humidity", "mass_share", r"spec(ific)?hum(idity)?|q|spfh", needs_unit=True),
    Term("direction", "angle", rf"{_WIND}?(from)?(direction|dirn?|drct)|{_WIND}d|dd+|(wind)?richt(ung|ing)"),
    Term("direction", "angle", r"(direccion|direcao|direzione|direction|dir)(del?|do|du)?(vi?ento?)?|dv"),
    Term("speed", "wind", rf"(horizontal)?{_WIND}?(speed|spd|sped|velocity|vel)|{_WIND}(s|sp|f)|ff+|wind"),
    Term("speed", "wind", r"(wind)?(geschwindigkeit|geschw|snelheid)|(velocidade?|velocita|vitesse|vel)(del?|do|du)?"),
    Term("speed", "wind", r"(velocidade?|velocita|vitesse|vel|force)(del?|do|du)?vi?ento?"),
    Term("u", "wind", rf"{_WIND}?u(wind|wnd|cmp|comp|component|grd|vel)?(ofwind)?|(zonal|eastward)(wind)?|ua|ve"),
    Term("v", "wind", rf"{_WIND}?v(wind|wnd|cmp|comp|component|grd|vel)?(ofwind)?|(meridional|northward)(wind)?|va|vn"),
    Term("latitude", "angle", rf"{_SITE}(lat|latitude|latitud|breite)"),
    Term("longitude", "angle", rf"{_SITE}(lon|long|lng|longitude|longitud|lae?nge)"),
    Term("elevation", "height", r"(station|stn|site|ground|surface)(elevation|elev|height|altitude)|elev(ation)?|selv"),
    Term("station", "", r"wmo(id|number|no|code|station)?|(station|stn)(number|no|nr|num)|stnm"),
    Term("station", "", r"(station|stn|site)(id|code|identifier)?|stid|icao|estacion|estacao"),
    Term("station", "", r"(station|site)name"),
    Term("flight", "", r"(sounding|profile|flight|launch|sonde|ascent)(id|no|number)|sounding|profile|serial(number)?"),
    Term("release_time", "", r"(release|launch)(date)?time"),
    Term("date", "", r"(utc|valid|launch|release|obs)?(date|datum|fecha|data)"),
    Term("time", "duration", r"(utc|gmt|valid|nominal|obs|observation|gps|data)?(date)?(time|timestamp)|utc|valid"),
    Term("time", "duration", r"zeit|uhrzeit|heure|hora|temps|tiempo|tempo"),
    Term("elapsed", "duration", r"(elapsed|flight|flt|rel|e)time|elapsed|time(since|after|from)(launch|release)"),
    Term("elapsed", "duration", r"t", needs_unit=True),
    Term("year", "", r"year|yyyy|yr|ano|jahr"),
    Term("month", "", r"month|mon|mo|mes|monat"),
    Term("day", "", r"day|dy|dia|tag"),
    Term("hour", "", r"hour|hh|stunde"),
    Term("minute", "", r"min|minutes?"),
    Term("second", "", r"sec|seconds?"),
    Term("level_type", "", r"lintyp|levelcode"),
)
KINDS = {term.quantity: term.kind for term in TERMS}
WEATHER = frozenset({"temperature", "theta", "dewpoint", "humidity", "direction", "speed", "u", "v"})

# Names that carry their unit: GEMPAK's, and the like.
_SHORTHAND = {
    "sknt": ("speed", "kt"),
    "smps": ("speed", "m/s"),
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
    r"[^\w%]*(|utc|gmt|z|none|unitless|[dmyhs]{2,}([-/:. t]+[dmyhs]+)+|[dmyh]([-/:.][dmyhs]){2})[^\w%]*"
)


class ColumnSpec(NamedTuple):
    quantity: str
    unit: str  # as written; empty if there is none
    datum: str  # ground, sea or empty: what a height is measured from
    preference: int


@lru_cache(maxsize=4096)
def meaning(name: str) -> ColumnSpec | None:
    """Such as `Wind speed [kt]`, `T(°C)`, `height_m_agl` or `HeightMSL`. None for a name that is not known."""
    if len(name) > 120:
        return None
    text = plain(re.sub(r"(?<=[a-z])(?=[A-Z])(?!Pa)", " ", name)).replace("_", " ").strip('#%" \t' * ("%" in name[:1]))
    datum = next((key for key, pattern in _DATUMS.items() if pattern.search(text)), "")
    if datum:
        text = _DATUMS[datum].sub(" ", text)
    brackets = re.findall(r"[(\[{]([^()\[\]{}]*)[)\]}]", text)
    stated = next((part.strip() for part in reversed(brackets) if not _NO_UNIT.fullmatch(part)), "")
    words = re.sub(r"[(\[{][^()\[\]{}]*[)\]}]", " ", text).strip(' "')
    for stem, suffix in [(words, ""), *_endings(words)]:
        if found := _term(re.sub(r"[\W_]", "", stem), stated or suffix, datum, bracketed=bool(stated)):
            return found
    return None


def _endings(words: str) -> list[tuple[str, str]]:
    """Each way to read the end of a name as its unit."""
    cuts = [(words[: gap.start()], words[gap.end() :]) for gap in re.finditer(r"[ ,/.-]+(in )?|(?=%)", words)]
    if joined := re.fullmatch(r"(\w{3,}?)(hpa|mb|kts?|knots|mps|kmh|mph|ft|deg[ckf]?|o?[ckf]|m)", words):
        cuts.append((joined[1], joined[2]))
    return [(stem, "" if _NO_UNIT.fullmatch(end) else end) for stem, end in cuts if is_unit(end) or end in ("utc", "z")]


def _term(key: str, stated: str, datum: str, *, bracketed: bool) -> ColumnSpec | None:
    key, implied = _SHORTHAND.get(key, (key, ""))
    stated = stated or implied
    named = [(at, term) for at, term in enumerate(TERMS) if _PATTERNS[at].fullmatch(key)]
    for at, term in named:
        if (unit(term.kind, stated) or not term.kind) if stated else not term.needs_unit:
            return ColumnSpec(term.quantity, stated, datum, at)
    for at, term in named:
        if term.kind == "temperature" and unit("angle", stated):  # degrees, but of which scale?
            return ColumnSpec(term.quantity, "", datum, at)
        if bracketed and not term.needs_unit and (not is_unit(stated) or len(key) > 3) and term.quantity != "elevation":
            return ColumnSpec(term.quantity, stated, datum, at + len(TERMS))
    return None


def quantities(names: list[str]) -> set[str]:
    return {found.quantity for found in map(meaning, names) if found}


def is_sounding(names: list[str]) -> bool:
    """Whether these columns place levels and say something of them."""
    held = quantities(names)
    return bool(held & {"height", "pressure"} and held & WEATHER)
