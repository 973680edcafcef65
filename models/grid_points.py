"""Find places on a model's grid, and describe the area and spacing of the grid.

A latitude-longitude grid has one latitude for each row and one longitude for each column. A projected grid has both
for every point. Longitudes may be in any range, and a grid may cross the date line or contain a pole.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sondecast.models.arrays import Array, Index
from sondecast.models.constants import EARTH_RADIUS_M
from sondecast.models.geodesy import vectors

# A place belongs to a grid point up to half a step away. The excess allows for coordinates stored as float32.
_HALF_STEP = 0.505
_SAMPLES_PER_SIDE = 32


class GridPoints(NamedTuple):
    """The nearest grid point to each place. `rows` and `columns` have a meaning only where `inside` is true."""

    rows: Index
    columns: Index
    inside: NDArray[np.bool_]


def nearest_points(
    grid_latitude: Array, grid_longitude: Array, latitude: ArrayLike, longitude: ArrayLike
) -> GridPoints:
    """Return the grid point whose cell contains each place. All positions are in degrees."""
    north, east = np.ravel(np.asarray(latitude, float)), np.ravel(np.asarray(longitude, float))
    known = (np.abs(north) <= 90) & np.isfinite(east)
    north, east = np.where(known, north, 0), np.where(known, east, 0)
    search = _search_axes if grid_latitude.ndim == 1 else _search_projected
    rows, columns, inside = search(grid_latitude, grid_longitude, north, east)
    return GridPoints(rows, columns, inside & known)


def extent(latitude: Array, longitude: Array) -> dict[str, float]:
    """Return `south`, `north`, `west` and `east` of the grid's points, in degrees.

    Longitudes are from −180 to 180, so `west` is greater than `east` for a grid across the date line.
    """
    meridians = np.unique(np.round(longitude.astype(float), 4) % 360)
    gaps = np.diff(meridians, append=meridians[0] + 360)
    widest = int(gaps.argmax())
    step = np.median(np.abs((np.diff(longitude) + 180) % 360 - 180))
    west, east = -180.0, 180.0
    if gaps[widest] > 1.5 * step:
        west, east = (meridians[(widest + 1) % len(meridians)] + 180) % 360 - 180, 180 - (180 - meridians[widest]) % 360
    limits = {"south": latitude.min(), "north": latitude.max(), "west": west, "east": east}
    return {name: round(float(value), 4) for name, value in limits.items()}


def row_spacing_km(latitude: Array, longitude: Array) -> float:
    """Return the median distance [km] between neighbouring rows of the grid."""
    middle = latitude.shape[-1] // 2
    line = (latitude, np.zeros_like(latitude)) if latitude.ndim == 1 else (latitude[:, middle], longitude[:, middle])
    chord = np.median(np.linalg.norm(np.diff(vectors(*np.array(line, float)), axis=0), axis=-1))
    return round(float(2 * np.arcsin(chord / 2) * EARTH_RADIUS_M / 1000), 2)


def _search_axes(grid_latitude: Array, grid_longitude: Array, latitude: Array, longitude: Array) -> GridPoints:
    rows, _ = _nearest_on_circle(grid_latitude, latitude)
    columns, offset = _nearest_on_circle(grid_longitude, longitude)
    ordered = np.sort(grid_latitude)
    south_step, north_step = ordered[1] - ordered[0], ordered[-1] - ordered[-2]
    # A global grid may have no row at the pole itself. Its last row then serves up to the pole.
    south = -90 if ordered[0] - south_step <= -90 else ordered[0] - _HALF_STEP * south_step
    north = 90 if ordered[-1] + north_step >= 90 else ordered[-1] + _HALF_STEP * north_step
    # The widest gap between meridians is the part of the globe that the grid leaves out, if there is any.
    meridians = np.unique(grid_longitude % 360)
    step = np.sort(np.diff(meridians, append=meridians[0] + 360))[-2]
    return GridPoints(rows, columns, (latitude >= south) & (latitude <= north) & (offset <= _HALF_STEP * step))


def _nearest_on_circle(axis: Array, angles: Array) -> tuple[Index, Array]:
    """Return the index of the nearest value of the axis to each angle, and its distance in degrees."""
    order = np.argsort(axis % 360)
    after = np.searchsorted(axis[order] % 360, angles % 360)
    neighbours = order[np.stack([after - 1, after % len(axis)])]
    distances = np.abs((axis[neighbours] - angles + 180) % 360 - 180)
    return np.where(distances[0] <= distances[1], neighbours[0], neighbours[1]), distances.min(axis=0)


def _search_projected(grid_latitude: Array, grid_longitude: Array, latitude: Array, longitude: Array) -> GridPoints:
    """Search a sparse sample of the grid, and then ever closer around the best point so far."""
    height, width = grid_latitude.shape
    places, each = vectors(latitude, longitude), np.arange(len(latitude))

    def point(rows: Index, columns: Index) -> Array:
        return vectors(grid_latitude[rows, columns], grid_longitude[rows, columns])

    stride = max(height, width) // _SAMPLES_PER_SIDE + 1
    rows, columns = np.mgrid[:height:stride, :width:stride].reshape(2, -1)
    best = (places @ point(rows, columns).T).argmax(axis=1)
    rows, columns = rows[best], columns[best]
    row_steps, column_steps = np.mgrid[-2:3, -2:3].reshape(2, -1)
    while stride > 1:
        stride = (stride + 1) // 2
        rows = np.clip(rows[:, None] + stride * row_steps, 0, height - 1)
        columns = np.clip(columns[:, None] + stride * column_steps, 0, width - 1)
        best = np.einsum("pcx,px->pc", point(rows, columns), places).argmax(axis=1)
        rows, columns = rows[each, best], columns[each, best]

    nearest = point(rows, columns)
    inside = np.einsum("px,px->p", nearest, places) > 0
    for on_edge, neighbour in (
        (rows % (height - 1) == 0, point(np.where(rows > 0, rows - 1, 1), columns)),
        (columns % (width - 1) == 0, point(rows, np.where(columns > 0, columns - 1, 1))),
    ):
        outward = nearest - neighbour
        steps = np.einsum("px,px->p", places - nearest, outward) / np.einsum("px,px->p", outward, outward)
        inside &= ~on_edge | (steps <= _HALF_STEP)
    return GridPoints(rows, columns, inside)
