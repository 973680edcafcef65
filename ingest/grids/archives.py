"""Join the members of an archive that hold one model grid.

The Copernicus data store delivers the pressure levels and the surface fields of one request as separate files in a zip.
"""

import io
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

from sondecast.ingest.document import Document, documents
from sondecast.ingest.errors import ReadError
from sondecast.ingest.grids import cf, grib, netcdf, wrf
from sondecast.ingest.parsing.native import is_netcdf, open_dataset
from sondecast.models.soundings import Soundings

if TYPE_CHECKING:
    import xarray as xr

_LARGEST_HELD_BYTES = 10**9


class SurfaceMembers:
    """The members of an archive that hold only surface fields. `joined` names those that a grid has taken."""

    def __init__(self, content: Path | bytes, name: str) -> None:
        self._content, self._name = content, name
        self.joined: set[str] = set()

    def soundings(self, document: Document) -> list[Soundings] | None:
        """Return the soundings of a member with its surface fields, or None if it must be read by itself."""
        if is_netcdf(document):
            return self._netcdf_soundings(document) if self._others(document) else None
        return self._grib_soundings(document) if grib.is_grib(document) else None

    def _others(self, document: Document) -> list[Document]:
        if any(member.name == document.name for member in self._members):
            return []
        return [member for member in self._members if is_netcdf(member) == is_netcdf(document)]

    @cached_property
    def _members(self) -> list[Document]:
        """Return the members of surface fields, in memory, because the archive is closed after its last member."""
        if isinstance(self._content, Path) and not self._content.is_file():  # A pipe cannot be read twice.
            return []
        found, room = [], _LARGEST_HELD_BYTES
        for member in documents(self._content, self._name):
            with suppress(ReadError):  # The member is reported when its own turn comes.
                if _has_only_surface(member) and len(content := b"".join(member.chunks())) <= room:
                    room -= len(content)
                    found.append(replace(member, open=partial(io.BytesIO, content)))
        return found

    def _netcdf_soundings(self, document: Document) -> list[Soundings] | None:
        taken = set()
        with ExitStack() as files:
            dataset = files.enter_context(open_dataset(document))
            if not netcdf.is_grid(dataset) or wrf.is_wrf(dataset):
                return None
            for member in self._others(document):
                if added := _surface_variables(dataset, files.enter_context(open_dataset(member))):
                    dataset = dataset.assign(added)
                    taken.add(member.name)
            batches = list(netcdf.soundings(document, dataset))
        self.joined |= taken
        return batches

    def _grib_soundings(self, document: Document) -> list[Soundings] | None:
        others = self._others(document)
        if not others or "pressure" not in _grib_verticals(document):
            return None
        collection, taken = grib.Collection(document), set()
        with grib.grib_errors(document):
            for field in grib.fields(document):
                collection.add(field)
        for member in others:
            with grib.grib_errors(member):
                for field in filter(collection.belongs, grib.fields(member)):
                    collection.add(field)
                    taken.add(member.name)
        batches = list(collection.soundings())
        self.joined |= taken
        return batches


def _grib_verticals(document: Document) -> Iterator[str]:
    with grib.grib_errors(document):
        yield from (found[1] for field in grib.fields(document) if (found := field.grid_quantity()))


def _has_only_surface(document: Document) -> bool:
    if not is_netcdf(document):
        return grib.is_grib(document) and all(vertical == "surface" for vertical in _grib_verticals(document))
    with open_dataset(document) as dataset:
        on_levels = any(cf.pressure_axis(dataset, each) is not None for each in dataset.data_vars.values())
        return netcdf.is_grid(dataset) and not on_levels


def _surface_variables(grid: "xr.Dataset", surface: "xr.Dataset") -> "dict[str, xr.Variable]":
    """Return the surface variables at the grid's times. There are none if its place, time or run is another."""
    times = {}
    for name, own in surface.coords.items():
        if name in surface.indexes and name in grid.indexes and own.dtype.kind == "M":
            if not surface.indexes[name].is_unique or not surface.indexes[name].isin(grid.indexes[name]).any():
                return {}
            times[name] = grid.indexes[name]
        elif name in surface.dims or own.ndim == 2 or (own.ndim == 0 and own.dtype.kind in "Mm"):
            if name not in grid.coords or not own.variable.equals(grid[name].variable):
                return {}
        elif own.ndim == 0 and name in grid.coords and not (grid[name] == own.variable).all():  # another member
            return {}
    if any(grid.sizes.get(dim) != size for dim, size in surface.sizes.items() if dim not in times):
        return {}
    variables = {}
    for name, variable in surface.reindex(times).data_vars.items():
        # ECMWF's z is the geopotential both aloft and at the ground.
        is_aloft = name in grid and cf.pressure_axis(grid, grid[name]) is not None
        if (key := f"{name}_surface" if is_aloft else str(name)) not in grid:
            variables[key] = variable.variable
    return variables
