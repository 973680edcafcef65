"""Choose the rows and columns of a grid that cover a region."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sondecast.ingest.document import Document
from sondecast.ingest.grids.geometry import Curvilinear, GridGeometry, Rectangular, extent
from sondecast.models.arrays import Array, Index, Mask

Bounds = tuple[float, float, float, float]
"""The south, north, west and east edges of a region [degrees]."""

_SAME_PLACE_DEG = 0.005  # GRIB1 gives positions to 0.001°, and the errors add up along a row
_ROUNDING_DEG = 1e-4
_FEWEST_POINTS = 3  # along each axis, for a centred difference


@dataclass(frozen=True)
class Window:
    """A rectangle of grid points. `index` holds their numbers, by row and column."""

    index: Index
    latitude: Array
    longitude: Array

    @classmethod
    def from_region(cls, document: Document, geometry: GridGeometry, region: Bounds | None) -> Self:
        """Return the smallest rectangle that holds all the grid's points in the region."""
        if not isinstance(geometry, Rectangular | Curvilinear):
            raise document.error("is on a reduced or unstructured grid. Regrid it to latitude and longitude.")
        index: Any = geometry.numbers()
        if min(index.shape) < _FEWEST_POINTS:
            raise document.error(f"has only {index.shape[0]} by {index.shape[1]} points. Fetch a larger area.")
        if isinstance(geometry, Rectangular):
            latitude = geometry.latitude[index[:, 0]]
            rows = _span(_between(latitude, region))
            columns, longitude = _meridians(geometry.longitude[index[0]], region)
            window = cls(index[rows][:, columns], latitude[rows], longitude)
        else:
            inside = _between(geometry.latitude[index], region) & _within(geometry.longitude[index], region)
            index = index[_span(np.asarray(inside.any(axis=1))), _span(np.asarray(inside.any(axis=0)))]
            window = cls(index, geometry.latitude[index], (geometry.longitude[index] + 180) % 360 - 180)
        if min(window.index.shape) < _FEWEST_POINTS:
            raise document.error(f"has too few points in the region. Choose a region in its area ({extent(geometry)}).")
        return window

    @property
    def sizes(self) -> dict[str, int]:
        dims = ("latitude", "longitude") if self.latitude.ndim == 1 else ("y", "x")
        return dict(zip(dims, self.index.shape, strict=True))

    @property
    def coordinates(self) -> dict[str, Any]:
        """Return latitude and longitude as xarray takes them."""
        axes = {"latitude": (self.latitude, "degrees_north"), "longitude": (self.longitude, "degrees_east")}
        return {
            name: (name if values.ndim == 1 else ("y", "x"), values, {"standard_name": name, "units": unit})
            for name, (values, unit) in axes.items()
        }


def check_region(region: Bounds) -> None:
    """Raise ValueError unless the four numbers can be the edges of a region."""
    if len(region) == 4:
        south, north, west, east = region
        if -90 <= south < north <= 90 and -360 <= min(west, east) < max(west, east) <= 360:
            return
    raise ValueError(f"region= must be (south, north, west, east) in degrees, such as (25, 50, -125, -65): {region}.")


def same_grid(one: GridGeometry, other: GridGeometry) -> bool:
    """Return whether two grids have the same points in the same order."""
    if one is other:
        return True
    if one.latitude.shape != other.latitude.shape:
        return False
    apart = np.maximum(
        np.abs(one.latitude - other.latitude), np.abs((one.longitude - other.longitude + 180) % 360 - 180)
    )
    return not (apart > _SAME_PLACE_DEG).any()


def _between(latitude: Array, region: Bounds | None) -> Mask:
    south, north = region[:2] if region else (-90, 90)
    return (latitude >= south - _ROUNDING_DEG) & (latitude <= north + _ROUNDING_DEG)


def _east_of(longitude: Array, west: float) -> Array:
    return (longitude - west + _ROUNDING_DEG) % 360 - _ROUNDING_DEG


def _within(longitude: Array, region: Bounds | None) -> Mask:
    west, east = region[2:] if region else (0, 360)
    return _east_of(longitude, west) <= ((east - west) % 360 or 360) + _ROUNDING_DEG


def _span(wanted: Mask) -> slice:
    at = np.flatnonzero(wanted)
    return slice(at[0], at[-1] + 1) if len(at) else slice(0)


def _meridians(longitude: Array, region: Bounds | None) -> tuple[Index, Array]:
    """Return the columns in the region, and their longitudes without a jump at 0° or 180°."""
    longitude = np.unwrap(longitude, period=360)
    spacing = float(np.median(np.abs(np.diff(longitude))))
    columns = np.flatnonzero(np.abs(longitude - longitude[0]) < 360 - spacing / 2)  # 360° repeats 0°
    longitude = longitude[columns]
    inside = _within(longitude, region)
    if region is None or inside.all():
        return columns, longitude
    if np.ptp(longitude) < 360 - 1.5 * spacing:
        return columns[_span(inside)], longitude[_span(inside)]
    west = (region[2] + 180) % 360 - 180
    offset = _east_of(longitude[inside], west)
    order = np.argsort(offset)
    return columns[inside][order], np.round(west + offset[order], 6)
