"""From a file or a reply to soundings."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sondecast.ingest import formats
from sondecast.ingest.document import documents
from sondecast.ingest.errors import NoSoundings, ReadError
from sondecast.ingest.formats import dataframe
from sondecast.ingest.formats.base import LazyBatch
from sondecast.ingest.options import Collisions, Location, ReadOptions, apply_options, naming_arguments
from sondecast.ingest.quality import quality_control
from sondecast.models.batches import split
from sondecast.models.soundings import Soundings
from sondecast.models.stations import identify

if TYPE_CHECKING:
    import xarray as xr


_NO_OPTIONS = ReadOptions()


def read(
    source: "str | os.PathLike[str] | bytes | pd.DataFrame | xr.Dataset",
    *,
    station: str | None = None,
    time: datetime | str | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    elevation_m: float | None = None,
    u_star_m_s: float | None = None,
    heat_flux_k_m_s: float | None = None,
    z0_m: float | None = None,
    sites: Sequence[tuple[str, float, float]] = (),
    wind_unit: str | None = None,
    height_unit: str | None = None,
    pressure_unit: str | None = None,
    temperature_unit: str | None = None,
    date_order: str | None = None,
) -> Soundings:
    """Every sounding of a file, (its path or its content), a DataFrame or a Dataset, after quality control.

    The keywords supply or override what the file says; `time` is the valid time, in UTC unless it has a zone.
    The units and `date_order` settle only what a table leaves open. `sites`, each an id, a latitude and a longitude,
    are where columns are drawn from a grid.
    A damaged sounding is kept with its `reject_reason`. Raises ReadError if the file as a whole cannot be read.
    """
    when = datetime.fromisoformat(time) if isinstance(time, str) else time
    options = ReadOptions(
        station,
        when,
        latitude,
        longitude,
        elevation_m,
        u_star_m_s,
        heat_flux_k_m_s,
        z0_m,
        [Location(*site) for site in sites],
        wind_unit=wind_unit,
        height_unit=height_unit,
        pressure_unit=pressure_unit,
        temperature_unit=temperature_unit,
        date_order=date_order,
    )
    with naming_arguments():
        batches = [quality_control(identify(raw)) for raw in raw_batches(source, options=options, check_first=False)]
    return Soundings.concat(batches or [quality_control(Soundings.build([], {}))])


def raw_batches(
    source: "str | os.PathLike[str] | bytes | pd.DataFrame | xr.Dataset",
    *,
    name: str | None = None,
    options: ReadOptions = _NO_OPTIONS,
    check_first: bool = True,
) -> Iterator[Soundings]:
    """The soundings as reported, whole, in batches of about 100,000 levels.

    A fault far into a long file is raised when it is reached, after the batches before it. But a wrong checksum
    puts every batch in doubt, so that is looked for first, unless the caller waits for the last batch anyway.
    """
    if isinstance(source, str | os.PathLike | bytes):
        content = source if isinstance(source, bytes) else Path(source)
        name = name or ("data" if isinstance(content, bytes) else str(content))
        parsed = ((stem, pending.read()) for stem, pending in _pending(content, name, options, check_first))
    elif isinstance(source, pd.DataFrame):
        name = name or "DataFrame"
        parsed = (("data", batch) for batch in dataframe.from_frame(source, name, options))
    elif hasattr(source, "data_vars"):
        name = name or "Dataset"
        parsed = (("data", batch) for batch in dataframe.from_dataset(source, name, options))
    else:
        raise TypeError(f"cannot read a {type(source).__name__}. Give a path, bytes, a DataFrame or a Dataset.")
    collisions = Collisions(name, options)
    for stem, batch in parsed:
        hinted = _named(apply_options(batch, options), stem)
        collisions.check(_named(batch, stem), hinted)
        yield from split(hinted)


def lazy_batches(
    content: Path | bytes, name: str, sites: Sequence[Location] = (), *, check_first: bool = True
) -> Iterator[LazyBatch]:
    """The soundings of `raw_batches`, left unparsed where the format allows."""
    for stem, pending in _pending(content, name, ReadOptions(sites=sites), check_first):
        yield pending.then(partial(_named, stem=stem))


def _pending(
    content: Path | bytes, name: str, options: ReadOptions, check_first: bool
) -> Iterator[tuple[str, LazyBatch]]:
    """Each batch with its file's stem. In an archive with something readable, a bad member is one rejected sounding."""
    failures: list[tuple[str, ReadError]] = []
    members, found = 0, False
    for document in documents(content, name):
        members += 1
        # The fault of one member among several is not raised, so even a caller that waits would not learn of it.
        checked = document.path is None and (check_first or document.name != name)
        try:
            for batch in formats.parse(replace(document, options=options, check_first=checked)):
                found = True
                yield document.stem, batch
        except ReadError as error:
            failures.append((document.stem, error))
    faults = [(stem, error) for stem, error in failures if not isinstance(error, NoSoundings)]
    if failures and (members == 1 or not found):
        raise (faults or failures)[0][1]
    for stem, fault in faults:
        yield stem, LazyBatch.from_soundings(Soundings.build([0], {}, source="archive", reject_reason=str(fault)))


def _named(batch: Soundings, stem: str) -> Soundings:
    ids = batch.column("station_id")
    unknown = (ids == "") & np.isnan(batch.column("latitude") + batch.column("longitude"))
    return batch.assign(station_id=np.where(unknown, stem, ids)) if unknown.any() else batch
