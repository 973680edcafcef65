"""Read the grid points around each site, so that its sounding can keep the grid's indices of turbulence."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sondecast.ingest.grids.geometry import GridGeometry
from sondecast.models import wind
from sondecast.models.arrays import Array, Index
from sondecast.models.gridded import points
from sondecast.models.gridded.metric import Metric

ALOFT = {
    "u_m_s": "eastward_wind",
    "v_m_s": "northward_wind",
    "temperature_k": "air_temperature",
    "height_m": "geopotential_height",
}
AT_GROUND = {"pressure_hpa": ("surface_air_pressure", 100), "height_m": ("surface_altitude", 1)}
"""The quantities that the indices need, with their CF names. Those at the ground have their factor to SI units."""


class SitePatches:
    """The patch around each site's grid point. `index` has nine rows of point numbers, and a column for each site."""

    def __init__(self, geometry: GridGeometry, numbers: Index, centre: Index) -> None:
        metric = Metric.of_grid(geometry.latitude[numbers], geometry.longitude[numbers])
        place = np.empty(numbers.size, dtype=np.int64)
        place[numbers.ravel()] = np.arange(numbers.size)
        self._patches = points.Patches.around(metric, numbers.shape, *np.divmod(place[centre], numbers.shape[1]))
        self.index: Index = numbers[self._patches.row, self._patches.column].reshape(-1, 9).T
        self._x_axis_rad = geometry.x_axis_rad(self.index.ravel()).reshape(self.index.shape)
        self._inside = centre >= 0

    @classmethod
    def of_points(cls, geometry: GridGeometry, centre: Index) -> Self | None:
        """Return the patches around these points, or None if the grid has no rows and columns to differentiate."""
        numbers = geometry.numbers()
        return None if numbers is None or min(numbers.shape) < 2 else cls(geometry, numbers, centre)

    def blocks(
        self, aloft: Mapping[str, Mapping[float, Array]], at_ground: Mapping[str, Array], *, grid_relative: bool
    ) -> NDArray[Any] | None:
        """Return `grid_diagnostics` by time and site, or None if the fields are too few.

        Each field is an array (time, 9, site) of the values at `index`. Those aloft are keyed by pressure [hPa].
        On model levels the keys fall upward likewise, and `pressure_hpa` is one of the fields.
        """
        pressures = sorted(set.intersection(*(set(aloft.get(name, ())) for name in ALOFT)), reverse=True)
        if len(pressures) < 2:
            return None
        fields = {cf: np.stack([aloft[name][level] for level in pressures]) for name, cf in ALOFT.items()}
        if "pressure_hpa" in aloft:
            fields["air_pressure"] = 100 * np.stack([aloft["pressure_hpa"][level] for level in pressures])
        if grid_relative:
            winds = ALOFT["u_m_s"], ALOFT["v_m_s"]
            fields |= zip(winds, wind.turned(fields[winds[0]], fields[winds[1]], self._x_axis_rad), strict=True)
        fields |= {cf: factor * at_ground[name] for name, (cf, factor) in AT_GROUND.items() if name in at_ground}
        times, sites = fields["air_temperature"].shape[1], len(self._inside)
        fields = {name: each.swapaxes(-1, -2).reshape(*each.shape[:-3], -1, 3, 3) for name, each in fields.items()}
        fields.setdefault("air_pressure", 100 * np.array(pressures))
        diagnostics = self._patches.take(np.tile(np.arange(sites), times)).diagnostics(fields)
        return np.where(self._inside, points.pack(diagnostics).reshape(times, sites), "")
