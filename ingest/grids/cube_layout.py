"""The horizontal layout of a netCDF grid, and reading its variables at a few points."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from sondecast.ingest.grids.cube_variables import is_called, unit_of
from sondecast.ingest.grids.meshes import Curvilinear, GridGeometry, Rectangular, Reduced
from sondecast.models.arrays import Array, Index
from sondecast.models.errors import require

if TYPE_CHECKING:
    import xarray as xr

_VALUES_AT_ONCE = 10_000_000
_X, _Y = "projection_x_coordinate|grid_longitude|x|rlon", "projection_y_coordinate|grid_latitude|y|rlat"


@dataclass(frozen=True)
class DatasetLayout:
    """The dimensions that span the ground, with the coordinates along them."""

    dims: tuple[str, ...]
    north: "xr.DataArray"
    east: "xr.DataArray"
    projection: "xr.DataArray | None" = None

    @classmethod
    def of(cls, dataset: "xr.Dataset", variable: "xr.DataArray") -> Self | None:
        around = [dataset[name] for name, each in dataset.variables.items() if set(each.dims) <= set(variable.dims)]
        around = [each for each in around if each.ndim <= 2 and not is_called(each, "grid_l(at|ong)itude")]
        north = next((a for a in around if is_called(a, "lat|latitude") or re.match("degrees?n", unit_of(a))), None)
        east = next((a for a in around if is_called(a, "lon|longitude") or re.match("degrees?e", unit_of(a))), None)
        projection = None
        if north is None or east is None:
            north, east = (next((each for each in around if is_called(each, axis)), None) for axis in (_Y, _X))
            projection = dataset.get(variable.attrs.get("grid_mapping", ""))
            if north is None or east is None or projection is None:
                return None
        return cls(tuple(map(str, dict.fromkeys(north.dims + east.dims))), north, east, projection)

    def mesh(self, dataset: "xr.Dataset") -> GridGeometry:
        if self.projection is not None:
            latitude, longitude = self._unprojected(self.projection)
        elif self.north.ndim == self.east.ndim == 2:
            latitude, longitude = (each.transpose(*self.dims).values.astype(float) for each in (self.north, self.east))
        else:
            latitude, longitude = (np.atleast_1d(each.values).astype(float) for each in (self.north, self.east))
            along_one = self.north.dims == self.east.dims and latitude.size > 1
            return Reduced(latitude, longitude) if along_one else Rectangular(latitude, longitude)
        x_dimension = 0 if is_called(dataset[self.dims[0]], _X) else 1
        x = dataset[self.dims[x_dimension]].values
        return Curvilinear(latitude, longitude, x_dimension=x_dimension, x_falls=bool(x[-1] < x[0]))

    def at(self, variable: "xr.DataArray", index: Index) -> Array:
        """The variable's other dimensions, then those of `index`. Only the box round the points is read."""
        variable = variable.transpose(..., *self.dims)
        shape = tuple(variable.sizes[dim] for dim in self.dims)
        where = np.unravel_index(np.where(index < 0, index.max(), index), shape) if shape else ()
        box = variable.isel({dim: slice(at.min(), at.max() + 1) for dim, at in zip(self.dims, where, strict=True)})
        values = _picked(box, tuple(at - at.min() for at in where)) if shape else box.values[..., None, None]
        return np.where(index < 0, np.nan, values)

    def _unprojected(self, projection: "xr.DataArray") -> tuple[Array, Array]:
        pyproj = require("pyproj", "netcdf")
        crs = pyproj.CRS.from_cf(projection.attrs)
        x, y = np.meshgrid(*(a.values * (1000.0 if unit_of(a) == "km" else 1.0) for a in (self.east, self.north)))
        longitude, latitude = pyproj.Transformer.from_crs(crs, crs.source_crs, always_xy=True).transform(x, y)
        return latitude, longitude


def _picked(box: "xr.DataArray", where: tuple[Index, ...]) -> Array:
    leading = box.shape[: box.ndim - len(where)]
    if box.size <= _VALUES_AT_ONCE or max(leading, default=1) == 1:
        return np.asarray(box.values[(slice(None),) * len(leading) + where], dtype=float)
    axis = next(axis for axis, size in enumerate(leading) if size > 1)
    halves = slice(None, leading[axis] // 2), slice(leading[axis] // 2, None)
    return np.concatenate([_picked(box.isel({box.dims[axis]: half}), where) for half in halves], axis=axis)
