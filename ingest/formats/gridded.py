"""GRIB editions 1 and 2: columns from a model's pressure levels."""

import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import IO

from sondecast.ingest.document import Document
from sondecast.ingest.formats.base import GRID, Format
from sondecast.ingest.grids import netcdf
from sondecast.ingest.grids.grib import START, Collection, messages
from sondecast.ingest.grids.grib_fields import Field, UnreadableGrid
from sondecast.ingest.parsing.native import is_netcdf, open_dataset
from sondecast.models.errors import SondecastError, require
from sondecast.models.soundings import Soundings

_LONGEST_PREAMBLE_BYTES = 1024


def _is_grib(document: Document) -> bool:
    return bool(START.search(document.head, 0, _LONGEST_PREAMBLE_BYTES)) and not is_netcdf(document)


def parse_grib(document: Document) -> Iterator[Soundings]:
    try:
        codes = require("eccodes", "eccodes")
    except SondecastError as error:
        raise document.error(f"is GRIB: {error}") from None
    _silence(codes)
    collection, sound = Collection(document), 0
    try:
        for message in messages(document):
            handle = codes.codes_new_from_message(message)
            try:
                collection.add(Field(codes, handle))
            finally:
                codes.codes_release(handle)
            sound += 1
    except SondecastError:
        raise
    except UnreadableGrid as error:
        raise document.error(f"field {sound + 1} is on {error}. Regrid it to latitude and longitude.") from None
    except (codes.CodesInternalError, ValueError, LookupError, OverflowError) as error:
        problem = f"the GRIB data is cut off or damaged at field {sound + 1}. Fetch or copy it again."
        raise document.error(problem) from error
    yield from collection.soundings()


@cache
def _silence(codes: ModuleType) -> IO[str]:
    """ecCodes prints what it also raises. The cache keeps open the file that it now writes to."""
    sink = Path(os.devnull).open("w")  # noqa: SIM115
    codes.codes_context_set_logging(sink)
    return sink


_GRIB = Format("GRIB", _is_grib, parse_grib, GRID)


# netCDF cubes on pressure levels, as ERA5, THREDDS servers and cfgrib write them.


def _is_netcdf_grid(document: Document) -> bool:
    if not is_netcdf(document):
        return False
    with open_dataset(document) as dataset:
        return netcdf.is_grid(dataset)


def _parse_netcdf_grid(document: Document) -> Iterator[Soundings]:
    with open_dataset(document) as dataset:
        batches = list(netcdf.soundings(document, dataset))
    yield from batches


_NETCDF_GRID = Format("netCDF grids", _is_netcdf_grid, _parse_netcdf_grid, GRID)

FORMATS = (_GRIB, _NETCDF_GRID)
