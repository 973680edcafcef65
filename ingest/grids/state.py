"""Decode the state of a model at one time from its fields, at any selection of grid points.

Each format lists its content as `StoredField`s, without decoding it. What a file lacks is derived here: true winds,
the pressure of hybrid levels, heights, and the rate of convective rain.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sondecast.ingest.document import Document
from sondecast.ingest.grids.geometry import GridGeometry
from sondecast.ingest.grids.grib_fields import ModelRun
from sondecast.models import thermo
from sondecast.models.arrays import AnyArray, Index
from sondecast.models.constants import EPSILON, GRAVITY, R_DRY

Values = NDArray[np.float32]
Vertical = Literal["surface", "pressure", "model"]

WINDS = ("u_m_s", "v_m_s")
REQUIRED = {"u_m_s": "eastward wind", "v_m_s": "northward wind", "temperature_k": "temperature"}
RAIN = "convective_rain_kg_m2_s"

_LONGEST_RAIN_MEAN = timedelta(hours=6)  # a longer mean says little about where the storms are now
_LAPSE_EXPONENT = R_DRY * 0.0065 / GRAVITY  # in the standard atmosphere, T is proportional to p to this power
_MOST_THREADS = 4
_COLDEST_K = 80


@dataclass(frozen=True, eq=False)
class StoredField:
    """One quantity at one time, on one level or several. `read` decodes it to the shape (level, point)."""

    document: Document
    name: str
    run: ModelRun
    valid_time: datetime | None
    geometry: GridGeometry
    read: Callable[[], Values]
    vertical: Vertical = "surface"
    levels: tuple[float, ...] = ()  # pressures [hPa], or the numbers of model levels
    grid_relative: bool = False
    summed_since: datetime | None = None  # set if the values are a sum over time, not a rate
    mean_since: datetime | None = None
    coefficients: tuple[float, ...] = ()  # of hybrid half levels from the top down: every a [Pa], then every b
    thread_safe: bool = False


class ModelState:
    """A model at one valid time, at the points `index` of its grid. Each quantity is decoded once, when needed.

    Parameters
    ----------
    fields
        The fields of this time, with the model's orography and the rain of the run's earlier times.
    index
        The numbers of the wanted points, in an array of any shape.
    levels
        The levels to return, from the ground upward. The default is those that have wind and temperature.
    """

    def __init__(self, fields: Sequence[StoredField], index: Index, levels: Sequence[float] = ()) -> None:
        self._fields, self._index = fields, index
        self.main = next(field for field in fields if field.name == "u_m_s" and field.levels)
        self.levels = list(levels) or complete_levels(fields)
        self._decoded: dict[str, Values] = {}

    def has(self, name: str, *, aloft: bool) -> bool:
        """Return whether the files give this quantity, on levels or at the ground."""
        if name == "specific_humidity" and self._named("relative_humidity_pct", aloft=aloft):
            return True
        return self._rain is not None if name == RAIN else bool(self._named(name, aloft=aloft))

    @property
    def has_true_heights(self) -> bool:
        """Return whether the heights are known above sea level, and not only from one level to the next."""
        return self.has("height_m", aloft=True) or all(self.has(n, aloft=False) for n in ("height_m", "pressure_hpa"))

    def aloft(self, name: str) -> Values:
        """Return a quantity on the levels, with NaN where it is not given. Winds point east and north."""
        if name not in self._decoded:
            if name in WINDS and self.main.grid_relative:
                self._decoded |= zip(WINDS, self._true_wind(*map(self._stack, WINDS)), strict=True)
            elif name == "pressure_hpa":
                self._decoded[name] = self._pressure_hpa()
            elif name == "specific_humidity" and not self._named(name, aloft=True):
                temperature_k: AnyArray = self.aloft("temperature_k")
                pressure_hpa: AnyArray = self.aloft("pressure_hpa")
                vapour_hpa: AnyArray = self._stack("relative_humidity_pct") / 100
                vapour_hpa *= thermo.vapour_pressure_hpa(temperature_k)
                mixing: AnyArray = thermo.mixing_ratio(vapour_hpa, pressure_hpa)
                self._decoded[name] = mixing / (1 + mixing)
            elif name == "temperature_k":
                self._decoded[name] = self._temperature_k()
            elif name == "height_m" and not self.has(name, aloft=True):
                self._decoded[name] = self._hydrostatic_height_m()
            else:
                self._decoded[name] = self._stack(name)
        return self._decoded[name]

    def ground(self, name: str) -> Values:
        """Return a quantity at the surface, 2 m or 10 m, with NaN where it is not given."""
        if name == RAIN:
            return self._rain_rate()
        if name in WINDS and any(field.grid_relative for field in self._named(name, aloft=False)):
            return self._true_wind(*map(self._surface, WINDS))[WINDS.index(name)]
        return self._surface(name)

    def _named(self, name: str, *, aloft: bool) -> list[StoredField]:
        return [field for field in self._fields if field.name == name and bool(field.levels) == aloft]

    @cached_property
    def _is_whole_grid(self) -> bool:
        return np.array_equal(self._index.ravel(), np.arange(self.main.geometry.latitude.size))

    def _read(self, field: StoredField) -> Values:
        values = field.read()
        return values.reshape(-1, *self._index.shape) if self._is_whole_grid else values.take(self._index, axis=1)

    def _surface(self, name: str) -> Values:
        fields = self._named(name, aloft=False)
        return self._read(fields[0])[0].copy() if fields else np.full(self._index.shape, np.nan, np.float32)

    def _stack(self, name: str) -> Values:
        """Decode a quantity level by level into one array. Of two fields for one level, the first is used."""
        owners = {level: field for field in reversed(self._named(name, aloft=True)) for level in field.levels}
        stack = np.empty((len(self.levels), *self._index.shape), np.float32)
        stack[[level not in owners for level in self.levels]] = np.nan

        def fill(field: StoredField) -> None:
            for level, values in zip(field.levels, self._read(field), strict=True):
                if owners[level] is field and level in self.levels:
                    stack[self.levels.index(level)] = values

        fields = {owners[level] for level in self.levels if level in owners}
        if all(field.thread_safe for field in fields):
            with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
                list(pool.map(fill, fields))
        else:
            for field in fields:
                fill(field)
        return stack

    def _true_wind(self, u_m_s: Values, v_m_s: Values) -> tuple[Values, Values]:
        angle = self.main.geometry.x_axis_rad(self._index.ravel()).reshape(self._index.shape).astype(np.float32)
        cos, sin = np.cos(angle), np.sin(angle)
        return u_m_s * cos - v_m_s * sin, u_m_s * sin + v_m_s * cos

    def _along_levels(self, values: Sequence[float] | NDArray[np.floating]) -> Values:
        return np.array(values, np.float32).reshape(-1, *[1] * self._index.ndim)

    def _temperature_k(self) -> Values:
        """Return the temperature. A wrong unit, or a fill value that is not declared, would spoil the stability."""
        temperature = self._stack("temperature_k")
        if np.fmin.reduce(temperature, axis=None) < _COLDEST_K:
            raise self.main.document.error(
                f"has impossible temperatures, below {_COLDEST_K} K. Check their unit and their missing value."
            )
        return temperature

    def _pressure_hpa(self) -> Values:
        if self.main.vertical == "pressure":
            return np.broadcast_to(self._along_levels(self.levels), (len(self.levels), *self._index.shape))
        pressure = self._stack("pressure_hpa") if self.has("pressure_hpa", aloft=True) else self._hybrid_pressure_hpa()
        if (pressure[1:] >= pressure[:-1]).any():
            raise self.main.document.error("has model levels that are out of order. Convert it to pressure levels.")
        return pressure

    def _hybrid_pressure_hpa(self) -> Values:
        """Return the mean of the pressures a + b ps at the half levels above and below each level."""
        if len(self.main.coefficients) // 2 <= max(self.levels):
            raise self.main.document.error(
                "has model levels, but neither their pressure nor their coefficients. Fetch pressure levels, "
                "or give the level coordinate a unit if it is a pressure."
            )
        if not self.has("pressure_hpa", aloft=False):
            raise self.main.document.error("has hybrid levels, but no surface pressure. Add sp, or in GRIB lnsp.")
        half, number = np.reshape(self.main.coefficients, (2, -1)), np.array(self.levels, dtype=int)
        a_pa, b = (half[:, number - 1] + half[:, number]) / 2
        return self._along_levels(a_pa / 100) + self._along_levels(b) * self.ground("pressure_hpa")

    def _hydrostatic_height_m(self) -> Values:
        """Integrate the hypsometric equation from the ground, or else from the lowest level's standard height."""
        pressure = self.aloft("pressure_hpa")
        moisture = np.float32(1 / EPSILON - 1) * np.nan_to_num(self.aloft("specific_humidity"))
        scale_m = np.float32(R_DRY / GRAVITY) * self.aloft("temperature_k") * (1 + moisture)
        height: AnyArray = np.zeros_like(scale_m)
        np.cumsum((scale_m[1:] + scale_m[:-1]) / 2 * np.log(pressure[:-1] / pressure[1:]), axis=0, out=height[1:])
        if not self.has_true_heights:
            height += thermo.pressure_altitude_m(pressure[0].astype(float)).astype(np.float32)
            return height
        ground_hpa = self.ground("pressure_hpa")
        first = (pressure <= ground_hpa).argmax(axis=0)[None]
        first_hpa, first_scale_m, first_m = (np.take_along_axis(a, first, 0)[0] for a in (pressure, scale_m, height))
        above_ground_m = first_scale_m * ((ground_hpa / first_hpa) ** _LAPSE_EXPONENT - 1) / _LAPSE_EXPONENT
        height += self.ground("height_m") + above_ground_m - first_m
        return height

    @cached_property
    def _rain(self) -> list[tuple[StoredField, float]] | None:
        """Return the fields and weights whose sum is the rain rate over the shortest period that ends now."""
        now, fields = self.main.valid_time, self._named(RAIN, aloft=False)
        assert now is not None
        choices = []
        for field in (field for field in fields if field.valid_time == now):
            if field.summed_since is None:
                choices.append((now - (field.mean_since or now), [(field, 1.0)]))
                continue
            starts: dict[datetime, list[StoredField]] = {field.summed_since: []}
            starts |= {
                part.valid_time: [part]
                for part in fields
                if part.summed_since == field.summed_since and part.valid_time is not None
            }
            for start, earlier in starts.items():
                if start < now:
                    per_s = 1 / (now - start).total_seconds()
                    choices.append((now - start, [(field, per_s), *((part, -per_s) for part in earlier)]))
        short = [choice for choice in choices if choice[0] <= _LONGEST_RAIN_MEAN]
        return min(short, key=lambda choice: choice[0])[1] if short else None

    def _rain_rate(self) -> Values:
        if self._rain is None:
            return np.full(self._index.shape, np.nan, np.float32)
        rate = np.sum([self._read(field)[0] * weight for field, weight in self._rain], axis=0)
        clipped: Values = np.maximum(rate, 0)  # packing can make the difference of two sums slightly negative
        return clipped


def complete_levels(fields: Sequence[StoredField]) -> list[float]:
    """Return the levels that have both winds and temperature, and heights if any level does, from the ground up."""
    given = [
        {level for field in fields if field.name == name for level in field.levels} for name in (*REQUIRED, "height_m")
    ]
    main = next(field for field in fields if field.levels)
    if missing := [words for words, levels in zip(REQUIRED.values(), given, strict=False) if not levels]:
        raise main.document.error(
            f"has no {' or '.join(missing)} on levels at {main.valid_time:%Y-%m-%d %H:%M} UTC. Add the missing fields."
        )
    complete = set.intersection(*filter(None, given))
    if len(complete) < 2:
        raise main.document.error("has wind and temperature on fewer than two common levels. Fetch more levels.")
    return upward(complete, main)


def upward(levels: set[float], field: StoredField) -> list[float]:
    """Sort levels of the field's kind from the ground upward. Levels with coefficients are numbered from the top."""
    return sorted(levels, reverse=field.vertical == "pressure" or bool(field.coefficients))
