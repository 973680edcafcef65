"""netCDF cubes on pressure levels, as ERA5, THREDDS servers and cfgrib write them."""

from collections.abc import Iterator

from sondecast.ingest.document import Document
from sondecast.ingest.formats.binary.netcdf_file import is_netcdf, open_dataset
from sondecast.ingest.formats.format import GRID, Format
from sondecast.ingest.grids import cube
from sondecast.models.soundings import Soundings


def _is_netcdf_grid(document: Document) -> bool:
    if not is_netcdf(document):
        return False
    with open_dataset(document) as dataset:
        return cube.is_grid(dataset)


def _parse_netcdf_grid(document: Document) -> Iterator[Soundings]:
    with open_dataset(document) as dataset:
        batches = list(cube.soundings(document, dataset))
    yield from batches


_NETCDF_GRID = Format("netCDF grids", _is_netcdf_grid, _parse_netcdf_grid, GRID)
