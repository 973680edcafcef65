"""The places that the caller wants columns at, and the grid points that serve them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sondecast.ingest.document import Document
from sondecast.ingest.errors import ReadError
from sondecast.ingest.grids.meshes import GridGeometry, extent
from sondecast.ingest.hints import Location
from sondecast.models import wind
from sondecast.models.arrays import Array, Index, Mask


def wanted_sites(document: Document, mesh: GridGeometry) -> list[Location]:
    """The point given, else the sites given, else the grid's only point."""
    hints = document.hints
    if hints.latitude is not None and hints.longitude is not None:
        return [Location("", hints.latitude, hints.longitude)]
    if hints.latitude is None and hints.longitude is None:
        if hints.sites:
            return list(hints.sites)
        if mesh.latitude.size == 1:
            return [Location("", float(mesh.latitude[0]), float(mesh.longitude[0]))]
    raise document.error(f"is a model grid ({extent(mesh)}). Choose a point with --lat and --lon.")


def outside(document: Document, sites: list[Location], mesh: GridGeometry) -> ReadError:
    what = f"all {len(sites)} sites are" if sites[1:] else f"{sites[0].latitude:g}, {sites[0].longitude:g} is"
    return document.error(f"{what} outside the grid ({extent(mesh)}). Choose a point inside with --lat and --lon.")


@dataclass(frozen=True, eq=False)
class Points:
    """Each site's nearest grid point and its four neighbours, in the rows of a `Stencil`."""

    index: Index
    stencil: wind.Stencil

    @classmethod
    def on(cls, mesh: GridGeometry, sites: list[Location]) -> Self:
        latitude, longitude = np.array([(site.latitude, site.longitude) for site in sites], dtype=float).T
        real = (np.abs(latitude) <= 90) & np.isfinite(longitude)
        centre = np.full(len(sites), -1)
        centre[real] = mesh.nearest(latitude[real], longitude[real])
        index = np.where(centre < 0, -1, np.vstack([centre, mesh.neighbours(np.maximum(centre, 0))]))
        x_axis = mesh.x_axis_rad(np.maximum(index, 0).ravel()).reshape(index.shape)
        geometry = (mesh.latitude[index], mesh.longitude[index], x_axis)
        return cls(index, wind.Stencil(*(np.where(index < 0, np.nan, each) for each in geometry)))

    @property
    def inside(self) -> Mask:
        inside: Mask = self.index[0] >= 0
        return inside

    def wind(self, u_m_s: Array, v_m_s: Array, *, grid_relative: bool) -> tuple[Array, Array, Array]:
        """East wind, north wind and deformation [1/s] at the sites, from components of shape (..., 5, sites)."""
        if grid_relative:
            u_m_s, v_m_s = wind.turned(u_m_s, v_m_s, self.stencil.x_axis_rad)
        return u_m_s[..., 0, :], v_m_s[..., 0, :], wind.total_deformation_per_s(self.stencil, u_m_s, v_m_s)
