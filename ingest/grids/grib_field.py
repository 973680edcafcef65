"""One GRIB field, through ecCodes: what it is, when, and on which grid."""

from dataclasses import dataclass
from datetime import datetime
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from sondecast.ingest.grids import grib_parameters as tables
from sondecast.ingest.grids import producers
from sondecast.ingest.grids.meshes import Curvilinear, GridGeometry, Rectangular, Reduced
from sondecast.ingest.grids.surface import FLUXES
from sondecast.models.arrays import Array

_MOST_POINTS = 50_000_000
_MISSING = 9.999e20
_PLAIN_PRODUCTS = (0, 1, 2, 8, 11, 12, 60, 61)  # no probabilities, percentiles or tiles
_ERROR_ESTIMATES = (6, 7)
_ALOFT = ("temperature_k", "dewpoint_k", "relative_humidity_pct", "specific_humidity", "u_m_s", "v_m_s", "height_m")
_ABOVE_M = dict.fromkeys(_ALOFT[:4], (1.5, 2)) | dict.fromkeys(("u_m_s", "v_m_s"), (10,))
_NOAA = (producers.NCEP, producers.NOAA_GSL)


class UnreadableGrid(Exception):
    """The field is sound, but its points cannot be placed."""


class GribQuantity(NamedTuple):
    name: str
    pressure_hpa: float | None  # None at the ground
    factor: float
    accumulated: bool


class ModelRun(NamedTuple):
    model: str
    version: str
    time: datetime | None  # None in a reanalysis, whose short forecasts belong with its analyses


@dataclass(frozen=True)
class Field:
    codes: ModuleType
    handle: int

    def number(self, key: str, default: int = -1) -> int:
        return int(self._get(key, int, default))

    def text(self, key: str) -> str:
        return str(self._get(key, str, ""))

    def quantity(self) -> GribQuantity | None:
        """None for a field that is of no use here."""
        parameter = self._parameter()
        if parameter is None:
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

    def run(self) -> ModelRun:
        centre, version = self.number("centre"), self.text("expver")
        model = producers.model_name(centre, self.number("generatingProcessIdentifier"), self.text("marsClass"))
        start = self._time("")
        time = None if model == "era5" else start
        if self.number("derivedForecast") >= 0 or self.text("marsType") == "em":
            return ModelRun(producers.variant(f"{model}-mean", 0, version), version, time)
        member = self.number("perturbationNumber", self.number("number", 0))
        # NCEP once numbered its negative and positive perturbations alike.
        if centre == producers.NCEP and self.number("typeOfEnsembleForecast") == 2:
            model += "-negative"
        return ModelRun(producers.variant(model, member, version), version, time)

    def valid_time(self) -> datetime:
        self._time("")
        if self.number("yearOfEndOfOverallTimeInterval") >= 0:
            self._time("OfEndOfOverallTimeInterval")
        day, clock = self.number("validityDate"), self.number("validityTime")
        return datetime(day // 10_000, day // 100 % 100, day % 100, clock // 100, clock % 100)

    def period_s(self, quantity: GribQuantity) -> float:
        """How long before the valid time a mean or a sum began."""
        if self.text("stepType") not in ("instant", "avg", "accum"):
            return np.inf
        self.codes.codes_set(self.handle, "stepUnits", "s")
        start, end = self.number("startStep"), self.number("endStep")
        if quantity.accumulated and start == end:  # ECMWF's GRIB1 gives only the end
            return min(end, 3600) if self.text("marsClass") == "ea" else end
        return end - start

    def values(self) -> Array:
        points = self._points()
        if self.codes.codes_get_size(self.handle, "values") != points or self.number("numberOfValues") > points:
            raise ValueError("the values do not fill the grid")
        if self.number("bitsPerValue") > 64:
            raise ValueError("the values are impossibly wide")
        self.codes.codes_set(self.handle, "missingValue", _MISSING)
        values = self.codes.codes_get_values(self.handle)
        return np.where(np.abs(values) < _MISSING / 2, values, np.nan)

    def mesh(self) -> GridGeometry:
        kind, by_rows = self.text("gridType"), self.number("jPointsAreConsecutive") != 1
        x_falls = self.number("iScansNegatively") == 1
        if kind in ("sh", "unstructured_grid", "unknown") or "rotated" in kind.removeprefix("rotated_"):
            raise UnreadableGrid({"sh": "spherical harmonics"}.get(kind, f"a grid of type {kind}"))
        # ecCodes places the points of a projection as if they ran from the south-west corner.
        turned_over = x_falls or not by_rows or self.number("jScansPositively") == 0
        if self.number("alternativeRowScanning") == 1 or (turned_over and not kind.endswith(("_ll", "_gg"))):
            raise UnreadableGrid(f"a {kind} grid in a rare scanning order")
        points, shape = self._points(), (self.number("Nj"), self.number("Ni"))
        if not kind.startswith("reduced") and points != shape[0] * shape[1]:
            raise ValueError("the grid's sides do not match its size")
        latitude, longitude = (self.codes.codes_get_array(self.handle, key) for key in ("latitudes", "longitudes"))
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
        if not 0 < points <= _MOST_POINTS:
            raise UnreadableGrid(f"a grid of {points:,} points, where the limit is {_MOST_POINTS:,}")
        return points

    def _is_time_mean(self) -> bool:
        """ECMWF's monthly means are states of the air. Elsewhere a mean comes beside the instant, which is wanted."""
        return self.text("marsStream") in ("moda", "mnth")

    def _parameter(self) -> tables.Parameter | None:
        centre = self.number("centre")
        if self.text("marsType") in ("es", "ses", "ep"):  # spreads and probabilities
            return None
        if self.number("edition") == 1:
            table, number = self.number("table2Version"), self.number("indicatorOfParameter")
            if table < 128 or (centre, table) in ((producers.NCEP, 131), (34, 200)):
                return (tables.GRIB1_NCEP if centre in _NOAA else tables.GRIB1).get(number)
            from_ecmwf = producers.ECMWF in (centre, self.number("subCentre"))
            return tables.GRIB1_ECMWF.get((table, number)) if from_ecmwf else None
        if (
            self.number("productDefinitionTemplateNumber") not in _PLAIN_PRODUCTS
            or self.number("typeOfGeneratingProcess") in _ERROR_ESTIMATES
            or self.number("derivedForecast") > 1
        ):
            return None
        local = dict.fromkeys(_NOAA, tables.GRIB2_NCEP) | {producers.ECMWF: tables.GRIB2_ECMWF, 78: tables.GRIB2_DWD}
        code = self.number("discipline"), self.number("parameterCategory"), self.number("parameterNumber")
        return local.get(centre, tables.GRIB2).get(code)

    def _level(self) -> tuple[str, float]:
        """The kind of level, with its pressure in hPa or its height in m."""
        if self.number("edition") == 1:
            code, level = self.number("indicatorOfTypeOfLevel"), self.number("level")
            kinds = {1: "surface", 100: "pressure", 105: "height", 210: "pressure"}
            return kinds.get(code, ""), level / 100 if code == 210 else level
        code = self.number("typeOfFirstFixedSurface")
        if code == 1:
            return "surface", 0
        if code not in (100, 103) or self.number("typeOfSecondFixedSurface") != 255:
            return "", 0
        scale = self.number("scaleFactorOfFirstFixedSurface")
        value = self.number("scaledValueOfFirstFixedSurface") / 10.0 ** (scale if abs(scale) < 20 else 0)
        return ("pressure", round(value / 100, 6)) if code == 100 else ("height", value)

    def _time(self, suffix: str) -> datetime:
        """From its parts, which raises for an impossible date where ecCodes' own date keys print a warning."""
        year, month, day, hour, minute = (self.number(p + suffix) for p in ("year", "month", "day", "hour", "minute"))
        return datetime(year, month, day, hour, minute, max(self.number("second" + suffix), 0)).replace(second=0)

    def _get(self, key: str, kind: type, default: Any) -> Any:
        try:
            return self.codes.codes_get(self.handle, key, kind)
        except self.codes.KeyValueNotFoundError:
            return default
