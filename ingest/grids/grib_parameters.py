"""The GRIB parameters that are read, by number: ecCodes' short names change between its releases."""

from typing import NamedTuple

from sondecast.models.constants import GRAVITY


class Parameter(NamedTuple):
    name: str
    factor: float = 1.0
    accumulated: bool = False  # whatever the message says
    above_m: int | None = None  # where the height is part of the parameter


_TEMPERATURE, _DEWPOINT = Parameter("temperature_k"), Parameter("dewpoint_k")
_U, _V = Parameter("u_m_s"), Parameter("v_m_s")
_SPECIFIC, _RELATIVE = Parameter("specific_humidity"), Parameter("relative_humidity_pct")
_HEIGHT, _GEOPOTENTIAL = Parameter("height_m"), Parameter("height_m", 1 / GRAVITY)
_PRESSURE = Parameter("pressure_hpa", 0.01)
_SENSIBLE, _LATENT = Parameter("sensible_w_m2"), Parameter("latent_w_m2")
_STRESS_X, _STRESS_Y = Parameter("stress_x_pa"), Parameter("stress_y_pa")
_U_STAR, _ZI, _Z0 = Parameter("u_star_m_s"), Parameter("zi_m"), Parameter("z0_m")
_LAND, _ICE, _SNOW = Parameter("land_fraction"), Parameter("ice_fraction"), Parameter("snow_kg_m2")
_SEA, _SKIN = Parameter("sea_k"), Parameter("skin_k")

GRIB2 = {
    (0, 0, 0): _TEMPERATURE,
    (0, 0, 6): _DEWPOINT,
    (0, 0, 10): _LATENT,
    (0, 0, 11): _SENSIBLE,
    (0, 0, 17): _SKIN,
    (0, 1, 0): _SPECIFIC,
    (0, 1, 1): _RELATIVE,
    (0, 1, 13): _SNOW,
    (0, 1, 60): _SNOW,
    (0, 2, 2): _U,
    (0, 2, 3): _V,
    (0, 2, 17): _STRESS_X,
    (0, 2, 18): _STRESS_Y,
    (0, 2, 30): _U_STAR,
    (0, 2, 62): _STRESS_X,
    (0, 2, 63): _STRESS_Y,
    (0, 3, 0): _PRESSURE,
    (0, 3, 4): _GEOPOTENTIAL,
    (0, 3, 5): _HEIGHT,
    (0, 3, 18): _ZI,
    (2, 0, 0): _LAND,
    (2, 0, 1): _Z0,
    (2, 0, 7): _HEIGHT,
    (10, 2, 0): _ICE,
    (10, 3, 0): _SEA,
}
GRIB2_NCEP = GRIB2 | {(0, 2, 197): _U_STAR, (0, 3, 196): _ZI}
GRIB2_ECMWF = GRIB2 | {(10, 0, 17): _U_STAR, (0, 1, 254): Parameter("snow_kg_m2", 1000)}
GRIB2_DWD = GRIB2 | {(0, 3, 6): _HEIGHT}

GRIB1 = {
    1: _PRESSURE,
    6: _GEOPOTENTIAL,
    7: _HEIGHT,
    11: _TEMPERATURE,
    17: _DEWPOINT,
    33: _U,
    34: _V,
    51: _SPECIFIC,
    52: _RELATIVE,
    65: _SNOW,
    80: _SEA,
    81: _LAND,
    83: _Z0,
    91: _ICE,
    121: _LATENT,
    122: _SENSIBLE,
    124: _STRESS_X,
    125: _STRESS_Y,
}
GRIB1_NCEP = GRIB1 | {221: _ZI, 253: _U_STAR}
GRIB1_ECMWF = {
    (128, 31): _ICE,
    (128, 34): _SEA,
    (128, 129): _GEOPOTENTIAL,
    (128, 130): _TEMPERATURE,
    (128, 131): _U,
    (128, 132): _V,
    (128, 133): _SPECIFIC,
    (128, 134): _PRESSURE,
    (128, 141): Parameter("snow_kg_m2", 1000),
    (128, 146): _SENSIBLE._replace(accumulated=True),
    (128, 147): _LATENT._replace(accumulated=True),
    (128, 156): _HEIGHT,
    (128, 157): _RELATIVE,
    (128, 159): _ZI,
    (128, 165): _U._replace(above_m=10),
    (128, 166): _V._replace(above_m=10),
    (128, 167): _TEMPERATURE._replace(above_m=2),
    (128, 168): _DEWPOINT._replace(above_m=2),
    (128, 172): _LAND,
    (128, 180): _STRESS_X._replace(accumulated=True),
    (128, 181): _STRESS_Y._replace(accumulated=True),
    (128, 229): _STRESS_X,
    (128, 230): _STRESS_Y,
    (128, 231): _SENSIBLE,
    (128, 235): _SKIN,
    (128, 244): _Z0,
    (228, 3): _U_STAR,
    (235, 33): _SENSIBLE,
    (235, 34): _LATENT,
}
