"""Identify one GRIB field through ecCodes: its quantity, level, model run, valid time and grid."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from typing import Any, Literal, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from sondecast.ingest.grids.columns import FLUXES
from sondecast.ingest.grids.geometry import Curvilinear, GridGeometry, Rectangular, Reduced
from sondecast.ingest.parsing import native_worker
from sondecast.ingest.parsing.native import LibraryFailure, isolated
from sondecast.models.constants import GRAVITY


class Parameter(NamedTuple):
    """Our name for a GRIB parameter, and the factor that converts it to the unit in that name."""

    name: str
    factor: float = 1.0
    accumulated: bool = False  # true for a sum over time, even if the message does not say so
    above_m: int | None = None  # set if the parameter itself implies a height above the ground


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

LOG_PRESSURE = "log_pressure"
_LOG_PRESSURE, _OMEGA, _CAPE = Parameter(LOG_PRESSURE, 0.01), Parameter("omega_pa_s"), Parameter("cape_j_kg")
_RAIN = Parameter("convective_rain_kg_m2_s")
_RAIN_MM, _RAIN_M = _RAIN._replace(accumulated=True), _RAIN._replace(factor=1000, accumulated=True)
_GRIDS_ONLY = (LOG_PRESSURE, _OMEGA.name, _CAPE.name, _RAIN.name)

# Parameters are identified by number, because the short names of ecCodes change between its releases.
GRIB2 = {
    (0, 0, 0): _TEMPERATURE,
    (0, 0, 6): _DEWPOINT,
    (0, 0, 10): _LATENT,
    (0, 0, 11): _SENSIBLE,
    (0, 0, 17): _SKIN,
    (0, 1, 0): _SPECIFIC,
    (0, 1, 1): _RELATIVE,
    (0, 1, 10): _RAIN_MM,
    (0, 1, 13): _SNOW,
    (0, 1, 37): _RAIN,
    (0, 1, 60): _SNOW,
    (0, 2, 2): _U,
    (0, 2, 3): _V,
    (0, 2, 8): _OMEGA,
    (0, 2, 17): _STRESS_X,
    (0, 2, 18): _STRESS_Y,
    (0, 2, 30): _U_STAR,
    (0, 2, 62): _STRESS_X,
    (0, 2, 63): _STRESS_Y,
    (0, 3, 0): _PRESSURE,
    (0, 3, 4): _GEOPOTENTIAL,
    (0, 3, 5): _HEIGHT,
    (0, 3, 18): _ZI,
    (0, 3, 25): _LOG_PRESSURE,
    (0, 7, 6): _CAPE,
    (2, 0, 0): _LAND,
    (2, 0, 1): _Z0,
    (2, 0, 7): _HEIGHT,
    (10, 2, 0): _ICE,
    (10, 3, 0): _SEA,
}
GRIB2_NCEP = GRIB2 | {(0, 1, 196): _RAIN, (0, 2, 197): _U_STAR, (0, 3, 196): _ZI}
GRIB2_ECMWF = GRIB2 | {
    (10, 0, 17): _U_STAR,
    (0, 1, 195): _RAIN_M,
    (192, 128, 143): _RAIN_M,
    (0, 1, 254): Parameter("snow_kg_m2", 1000),
}
GRIB2_DWD = GRIB2 | {(0, 3, 6): _HEIGHT}

GRIB1 = {
    1: _PRESSURE,
    6: _GEOPOTENTIAL,
    7: _HEIGHT,
    11: _TEMPERATURE,
    17: _DEWPOINT,
    33: _U,
    34: _V,
    39: _OMEGA,
    51: _SPECIFIC,
    52: _RELATIVE,
    63: _RAIN_MM,
    65: _SNOW,
    80: _SEA,
    81: _LAND,
    83: _Z0,
    91: _ICE,
    121: _LATENT,
    122: _SENSIBLE,
    124: _STRESS_X,
    125: _STRESS_Y,
    157: _CAPE,
}
GRIB1_NCEP = GRIB1 | {214: _RAIN, 221: _ZI, 253: _U_STAR}
GRIB1_ECMWF = {
    (128, 31): _ICE,
    (128, 34): _SEA,
    (128, 59): _CAPE,
    (128, 129): _GEOPOTENTIAL,
    (128, 130): _TEMPERATURE,
    (128, 131): _U,
    (128, 132): _V,
    (128, 133): _SPECIFIC,
    (128, 134): _PRESSURE,
    (128, 135): _OMEGA,
    (128, 141): Parameter("snow_kg_m2", 1000),
    (128, 143): _RAIN_M,
    (128, 146): _SENSIBLE._replace(accumulated=True),
    (128, 147): _LATENT._replace(accumulated=True),
    (128, 152): _LOG_PRESSURE,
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


ECMWF, NCEP, NOAA_GSL = 98, 7, 59

_CENTRES = {NCEP: "ncep", 34: "jma", 54: "cmc", NOAA_GSL: "gsl", 74: "ukmo", 78: "dwd", 85: "meteofrance", ECMWF: "ifs"}
_NCEP_PROCESSES = {
    80: "reanalysis",
    81: "gfs",
    82: "gdas",
    83: "hrrr",
    84: "nam",
    86: "ruc",
    96: "gfs",
    98: "cfs",
    105: "rap",
    107: "gefs",
    134: "rrfs",
    140: "narr",
}
_PROCESSES = {(NCEP, process): name for process, name in _NCEP_PROCESSES.items()} | {
    (NOAA_GSL, 105): "rap",
    (NOAA_GSL, 125): "hrrr",
}
_MARS_CLASSES = {"ea": "era5", "ei": "era-interim", "e4": "era40", "ai": "aifs", "rr": "cerra"}
_UPWARD_SIGNS = {NCEP: 1, NOAA_GSL: 1, 34: 1, 54: 1, 74: 1, ECMWF: -1, 78: -1, 85: -1}
_OPERATIONAL = ("", "1", "5")  # ERA5's version 5 is the preliminary release of version 1

_MAX_POINTS = 50_000_000
_PLAIN_PRODUCTS = (0, 1, 2, 8, 11, 12, 60, 61)  # no probabilities, percentiles or tiles
_ERROR_ESTIMATES = (6, 7)
_ALOFT = ("temperature_k", "dewpoint_k", "relative_humidity_pct", "specific_humidity", "u_m_s", "v_m_s", "height_m")
_ABOVE_M = dict.fromkeys(_ALOFT[:4], (1.5, 2)) | dict.fromkeys(("u_m_s", "v_m_s"), (10,))
_GRID_ALOFT = ("temperature_k", "specific_humidity", _RELATIVE.name, "u_m_s", "v_m_s", "height_m", _OMEGA.name)
_NOAA = (NCEP, NOAA_GSL)


def model_name(centre: int, process: int, mars_class: str = "") -> str:
    """Return the model's name, or the centre's name if the model is not known."""
    named = _MARS_CLASSES.get(mars_class) or _PROCESSES.get((centre, process))
    return named or _CENTRES.get(centre, f"centre{centre}")


def variant(model: str, member: int, version: str) -> str:
    """Give each ensemble member and experiment its own model name, so that none replaces another when stored."""
    experiment = "" if version.lstrip("0") in _OPERATIONAL else f"-{version.lower()}"
    return model + experiment + (f"-m{member:02d}" if member else "")


def upward_sign(centre: int, model: str, year: int) -> int:
    """Return the factor that makes a centre's heat flux positive upward, or 0 if unknown. GRIB does not state it."""
    eta_model = model == "narr" or (model == "nam" and year <= 2006)
    return 0 if eta_model else _UPWARD_SIGNS.get(centre, 0)


class UnreadableGrid(Exception):
    """The field is not damaged, but we cannot compute the positions of its points."""


class GribQuantity(NamedTuple):
    name: str
    pressure_hpa: float | None  # None at the ground
    factor: float
    accumulated: bool


class ModelRun(NamedTuple):
    model: str
    version: str
    time: datetime | None  # None for ERA5, whose short forecasts are combined with its analyses


KeyValues = dict[tuple[str, type], Any]
_Label = TypeVar("_Label")


def _keys(numbers: str, texts: str = "") -> list[tuple[str, type]]:
    return [*((key, int) for key in numbers.split()), *((key, str) for key in texts.split())]


# These keys are fetched for many fields at once, because each call to the child process has a cost.
_USUAL_KEYS = _keys(
    "centre subCentre edition table2Version indicatorOfParameter productDefinitionTemplateNumber discipline "
    "typeOfGeneratingProcess derivedForecast parameterCategory parameterNumber indicatorOfTypeOfLevel level "
    "typeOfFirstFixedSurface typeOfSecondFixedSurface scaleFactorOfFirstFixedSurface scaledValueOfFirstFixedSurface "
    "generatingProcessIdentifier perturbationNumber number typeOfEnsembleForecast validityDate validityTime "
    "year month day hour minute second yearOfEndOfOverallTimeInterval numberOfDataPoints numberOfValues "
    "bitsPerValue NV uvRelativeToGrid resolutionAndComponentFlags",
    "marsType marsStream marsClass stepType expver md5GridSection",
)
_FIELDS_AT_ONCE, _BYTES_AT_ONCE = 64, 4_000_000


class Field:
    """One GRIB field of the named input. ecCodes reads it in a child process, because damage can crash ecCodes.

    `known` holds the keys that have been fetched. A later `Field` of the same message may take them over.
    """

    def __init__(self, name: str, message: bytes, known: KeyValues | None = None) -> None:
        self._name, self.message = name, message
        self.known = known or {}

    @classmethod
    def each(cls, name: str, messages: Iterable[tuple[_Label, bytes]]) -> Iterator[tuple[_Label, Self]]:
        """Yield the field of each labelled message. An error comes only after the fields that precede its cause."""
        waiting: list[tuple[_Label, bytes]] = []

        def fetched() -> Iterator[tuple[_Label, Self]]:
            batch, waiting[:] = waiting[:], []
            tables: list[KeyValues] = [{} for _ in batch]
            with suppress(LibraryFailure):  # Then each key is fetched when it is used, which finds the damaged field.
                if batch:
                    tables = isolated(name, native_worker.grib_keys, [message for _, message in batch], _USUAL_KEYS)
            for (label, message), known in zip(batch, tables, strict=True):
                yield label, cls(name, message, known)

        try:
            for labelled in messages:
                waiting.append(labelled)
                if len(waiting) == _FIELDS_AT_ONCE or sum(len(message) for _, message in waiting) > _BYTES_AT_ONCE:
                    yield from fetched()
        except ValueError:
            yield from fetched()
            raise
        yield from fetched()

    def number(self, key: str, default: int = -1) -> int:
        return int(self._get(key, int, default))

    def text(self, key: str) -> str:
        return str(self._get(key, str, ""))

    def quantity(self) -> GribQuantity | None:
        """Return the quantity and level that the field holds, or None if we do not use it."""
        parameter = self._parameter()
        if parameter is None or parameter.name in _GRIDS_ONLY:
            return None
        name, (kind, level) = parameter.name, self._level()
        if name not in FLUXES and self.text("stepType") != "instant" and not self._is_time_mean():
            return None
        if kind == "pressure":
            return GribQuantity(name, level, parameter.factor, False) if name in _ALOFT and level > 0 else None
        if kind == "surface" and name == "temperature_k" and not parameter.above_m:
            name = "skin_k"
        elif name in _ABOVE_M:
            if not (parameter.above_m or (kind == "height" and level in _ABOVE_M[name])):
                return None
        elif kind != "surface":
            return None
        return GribQuantity(name, None, parameter.factor, parameter.accumulated or self.text("stepType") == "accum")

    def grid_quantity(self) -> tuple[GribQuantity, Literal["surface", "pressure", "model"], float] | None:
        """Return the quantity, the kind of level and the level, or None if a whole grid does not need the field."""
        parameter = self._parameter()
        if parameter is None:
            return None
        name, (kind, level), step = parameter.name, self._level(), self.text("stepType")
        quantity = GribQuantity(name, None, parameter.factor, parameter.accumulated or step == "accum")
        if name == _RAIN.name:
            return (quantity, "surface", 0) if kind == "surface" and step in ("instant", "avg", "accum") else None
        if step != "instant" and not self._is_time_mean():
            return None
        if kind == "pressure":
            return (quantity, "pressure", level) if name in _GRID_ALOFT and level > 0 else None
        # ECMWF files its surface pressure and orography under the first model level, which is the highest.
        if kind == "model" and not (name == LOG_PRESSURE or self._is_filed_orography(parameter, level)):
            return (quantity, "model", level) if name in (*_GRID_ALOFT, _PRESSURE.name) else None
        if kind == "model" or (kind, name) == ("most unstable", _CAPE.name):
            return quantity, "surface", 0
        if kind == "surface" and name in (LOG_PRESSURE, _CAPE.name):
            return quantity, "surface", 0
        at_ground = self.quantity()
        return (at_ground, "surface", 0) if at_ground and name not in FLUXES else None

    def is_grid_relative(self) -> bool:
        """Return whether winds lie along the grid's axes. ecCodes does not name this flag on every kind of grid."""
        return bool(self.number("uvRelativeToGrid", self.number("resolutionAndComponentFlags", 0) & 0b1000))

    def coefficients(self) -> tuple[float, ...]:
        """Return the coefficients of the hybrid half levels, if the field has them."""
        return tuple(self._arrays("pv")[0].tolist()) if self.number("NV") > 0 else ()

    def run(self) -> ModelRun:
        """Return the model run, with the ensemble member and experiment in the model's name."""
        centre, version = self.number("centre"), self.text("expver")
        model = model_name(centre, self.number("generatingProcessIdentifier"), self.text("marsClass"))
        start = self._time("")
        time = None if model == "era5" else start
        if self.number("derivedForecast") >= 0 or self.text("marsType") == "em":
            return ModelRun(variant(f"{model}-mean", 0, version), version, time)
        member = self.number("perturbationNumber", self.number("number", 0))
        # In old NCEP files, a negative and a positive perturbation have the same number.
        if centre == NCEP and self.number("typeOfEnsembleForecast") == 2:
            model += "-negative"
        return ModelRun(variant(model, member, version), version, time)

    def valid_time(self) -> datetime:
        self._time("")  # raises ValueError for an impossible date
        if self.number("yearOfEndOfOverallTimeInterval") >= 0:
            self._time("OfEndOfOverallTimeInterval")
        day, clock = self.number("validityDate"), self.number("validityTime")
        return datetime(day // 10_000, day // 100 % 100, day % 100, clock // 100, clock % 100)

    def period_s(self, quantity: GribQuantity) -> float:
        """Return the length [s] of the period that a mean or a sum covers. It ends at the valid time."""
        if self.text("stepType") not in ("instant", "avg", "accum"):
            return np.inf
        start, end = isolated(self._name, native_worker.grib_steps_s, self.message)
        if quantity.accumulated and start == end:  # ECMWF's GRIB1 gives only the end
            return min(end, 3600) if self.text("marsClass") == "ea" else end
        return end - start

    def values(self, *indexes: NDArray[Any] | slice, dtype: type = float) -> list[NDArray[Any]]:
        """Return the flattened values at each of the indexes, with NaN where they are missing."""
        points = self._points()
        if self.number("numberOfValues") > points:
            raise ValueError("the values do not fill the grid")
        if self.number("bitsPerValue") > 64:
            raise ValueError("the values are impossibly wide")
        return isolated(self._name, native_worker.grib_values, self.message, points, dtype, list(indexes))

    def geometry(self) -> GridGeometry:
        kind, by_rows = self.text("gridType"), self.number("jPointsAreConsecutive") != 1
        x_falls = self.number("iScansNegatively") == 1
        if kind in ("sh", "unstructured_grid", "unknown") or "rotated" in kind.removeprefix("rotated_"):
            raise UnreadableGrid({"sh": "spherical harmonics"}.get(kind, f"a grid of type {kind}"))
        # ecCodes places the points of a projection as if they ran from the south-west corner.
        flipped = x_falls or not by_rows or self.number("jScansPositively") == 0
        if self.number("alternativeRowScanning") == 1 or (flipped and not kind.endswith(("_ll", "_gg"))):
            raise UnreadableGrid(f"a {kind} grid in an unsupported scanning order")
        points, shape = self._points(), (self.number("Nj"), self.number("Ni"))
        if not kind.startswith("reduced") and points != shape[0] * shape[1]:
            raise ValueError("the grid's sides do not match its size")
        latitude, longitude = self._arrays("latitudes", "longitudes")
        if not (np.abs(latitude) < 90.01).all() or not np.isfinite(longitude).all():
            raise ValueError("the grid is not on the earth")
        if kind.startswith("reduced"):
            return Reduced(latitude, longitude)
        latitude, longitude = (each.reshape(shape if by_rows else shape[::-1]) for each in (latitude, longitude))
        if not kind.startswith("regular"):
            return Curvilinear(latitude, longitude, x_dimension=int(by_rows), x_falls=x_falls)
        if by_rows:
            return Rectangular(latitude[:, 0], longitude[0])
        return Rectangular(latitude[0], longitude[:, 0], by_rows=False)

    def _points(self) -> int:
        points = self.number("numberOfDataPoints")
        if not 0 < points <= _MAX_POINTS:
            raise UnreadableGrid(f"a grid of {points:,} points, where the limit is {_MAX_POINTS:,}")
        return points

    def _is_filed_orography(self, parameter: Parameter, level: float) -> bool:
        return parameter == _GEOPOTENTIAL and level == 1 and self.number("centre") == ECMWF

    def _is_time_mean(self) -> bool:
        """Return whether this is an ECMWF monthly mean, the only kind of mean that is read as a sounding."""
        return self.text("marsStream") in ("moda", "mnth")

    def _parameter(self) -> Parameter | None:
        centre = self.number("centre")
        if self.text("marsType") in ("es", "ses", "ep"):  # spreads and probabilities
            return None
        if self.number("edition") == 1:
            table, number = self.number("table2Version"), self.number("indicatorOfParameter")
            if table < 128 or (centre, table) in ((NCEP, 131), (34, 200)):
                return (GRIB1_NCEP if centre in _NOAA else GRIB1).get(number)
            from_ecmwf = ECMWF in (centre, self.number("subCentre"))
            return GRIB1_ECMWF.get((table, number)) if from_ecmwf else None
        if (
            self.number("productDefinitionTemplateNumber") not in _PLAIN_PRODUCTS
            or self.number("typeOfGeneratingProcess") in _ERROR_ESTIMATES
            or self.number("derivedForecast") > 1
        ):
            return None
        local = dict.fromkeys(_NOAA, GRIB2_NCEP) | {ECMWF: GRIB2_ECMWF, 78: GRIB2_DWD}
        code = self.number("discipline"), self.number("parameterCategory"), self.number("parameterNumber")
        return local.get(centre, GRIB2).get(code)

    def _level(self) -> tuple[str, float]:
        """Return the kind of level, with its pressure [hPa] or its height [m]."""
        if self.number("edition") == 1:
            code, level = self.number("indicatorOfTypeOfLevel"), self.number("level")
            kinds = {1: "surface", 100: "pressure", 105: "height", 109: "model", 210: "pressure"}
            return kinds.get(code, ""), level / 100 if code == 210 else level
        code = self.number("typeOfFirstFixedSurface")
        if code == 1:
            return "surface", 0
        if code == 17:
            return "most unstable", 0
        if code not in (100, 103, 105) or self.number("typeOfSecondFixedSurface") != 255:
            return "", 0
        scale = self.number("scaleFactorOfFirstFixedSurface")
        value = self.number("scaledValueOfFirstFixedSurface") / 10.0 ** (scale if abs(scale) < 20 else 0)
        return ("pressure", round(value / 100, 6)) if code == 100 else ("height" if code == 103 else "model", value)

    def _time(self, suffix: str) -> datetime:
        """Build a time from its parts. An impossible date then raises, whereas ecCodes would only print a warning."""
        year, month, day, hour, minute = (self.number(p + suffix) for p in ("year", "month", "day", "hour", "minute"))
        return datetime(year, month, day, hour, minute, max(self.number("second" + suffix), 0)).replace(second=0)

    def _arrays(self, *keys: str) -> list[NDArray[Any]]:
        return isolated(self._name, native_worker.grib_arrays, self.message, *keys)

    def _get(self, key: str, kind: type, default: Any) -> Any:
        if (key, kind) not in self.known:
            self.known |= isolated(self._name, native_worker.grib_keys, [self.message], [(key, kind)])[0]
        if (key, kind) not in self.known:
            raise ValueError(f"{key} cannot be read")
        value = self.known[key, kind]
        return default if value is None else value
