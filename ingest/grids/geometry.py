"""Find the grid points that are nearest to given places, on regular, reduced and projected grids.

A point is identified by its index in the flattened field. The index -1 means that there is no such point.
"""

from dataclasses import dataclass
from typing import Literal, Protocol, Self

import numpy as np

from sondecast.ingest.document import Document
from sondecast.ingest.errors import PointNeeded, ReadError
from sondecast.ingest.options import Location, option_name
from sondecast.models import wind
from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.wind import local_axes

_SINGLE_POINT_REACH_DEG = 0.5
"""The distance that a grid point represents on an axis that has only one point, and therefore no spacing."""
_GAP_SPACINGS = 1.9
"""Points that are this many times the usual spacing apart are not neighbours."""


class GridGeometry(Protocol):
    """The positions of a grid's points, and how they are connected."""

    @property
    def latitude(self) -> Array: ...

    @property
    def longitude(self) -> Array: ...

    def nearest(self, latitude: Array, longitude: Array) -> Index:
        """Return the nearest point to each place, or -1 for a place outside the grid."""

    def neighbours(self, points: Index) -> Index:
        """Return four rows of points: those before and after along one axis, then along the other."""

    def x_axis_rad(self, points: Index) -> Array:
        """Return the direction of the grid's x axis at each point, anticlockwise from east."""

    def numbers(self) -> Index | None:
        """Return the points as an array of rows by columns, or None if the rows differ in length."""


class _Axis:
    """Latitudes or longitudes in any order. They are placed on a circle, so that 0° and 180° need no special case."""

    def __init__(self, degrees: Array, *, closed: bool) -> None:
        self._degrees, self._index = np.unique(np.round(degrees % 360, 6) % 360, return_index=True)
        self._rank = np.searchsorted(self._degrees, np.round(degrees % 360, 6) % 360)
        gaps = np.diff(self._degrees, append=self._degrees[0] + 360)
        self.spacing = float(np.median(np.sort(gaps)[:-1])) if len(gaps) > 1 else 2 * _SINGLE_POINT_REACH_DEG
        self._joined = gaps < _GAP_SPACINGS * self.spacing
        if not closed:
            self._joined[gaps.argmax()] = False

    def nearest(self, degrees: Array, reach: Array | float = 0.5) -> Index:
        """Return the index of the nearest coordinate, or -1. A tie goes to the greater coordinate, as in xarray."""
        above = np.searchsorted(self._degrees, degrees % 360) % len(self._degrees)
        up, down = (self._degrees[above] - degrees) % 360, (degrees - self._degrees[above - 1]) % 360
        inside = self._joined[above - 1] | (np.minimum(up, down) <= reach * self.spacing + 1e-6)
        return np.where(inside, self._index[np.where(up <= down, above, above - 1)], -1)

    def beside(self, index: Index) -> Index:
        """Return the indices before and after each index, or -1 at an edge."""
        rank = self._rank[index]
        before, after = self._index[rank - 1], self._index[(rank + 1) % len(self._index)]
        return np.stack([np.where(self._joined[rank - 1], before, -1), np.where(self._joined[rank], after, -1)])


def _reach(latitude: Array, rows: _Axis) -> Array:
    """Return how many row spacings beyond the last row still count as inside the grid.

    The reach is larger at the poles, because a Gaussian grid ends more than half a row before them.
    """
    return np.where(90 - np.abs(latitude) < rows.spacing / 2, 1.0, 0.5)


class Rectangular:
    """A grid that has the same longitudes at every latitude."""

    def __init__(self, latitude: Array, longitude: Array, *, by_rows: bool = True) -> None:
        self._rows, self._columns = _Axis(latitude, closed=False), _Axis(longitude, closed=True)
        self._numbers = np.arange(latitude.size * longitude.size).reshape(
            (latitude.size, longitude.size), order="C" if by_rows else "F"
        )
        self._order: Literal["C", "F"] = "C" if by_rows else "F"
        self.latitude, self.longitude = (
            each.ravel(self._order) for each in np.meshgrid(latitude, longitude, indexing="ij")
        )

    def nearest(self, latitude: Array, longitude: Array) -> Index:
        return self._at(self._rows.nearest(latitude, _reach(latitude, self._rows)), self._columns.nearest(longitude))

    def neighbours(self, points: Index) -> Index:
        row, column = np.unravel_index(points, self._numbers.shape, self._order)
        return np.concatenate([self._at(row, self._columns.beside(column)), self._at(self._rows.beside(row), column)])

    def x_axis_rad(self, points: Index) -> Array:
        return np.zeros(points.shape)

    def numbers(self) -> Index:
        """Return the number of each point, by latitude and longitude."""
        return self._numbers

    def _at(self, row: Index, column: Index) -> Index:
        return np.where((row < 0) | (column < 0), -1, self._numbers[row, column])


class Reduced:
    """A grid in which each row of latitude has its own longitudes."""

    def __init__(self, latitude: Array, longitude: Array) -> None:
        self.latitude, self.longitude = latitude, longitude
        self._starts = np.flatnonzero(np.diff(latitude, prepend=np.inf))
        self._rows = _Axis(latitude[self._starts], closed=False)
        self._columns = [_Axis(row, closed=True) for row in np.split(longitude, self._starts[1:])]

    def nearest(self, latitude: Array, longitude: Array) -> Index:
        return self._in_rows(self._rows.nearest(latitude, _reach(latitude, self._rows)), longitude)

    def neighbours(self, points: Index) -> Index:
        rows = np.searchsorted(self._starts, points, side="right") - 1
        along = np.empty((2, len(points)), dtype=np.int64)
        for row in np.unique(rows):
            found = self._columns[row].beside(points[rows == row] - self._starts[row])
            along[:, rows == row] = np.where(found < 0, -1, found + self._starts[row])
        return np.vstack([along, *(self._in_rows(other, self.longitude[points]) for other in self._rows.beside(rows))])

    def x_axis_rad(self, points: Index) -> Array:
        return np.zeros(points.shape)

    def numbers(self) -> None:
        return None

    def _in_rows(self, rows: Index, longitude: Array) -> Index:
        points = np.full(len(rows), -1)
        for row in np.unique(rows[rows >= 0]):
            found = self._columns[row].nearest(longitude[rows == row])
            points[rows == row] = np.where(found < 0, -1, found + self._starts[row])
        return points


class Curvilinear:
    """A projected or rotated grid, given by the position of each point. Its x axis lies along `x_dimension`."""

    def __init__(self, latitude: Array, longitude: Array, *, x_dimension: int = 1, x_falls: bool = False) -> None:
        self._shape = latitude.shape
        self.latitude, self.longitude = latitude.ravel(), longitude.ravel()
        self._x_pair = slice(0, 2) if x_dimension == 1 else slice(2, 4)
        self._x_sign = -1 if x_falls else 1

    def nearest(self, latitude: Array, longitude: Array) -> Index:
        places = local_axes(latitude, longitude)[2]
        order = np.argsort(self.latitude)
        rising = self.latitude[order]
        step = max(1, len(order) // 1000)
        band_deg = np.degrees(np.nanmax(self._reach_rad(np.arange(0, len(order), step)), initial=0)) * 1.5
        points = np.full(len(places), -1)
        for number, (place, middle) in enumerate(zip(places, latitude, strict=True)):
            near = order[slice(*np.searchsorted(rising, [middle - band_deg, middle + band_deg]))]
            if len(near):
                points[number] = near[np.nan_to_num(self._up(near) @ place, nan=-1).argmax()]
        inside = np.linalg.norm(self._up(points) - places, axis=-1) <= self._reach_rad(np.maximum(points, 0))
        return np.where(inside, points, -1)

    def neighbours(self, points: Index) -> Index:
        rows, columns = self._shape
        row, column = np.divmod(points, columns)
        exists = [column > 0, column < columns - 1, row > 0, row < rows - 1]
        return np.where(exists, [points - 1, points + 1, points - columns, points + columns], -1)

    def x_axis_rad(self, points: Index) -> Array:
        pair = self.neighbours(points)[self._x_pair]
        before, after = self._up(np.where(pair < 0, points, pair))
        east, north, _ = local_axes(self.latitude[points], self.longitude[points])
        chord = self._x_sign * (after - before)
        angle: Array = np.arctan2((chord * north).sum(-1), (chord * east).sum(-1))
        return np.where((pair < 0).all(axis=0), np.nan, angle)

    def numbers(self) -> Index:
        """Return the number of each point, by y and x."""
        numbers = np.arange(self.latitude.size).reshape(self._shape)
        return numbers if self._x_pair.start == 0 else numbers.T

    def _up(self, points: Index) -> Array:
        """Return the unit vector from the centre of the earth to each point."""
        return local_axes(self.latitude[points], self.longitude[points])[2]

    def _reach_rad(self, points: Index) -> Array:
        """Return the greatest distance at which a place belongs to each point: just over half a cell's diagonal."""
        around = self.neighbours(points)
        steps = np.linalg.norm(self._up(np.where(around < 0, points, around)) - self._up(points), axis=-1)
        diagonal: Array = np.hypot(steps[:2].max(axis=0), steps[2:].max(axis=0))
        reach: Array = np.where(diagonal == 0, np.radians(_SINGLE_POINT_REACH_DEG), 0.55 * diagonal)
        return reach


def extent(geometry: GridGeometry) -> str:
    """Describe the grid's area for a message, in degrees north and east."""
    latitudes = f"latitude {np.nanmin(geometry.latitude):.5g} to {np.nanmax(geometry.latitude):.5g}"
    around = np.unique(np.round(geometry.longitude[~np.isnan(geometry.longitude)], 2) % 360)
    gaps = np.diff(around, append=around[0] + 360)
    if len(around) > 2 and gaps.max() < max(_GAP_SPACINGS * float(np.median(gaps)), 1):
        return f"{latitudes}, every longitude"
    west, east = (around[[(gaps.argmax() + 1) % len(around), gaps.argmax()]] + 180) % 360 - 180
    return f"{latitudes}, longitude {west:.5g} to {east:.5g}"


def wanted_sites(document: Document, geometry: GridGeometry) -> list[Location]:
    """Return the places to read: the caller's position, else the caller's sites, else the grid's only point."""
    options = document.options
    if options.latitude is not None and options.longitude is not None:
        return [Location("", options.latitude, options.longitude)]
    if options.latitude is None and options.longitude is None:
        if options.sites:
            return list(options.sites)
        if geometry.latitude.size == 1:
            return [Location("", float(geometry.latitude[0]), float(geometry.longitude[0]))]
    point = option_name("latitude", "longitude")
    raise PointNeeded(
        f"{document.name}: is a model grid ({extent(geometry)}). Choose a point with {point}. "
        "For the whole grid, use `sondecast forecast`, or `read_grid` in Python."
    )


def outside_error(document: Document, sites: list[Location], geometry: GridGeometry) -> ReadError:
    """Return the error for sites that are all outside the grid."""
    what = f"all {len(sites)} sites are" if sites[1:] else f"{sites[0].latitude:g}, {sites[0].longitude:g} is"
    point = option_name("latitude", "longitude")
    return document.error(f"{what} outside the grid ({extent(geometry)}). Choose a point inside with {point}.")


@dataclass(frozen=True, eq=False)
class Points:
    """The nearest grid point to each site and its four neighbours, in the five rows of a `Stencil`."""

    index: Index
    stencil: wind.Stencil

    @classmethod
    def from_sites(cls, geometry: GridGeometry, sites: list[Location]) -> Self:
        latitude, longitude = np.array([(site.latitude, site.longitude) for site in sites], dtype=float).T
        on_earth = (np.abs(latitude) <= 90) & np.isfinite(longitude)
        centre = np.full(len(sites), -1)
        centre[on_earth] = geometry.nearest(latitude[on_earth], longitude[on_earth])
        index = np.where(centre < 0, -1, np.vstack([centre, geometry.neighbours(np.maximum(centre, 0))]))
        x_axis = geometry.x_axis_rad(np.maximum(index, 0).ravel()).reshape(index.shape)
        coordinates = (geometry.latitude[index], geometry.longitude[index], x_axis)
        return cls(index, wind.Stencil(*(np.where(index < 0, np.nan, each) for each in coordinates)))

    @property
    def inside(self) -> Mask:
        inside: Mask = self.index[0] >= 0
        return inside

    def wind(self, u_m_s: Array, v_m_s: Array, *, grid_relative: bool) -> tuple[Array, Array, Array]:
        """Return east wind, north wind and deformation [1/s] at the sites, from u and v of shape (..., 5, sites)."""
        if grid_relative:
            u_m_s, v_m_s = wind.turned(u_m_s, v_m_s, self.stencil.x_axis_rad)
        return u_m_s[..., 0, :], v_m_s[..., 0, :], wind.total_deformation_per_s(self.stencil, u_m_s, v_m_s)
