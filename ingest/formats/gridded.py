"""Read model columns from grids on pressure levels: GRIB 1 and 2, and netCDF as ERA5, THREDDS and cfgrib write it."""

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


def _parse_grib(document: Document) -> Iterator[Soundings]:
    try:
        codes = require("eccodes", "eccodes")
    except SondecastError as error:
        raise document.error(f"is GRIB: {error}") from None
    _silence(codes)
    collection, fields_read = Collection(document), 0
    try:
        for message in messages(document):
            handle = codes.codes_new_from_message(message)
            try:
                collection.add(Field(codes, handle))
            finally:
                codes.codes_release(handle)
            fields_read += 1
    except SondecastError:
        raise
    except UnreadableGrid as error:
        raise document.error(f"field {fields_read + 1} is on {error}. Regrid it to latitude and longitude.") from None
    except (codes.CodesInternalError, ValueError, LookupError, OverflowError) as error:
        problem = f"the GRIB data is cut off or damaged at field {fields_read + 1}. Fetch or copy it again."
        raise document.error(problem) from error
    yield from collection.soundings()


@cache
def _silence(codes: ModuleType) -> IO[str]:
    """Stop ecCodes from printing the errors that it also raises. The cache keeps its log file open."""
    sink = Path(os.devnull).open("w")  # noqa: SIM115
    codes.codes_context_set_logging(sink)
    return sink


def _is_netcdf_grid(document: Document) -> bool:
    if not is_netcdf(document):
        return False
    with open_dataset(document) as dataset:
        return netcdf.is_grid(dataset)


def _parse_netcdf_grid(document: Document) -> Iterator[Soundings]:
    with open_dataset(document) as dataset:
        batches = list(netcdf.soundings(document, dataset))
    yield from batches


FORMATS = (
    Format("GRIB", _is_grib, _parse_grib, GRID),
    Format("netCDF grids", _is_netcdf_grid, _parse_netcdf_grid, GRID),
)
