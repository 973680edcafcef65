"""Measure a model grid from its latitudes and longitudes, and take horizontal derivatives on it.

The grid's axes must cross at right angles, as they do on latitude-longitude grids, rotated or not, and on every
conformal projection. Here x is the direction of a row, and y is a quarter turn anticlockwise from x.
"""

from dataclasses import dataclass

import numpy as np

from sondecast.models.arrays import Array, Index
from sondecast.models.cat.diagnostics import Values
from sondecast.models.constants import EARTH_RADIUS_M
from sondecast.models.wind import local_axes

# Poleward of 70°, columns are so close that a difference between neighbours is mostly the rounding of the data.
_LEAST_COSINE = 0.34
_WIDEST_STEP_RAD = np.radians(30)
_SAME_DEG = 1e-3


@dataclass(frozen=True)
class Metric:
    """The steps and the curvature of a grid. Each array has one row for each of the grid's, and one column or all."""

    step_x_m: Values
    step_y_m: Values
    """This is negative where the next row lies to the right of x, as when latitudes descend."""
    turn_x_per_m: Values
    """The angle by which the axes turn for each metre along x. It is tan(latitude) / radius along a parallel."""
    turn_y_per_m: Values | None
    x_axis_rad: Values | None
    """The direction of x, anticlockwise from east. It is None where x is east everywhere."""
    stride: Index
    """How many columns apart the points of a difference are, in each row."""
    period: int
    """The number of columns round the earth, or 0 if the grid does not close."""
    poles: tuple[int, ...] = ()
    """The rows that lie on a pole."""

    @classmethod
    def of_grid(cls, latitude: Array, longitude: Array) -> "Metric":
        """Measure a grid from its two axes, or from the 2-D latitude and longitude of its points."""
        latitude, longitude = np.asarray(latitude, dtype=float), np.asarray(longitude, dtype=float)
        if latitude.ndim == 1:
            return _of_axes(latitude, longitude)
        if np.ptp(latitude, axis=1).max() == 0 and np.ptp(longitude, axis=0).max() == 0:
            return _of_axes(latitude[:, 0], longitude[0])
        return _of_points(latitude, longitude)

    def along_axes(self, east: Values, north: Values, rows: Index) -> tuple[Values, Values]:
        """Return the x and y components of a wind in these rows."""
        if self.x_axis_rad is None:
            return east, north
        cos, sin = np.cos(self.x_axis_rad[rows]), np.sin(self.x_axis_rad[rows])
        return east * cos + north * sin, north * cos - east * sin

    def d_dx(self, values: Values, rows: slice) -> Values:
        """Differentiate values of shape (level, row, column), which hold these rows, along x."""
        strides = self.stride[rows]
        if strides.max() == 1:
            result = self._across_columns(values, 1)
        else:
            result = np.empty_like(values)
            starts = np.flatnonzero(np.diff(strides, prepend=0))
            for start, stop in zip(starts, [*starts[1:], len(strides)], strict=True):
                result[:, start:stop] = self._across_columns(values[:, start:stop], int(strides[start]))
        result *= 0.5 / self.step_x_m[rows]
        return result

    def _across_columns(self, values: Values, stride: int) -> Values:
        if self.period:
            repeated = values.shape[-1] - self.period
            before = values[..., self.period - stride : self.period]
            after = values[..., repeated : repeated + stride]
        else:
            before = after = np.full_like(values[..., :stride], np.nan)
        padded = np.concatenate([before, values, after], axis=-1)
        return _difference(padded[..., : -2 * stride], values, padded[..., 2 * stride :])

    def d_dy(self, padded: Values, rows: slice) -> Values:
        """Differentiate along y. The values hold these rows and one more on each side, which is NaN off the grid."""
        result = _difference(padded[:, :-2], padded[:, 1:-1], padded[:, 2:])
        result *= 0.5 / self.step_y_m[rows]
        return result


def _difference(before: Values, centre: Values, after: Values) -> Values:
    """Return the change over two steps. Beside an edge or a gap, it is twice the change over the step that is known."""
    result: Values = after - before
    gaps = np.isnan(result)
    for level in np.flatnonzero(gaps.any(axis=(1, 2))):
        one_sided = np.fmax(after[level] - centre[level], centre[level] - before[level])
        np.multiply(one_sided, 2, out=result[level], where=gaps[level])
    return result


def _of_axes(latitude: Array, longitude: Array) -> Metric:
    phi = np.radians(latitude)[:, None]
    unwrapped = np.unwrap(longitude, period=360)
    step_deg = (unwrapped[-1] - unwrapped[0]) / (len(longitude) - 1)
    if np.ptp(np.diff(unwrapped)) > 0.05 * abs(step_deg):
        return _of_points(*np.meshgrid(latitude, longitude, indexing="ij"))
    period = round(360 / abs(step_deg))
    closes = period <= len(longitude) and abs(360 / abs(step_deg) - period) < 0.1
    step_rad = np.radians(step_deg)
    on_pole = np.abs(latitude) > 90 - _SAME_DEG
    cosine = np.where(on_pole[:, None], np.nan, np.cos(phi))
    widest = max(1, min(int(_WIDEST_STEP_RAD / abs(step_rad)), len(longitude) // 2))
    stride = np.fmin(np.ceil(_LEAST_COSINE / cosine), widest).astype(np.int64)
    return Metric(
        # The sine makes the difference exact for a uniform wind across the pole.
        step_x_m=(EARTH_RADIUS_M * cosine * np.sin(stride * step_rad)).astype(np.float32),
        step_y_m=(EARTH_RADIUS_M * np.gradient(phi, axis=0)).astype(np.float32),
        turn_x_per_m=(np.sin(phi) / cosine / EARTH_RADIUS_M).astype(np.float32),
        turn_y_per_m=None,
        x_axis_rad=None,
        stride=stride[:, 0],
        period=period if closes else 0,
        poles=tuple(np.flatnonzero(on_pole).tolist()),
    )


def _of_points(latitude: Array, longitude: Array) -> Metric:
    east, north, up = local_axes(latitude, longitude)
    order: int = 2 if min(latitude.shape) > 2 else 1

    def change(vectors: Array, axis: int) -> Array:
        result: Array = np.gradient(vectors, axis=axis, edge_order=order)  # type: ignore[call-overload]
        return result

    def dot(first: Array, second: Array) -> Array:
        result: Array = np.einsum("...i,...i", first, second)
        return result

    along_row = change(up, 1)
    angle = np.arctan2(dot(along_row, north), dot(along_row, east))
    x_axis = east * np.cos(angle)[..., None] + north * np.sin(angle)[..., None]
    y_axis = np.cross(up, x_axis)
    step_x, step_y = EARTH_RADIUS_M * dot(along_row, x_axis), EARTH_RADIUS_M * dot(change(up, 0), y_axis)
    # Points that coincide have no derivative.
    step_x, step_y = (np.where(np.abs(step) > 1, step, np.nan) for step in (step_x, step_y))
    return Metric(
        step_x_m=step_x.astype(np.float32),
        step_y_m=step_y.astype(np.float32),
        turn_x_per_m=(dot(change(x_axis, 1), y_axis) / step_x).astype(np.float32),
        turn_y_per_m=(dot(change(x_axis, 0), y_axis) / step_y).astype(np.float32),
        x_axis_rad=angle.astype(np.float32),
        stride=np.ones(len(latitude), dtype=np.int64),
        period=0,
    )
