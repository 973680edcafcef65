"""netCDF cubes on pressure levels, as ERA5, THREDDS servers and cfgrib write them."""

from collections.abc import Iterator

from sondecast.ingest.document import Document
from sondecast.ingest.formats.binary.netcdf_file import is_netcdf, open_dataset
from sondecast.ingest.formats.format import GRID, Format
from sondecast.ingest.grids import cube
from sondecast.models.soundings import Soundings


def recognises(document: Document) -> bool:
    if not is_netcdf(document):
        return False
    with open_dataset(document) as dataset:
        return cube.is_grid(dataset)


def parse(document: Document) -> Iterator[Soundings]:
    with open_dataset(document) as dataset:
        batches = list(cube.soundings(document, dataset))
    yield from batches


FORMAT = Format("netCDF grids", recognises, parse, GRID)
