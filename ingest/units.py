"""Recognise units in the many ways that people and programs spell them."""

import math
import re
import unicodedata
from typing import NamedTuple

from sondecast.models.constants import FOOT, GRAVITY, KNOT, ZERO_CELSIUS


class Unit(NamedTuple):
    """A conversion: `value * scale + offset` is in m, hPa, K, m/s, degrees, %, kg/kg, s, W/m², K m/s or mm/h."""

    scale: float
    offset: float = 0.0


_SECOND = "(s|secs?|seconds?|seg)"
_METRE = "(m|meters?|metres?)"
_SPELLINGS = {
    "height": {
        rf"{_METRE}|gpm|gmp|mgp|gpmeters?|geopotentialmeters?": Unit(1),
        r"ft|feet|foot|gpft": Unit(FOOT),
        r"kft": Unit(1000 * FOOT),
        r"km|gpkm|kilomet(er|re)s?": Unit(1000),
        r"g?p?dam": Unit(10),
        rf"{_METRE}2/?{_SECOND}2|j/kg": Unit(1 / GRAVITY),
    },
    "pressure": {
        r"hpa|mb|mbars?|millibars?|hectopascals?": Unit(1),
        r"pa|pascals?": Unit(0.01),
        r"kpa|kilopascals?|cb": Unit(10),
        r"inhg": Unit(33.8639),
        r"mmhg|torr": Unit(1.333224),
    },
    "temperature": {
        r"(deg|degrees?|o)?(k|kelvins?)": Unit(1),
        r"(deg|degrees?|grad|grd|o)?(c|celsius|celcius|centigrade)|co|cdeg": Unit(1, ZERO_CELSIUS),
        r"(deg|degrees?|o)?(f|fahrenheit)": Unit(5 / 9, ZERO_CELSIUS - 32 * 5 / 9),
    },
    "wind": {
        rf"{_METRE}(/|per|p)?{_SECOND}1?": Unit(1),
        r"kts?|kn|knts?|knots?|knoten|nudos|nos|noeuds": Unit(KNOT),
        r"(km|kilomet(er|re)s?)(/|per|p)?(h|hr|hour)1?|kph": Unit(1 / 3.6),
        r"mph|(mi|miles?)(/|per)(h|hr|hour)": Unit(0.44704),
        rf"(ft|feet|foot)/{_SECOND}": Unit(FOOT),
        r"cm/s": Unit(0.01),
    },
    "angle": {
        r"(true|dec|decimal)?(o|degs?|degrees?|dgr|grd|grad|grados|graus)(n|e|north|east|true|t)?|n|e": Unit(1),
        r"(dec|decimal)?(o|deg|degrees?)?(w|west)": Unit(-1),
        r"rad|radians?": Unit(180 / math.pi),
    },
    "share": {r"%|%rh|rh%|pct|perc|percent": Unit(1), r"1|01|frac|fraction|dimensionless": Unit(100)},
    "mass_share": {r"g/?kg1?|gram/kilogram": Unit(0.001), r"kg/?kg1?|g/g|1|dimensionless": Unit(1)},
    "energy_flux": {r"(w|watts?)/?m2": Unit(1)},
    "kinematic_flux": {r"(km|mk)/?s1?": Unit(1)},
    "rain_rate": {r"mm/?hr?1?": Unit(1), r"in(ch)?/hr?": Unit(25.4)},
    "cover": {
        r"%|pct|percent": Unit(1),
        r"1|01|frac|fraction": Unit(100),
        r"o[ck]tas?": Unit(12.5),
        "tenths": Unit(10),
    },
    "duration": {_SECOND: Unit(1), r"mins?|minutes?": Unit(60)},
}
_PATTERNS = {kind: [(re.compile(text), unit) for text, unit in units.items()] for kind, units in _SPELLINGS.items()}
_TENTHS = re.compile(r"^\s*(0[.,]1|1/10|tenths?(?!s$)( of)?)\s*(?=\D)|\s*[*x]\s*10\s*$")


def plain(text: str) -> str:
    """Return the text in lower case without accents. A degree sign, even a wrongly encoded one, becomes "o"."""
    text = re.sub("[Â¬]?[°º˚∞]|¡[ãÆ]|ï¿½|[?\ufffd]", "o", text)
    return "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char)).lower()


def unit(kind: str, text: str) -> Unit | None:
    """Return the conversion for a spelling such as `m s-1`, `°C` or `0.1 hPa`, or None if it is not of this kind."""
    text, tenths = _TENTHS.subn("", plain(text))
    key = re.sub(r"[^\w/%]|_", "", text)
    found = next((unit for pattern, unit in _PATTERNS.get(kind, ()) if pattern.fullmatch(key)), None)
    return Unit(found.scale / 10, found.offset) if found and tenths else found


def is_unit(text: str) -> bool:
    """Return whether the text names a known unit of any kind."""
    return any(unit(kind, text) for kind in _PATTERNS)
