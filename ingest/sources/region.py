"""The part of the world for which a model's whole fields are kept."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from sondecast.ingest.errors import ReadError

if TYPE_CHECKING:
    import xarray as xr

_WORLD = {"south": -90, "north": 90, "west": -180, "east": 180}
_MARGIN_POINTS = 4  # beyond each side, so that derivatives and smoothing inside the box have their neighbours


class Region(BaseModel):
    """A box that reaches eastward from `west` to `east`, across the date line if need be."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    south: float = Field(ge=-90, le=90, description="Southern edge, in degrees north.")
    north: float = Field(ge=-90, le=90, description="Northern edge, in degrees north.")
    west: float = Field(ge=-180, le=360, description="Western edge, in degrees east.")
    east: float = Field(ge=-180, le=360, description="Eastern edge, in degrees east.")

    @model_validator(mode="before")
    @classmethod
    def _read_world(cls, value: Any) -> Any:
        if isinstance(value, str) and value.strip().lower() == "world":
            return _WORLD
        if not isinstance(value, dict | cls):
            raise ValueError('expected "world" or a box such as {south = 20, north = 55, west = -130, east = -60}')
        return value

    @model_validator(mode="after")
    def _check_area(self) -> Self:
        if self.south >= self.north or self.west == self.east:
            raise ValueError("expected a box with `south` below `north`, and `west` different from `east`")
        return self

    @property
    def width_deg(self) -> float:
        return (self.east - self.west) % 360 or 360

    def lies_within(self, south: float, north: float, west: float, east: float) -> bool:
        """Return whether a grid with these edges covers the whole box."""
        width_deg = (east - west) % 360 or 360
        around = width_deg == 360 or (self.west - west) % 360 + self.width_deg <= width_deg
        return around and south <= self.south and self.north <= north

    def cut(self, grid: xr.Dataset) -> xr.Dataset:
        """Return the part of a latitude-longitude grid that covers the box, with longitudes that only increase."""
        latitude, longitude = grid["latitude"].to_numpy(), grid["longitude"].to_numpy()
        margin_deg = _MARGIN_POINTS * float(np.abs(np.diff(latitude)).max())
        rows = np.flatnonzero((latitude >= self.south - margin_deg) & (latitude <= self.north + margin_deg))
        west = (self.west - margin_deg + 180) % 360 - 180
        eastward_deg = (longitude - west) % 360
        columns = np.flatnonzero(eastward_deg <= self.width_deg + 2 * margin_deg)
        if not (rows.size and columns.size):
            raise ReadError("the model's grid has no point in the region. Check the setting `region`.")
        grid = grid.isel(latitude=slice(rows[0], rows[-1] + 1))
        if columns.size == longitude.size:
            return grid
        columns = columns[np.argsort(eastward_deg[columns])]
        unwrapped = grid["longitude"][columns].copy(data=np.round(west + eastward_deg[columns], 6))
        return grid.isel(longitude=columns).assign_coords(longitude=unwrapped.variable)
