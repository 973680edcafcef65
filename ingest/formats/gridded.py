"""Read columns from model grids: GRIB 1 and 2, WRF output, and netCDF as ERA5, THREDDS and cfgrib write it.

`grids.dataset` is imported only when it is needed, because it loads xarray.
"""

from collections.abc import Iterator
from pathlib import Path

from sondecast.ingest.document import Document, documents
from sondecast.ingest.formats.base import GRID, Format
from sondecast.ingest.grids import grib, inventory
from sondecast.ingest.grids.grib import is_grib
from sondecast.ingest.parsing.native import check_eccodes, is_netcdf, open_dataset
from sondecast.models.errors import SondecastError
from sondecast.models.soundings import Soundings


def may_hold_fields(file: Path) -> bool:
    """Return whether a file is GRIB or netCDF, judged only by its first bytes."""
    try:
        document = next(documents(file, str(file)), None) if file.is_file() else None
        return document is not None and (is_netcdf(document) or is_grib(document))
    except SondecastError:
        return False


def _parse_grib(document: Document) -> Iterator[Soundings]:
    check_eccodes(document, "GRIB")
    collection = grib.Collection(document)
    fields_read, kinds = 0, set()
    with grib.grib_errors(document, lambda: fields_read + 1):
        for field in grib.fields(document):
            collection.add(field)
            if "pressure" not in kinds and (found := field.grid_quantity()):
                kinds.add(found[1])
            fields_read += 1
    if "model" in kinds and "pressure" not in kinds:
        from sondecast.ingest.grids.dataset import model_level_soundings

        yield from model_level_soundings(document, list(inventory.grib_fields(document, {})), "grib")
    else:
        yield from collection.soundings()


def _is_netcdf_grid(document: Document) -> bool:
    if not is_netcdf(document):
        return False
    from sondecast.ingest.grids.dataset import is_grid

    with open_dataset(document) as dataset:
        return is_grid(dataset)


def _parse_netcdf_grid(document: Document) -> Iterator[Soundings]:
    from sondecast.ingest.grids.dataset import netcdf_soundings

    with open_dataset(document) as dataset:
        batches = list(netcdf_soundings(document, dataset))
    yield from batches


FORMATS = (
    Format("GRIB", is_grib, _parse_grib, GRID),
    Format("netCDF grids", _is_netcdf_grid, _parse_netcdf_grid, GRID),
)
