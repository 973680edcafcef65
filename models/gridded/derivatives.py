"""Differentiate a model's fields, and interpolate what follows from them to flight levels.

The work is done on a few rows at a time, in float32, so that the arrays stay in the processor's cache.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from sondecast.models import thermo
from sondecast.models.arrays import AnyArray, Array, Mask
from sondecast.models.cat import diagnostics
from sondecast.models.cat.diagnostics import DIAGNOSTICS, Values, magnitude
from sondecast.models.constants import FOOT, GRAVITY
from sondecast.models.gridded.metric import Metric

Fields = Mapping[str, Values]
"""The variables of one time by their CF names, in SI units: (level, row, column) from the ground up, or (row, column).

On pressure levels, `air_pressure` has the shape (level, 1, 1).
"""

_INNER = np.s_[:, 1:-1]


class Block:
    """Some rows of a grid at one time, with their derivatives, in SI units. What is underground or missing is NaN.

    Horizontal derivatives are taken at constant pressure altitude, as an aircraft flies, whatever the model's levels.
    """

    def __init__(self, fields: Fields, metric: Metric, rows: slice, flight_levels: Array) -> None:
        self.rows, self._fields, self._metric = rows, fields, metric
        pressure_hpa = self._padded(fields["air_pressure"]) / 100
        altitude = thermo.pressure_altitude_m(pressure_hpa)
        east, north, temperature, height = (
            self._padded(fields[name])
            for name in ("eastward_wind", "northward_wind", "air_temperature", "geopotential_height")
        )
        ground = self._ground(altitude, height)
        if ground is not None:
            for level in np.flatnonzero((altitude < np.fmax.reduce(ground, axis=None)).any(axis=(1, 2))):
                for values in (east, north, temperature, height):
                    np.copyto(values[level], np.nan, where=altitude[level] < ground[0])

        self._on_pressure_levels = altitude.shape[1] == 1
        self.pressure_hpa, self.altitude = (
            values if self._on_pressure_levels else values[_INNER] for values in (pressure_hpa, altitude)
        )
        self.u, self.v, self.temperature, self.height = (each[_INNER] for each in (east, north, temperature, height))
        self.ground = None if ground is None else ground[0, 1:-1]
        """The pressure altitude of the ground [m], if the model gives its orography or surface pressure."""
        self.spacing_m = np.abs(metric.step_y_m[rows])
        self.flight_levels = flight_levels
        self._locate_flight_levels()
        self._near_ground = self._find_near_ground()
        padded_rows = np.arange(rows.start - 1, rows.stop + 1).clip(0, len(metric.stride) - 1)
        self._differentiate(
            *metric.along_axes(east, north, padded_rows), temperature / thermo.exner(pressure_hpa), altitude
        )

    def field(self, name: str) -> Values | None:
        """Return the block's rows of another variable, or None if the model has none."""
        return self._fields[name][..., self.rows, :] if name in self._fields else None

    def _padded(self, values: Values) -> Values:
        """Copy the block's rows with one more on each side, which is NaN beyond the grid."""
        levels, count, width = values.shape
        if count == 1:
            return values.astype(np.float32)
        start, stop = self.rows.start - 1, self.rows.stop + 1
        padded = np.empty((levels, stop - start, width), dtype=np.float32)
        padded[:, 0] = padded[:, -1] = np.nan
        padded[:, max(-start, 0) : count - start] = values[:, max(start, 0) : stop]
        return padded

    def _ground(self, altitude: Values, height: Values) -> Values | None:
        ground: AnyArray | None = None
        if "surface_air_pressure" in self._fields:
            ground = thermo.pressure_altitude_m(self._padded(self._fields["surface_air_pressure"][None]) / 100)
        elif "surface_altitude" in self._fields:
            surface = self._padded(self._fields["surface_altitude"][None])
            ground = np.full_like(surface, np.nan)
            for level in reversed(range(len(height))):
                np.copyto(ground, altitude[level] - (height[level] - surface), where=height[level] >= surface)
        return ground

    def _differentiate(self, u: Values, v: Values, theta: Values, altitude: Values) -> None:
        metric, rows = self._metric, self.rows
        vertical = _Vertical(self.height)
        u_z, v_z, theta_z = (vertical.d_dz(values[_INNER]) for values in (u, v, theta))
        if not self._on_pressure_levels:
            altitude_z = vertical.d_dz(self.altitude)
            slope_x, slope_y = metric.d_dx(self.altitude, rows) / altitude_z, metric.d_dy(altitude, rows) / altitude_z

        def gradient(values: Values, values_z: Values) -> tuple[Values, Values]:
            along_x, along_y = metric.d_dx(values[_INNER], rows), metric.d_dy(values, rows)
            if not self._on_pressure_levels:
                along_x -= slope_x * values_z
                along_y -= slope_y * values_z
            return along_x, along_y

        (u_x, u_y), (v_x, v_y), (theta_x, theta_y) = gradient(u, u_z), gradient(v, v_z), gradient(theta, theta_z)
        u, v = u[_INNER], v[_INNER]
        u_x -= v * metric.turn_x_per_m[rows]
        v_x += u * metric.turn_x_per_m[rows]
        if metric.turn_y_per_m is not None:
            u_y -= v * metric.turn_y_per_m[rows]
            v_y += u * metric.turn_y_per_m[rows]
        shearing = v_x + u_y

        self._u_y, self._v_x = u_y, v_x
        self.speed = magnitude(u, v)
        self.shear = magnitude(u_z, v_z)
        self.n2 = GRAVITY * theta_z / theta[_INNER]
        self.inverse_richardson = diagnostics.inverse_richardson(self.shear, self.n2)
        self.divergence = u_x + v_y
        self.deformation = magnitude(u_x - v_y, shearing)
        self.theta_gradient = magnitude(theta_x, theta_y)
        self.frontogenesis = diagnostics.frontogenesis(theta_x, theta_y, self.theta_gradient, u_x, v_y, shearing)

    @property
    def vorticity(self) -> Values:
        return self._v_x - self._u_y

    def _locate_flight_levels(self) -> None:
        """Find the model level below each flight level, and the weight of the level above."""
        target = (self.flight_levels * 100 * FOOT).astype(np.float32)[:, None, None]
        below = np.array([(self.altitude <= each).sum(axis=0) - 1 for each in target])
        self._below = below.clip(0, len(self.altitude) - 2)
        bottom, top = self._around(self.altitude)
        weight = (target - bottom) / (top - bottom)
        self._weight = np.where((weight >= 0) & (weight <= 1), weight, np.nan)
        self.underground = target < (-np.inf if self.ground is None else self.ground)
        """Whether each flight level is below the ground."""
        # A centred difference spans two layers, so this is the spacing that the shear has felt.
        self.level_spacing_m = self._interpolated(np.gradient(self.altitude, axis=0))

    def _around(self, values: Values) -> tuple[Values, Values]:
        if self._on_pressure_levels:
            return values[self._below.ravel()], values[self._below.ravel() + 1]
        return np.take_along_axis(values, self._below, 0), np.take_along_axis(values, self._below + 1, 0)

    def _interpolated(self, values: Values) -> Values:
        bottom, result = self._around(values)
        result -= bottom
        result *= self._weight
        result += bottom
        return result

    def to_flight_levels(self, values: Values) -> Values:
        """Interpolate linearly to the flight levels. The result is NaN underground and outside the model's levels.

        Where the model level below is underground, the level above stands for the air down to the ground.
        """
        result = self._interpolated(values)
        for at, (buried, underground) in self._near_ground.items():
            above = self._below[at : at + 1] + 1
            lowest = values[above.item()] if self._on_pressure_levels else np.take_along_axis(values, above, 0)[0]
            np.copyto(result[at], lowest, where=buried)
            np.copyto(result[at], np.nan, where=underground)
        return result

    def _find_near_ground(self) -> dict[int, tuple[Mask, Mask]]:
        """Find, for each flight level near the ground, where the level below is buried and where it is itself."""
        if self.ground is None:
            return {}
        buried = (self._around(self.altitude)[0] < self.ground) & ~np.isnan(self._weight)
        return {at: (buried[at], self.underground[at]) for at in np.flatnonzero(buried.any(axis=(1, 2))).tolist()}

    def indices(self) -> Iterator[Values]:
        """Yield each of `DIAGNOSTICS` at the flight levels. A pole has the mean of the row beside it."""
        for diagnostic in DIAGNOSTICS.values():
            values = self.to_flight_levels(diagnostic.function(self))
            for pole in self._metric.poles:
                if self.rows.start <= pole < self.rows.stop:
                    row, beside = (0, 1) if pole == 0 else (-1, -2)
                    known = ~np.isnan(values[:, beside])
                    mean = np.nansum(values[:, beside], axis=-1) / known.sum(axis=-1)
                    values[:, row] = np.where(self.underground[:, row], np.nan, mean[:, None])
            yield values


class _Vertical:
    """Centred differences between unevenly spaced levels. They are one-sided at the ends and beside a gap."""

    def __init__(self, height: Values) -> None:
        depth = height[1:] - height[:-1]
        np.copyto(depth, np.nan, where=depth <= 0)
        self._per_depth = 1 / depth
        self._upper_weight = depth[:-1] / (depth[:-1] + depth[1:])

    def d_dz(self, values: Values) -> Values:
        slopes = values[1:] - values[:-1]
        slopes *= self._per_depth
        result = np.empty(values.shape, dtype=np.float32)
        result[0], result[-1] = slopes[0], slopes[-1]
        inner = np.subtract(slopes[1:], slopes[:-1], out=result[1:-1])
        inner *= self._upper_weight
        inner += slopes[:-1]
        gaps = np.isnan(inner)
        for level in np.flatnonzero(gaps.any(axis=(1, 2))):
            np.copyto(inner[level], np.fmax(slopes[level], slopes[level + 1]), where=gaps[level])
        return result
