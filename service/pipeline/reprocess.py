"""Analyse stored soundings and rejects again from their stored input, with the current science and settings."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

import sqlalchemy as sa

from sondecast.db import inputs, rejects, store
from sondecast.db.database import Database, lock_catalogue, lock_stations
from sondecast.db.stations import load_catalogue
from sondecast.db.store import AnalysedBatch, StoreResult
from sondecast.models.selection import Selection
from sondecast.models.stations import StationCatalogue, identify
from sondecast.service.formatting import plural
from sondecast.service.pipeline.store import Pipeline
from sondecast.service.settings import Settings

Row = TypeVar("Row", inputs.StoredInput, rejects.Reject)

_log = logging.getLogger(__name__)

_PROGRESS_EVERY_S = 5


@dataclass
class ReprocessReport:
    """What happened to the selected soundings and rejects."""

    current: int = 0
    recomputed: int = 0
    refused: Counter[str] = field(default_factory=Counter)
    """The number of soundings that have become rejects, for each reason."""
    retried: StoreResult = field(default_factory=StoreResult)

    def __str__(self) -> str:
        """Return a summary such as `658 recomputed, 2 now rejected, 0 already up to date`."""
        text = f"{self.recomputed} recomputed, {self.refused.total()} now rejected, {self.current} already up to date"
        if tried := self.retried.stored + self.retried.kept + self.retried.rejected:
            text += f"; {tried} {plural(tried, 'reject')} tried again, {self.retried.stored} now stored"
        return text + (f", {self.retried.kept} no better than what is stored" if self.retried.kept else "")


def reprocess(
    database: Database, settings: Settings, selection: Selection, *, everything: bool = False
) -> ReprocessReport:
    """Recompute the selected soundings that are out of date (or `everything`), then retry the selected rejects."""
    pipeline, version = Pipeline(database, settings), None if everything else settings.analysis_version
    selected = inputs.count_outdated(database, selection, None)
    due = inputs.count_outdated(database, selection, version)
    report = ReprocessReport(current=max(selected - due, 0))
    # The rejects are listed first, so that a sounding that this run rejects is not analysed twice.
    retries = inputs.reject_fingerprints(database, selection)
    logged_at = time.monotonic()
    for ids in inputs.outdated_soundings(database, selection, version):
        with _analysed(database, pipeline, partial(inputs.fetch, sounding_ids=ids)) as (connection, rows, batch):
            if batch:
                store.store_reanalysed(connection, batch, [row.sounding_id for row in rows])
                report.recomputed += len(batch.usable)
                report.refused.update(batch.refused.values())
        if time.monotonic() - logged_at >= _PROGRESS_EVERY_S:
            _log.info("%d of %d %s done", report.recomputed + report.refused.total(), due, plural(due, "sounding"))
            logged_at = time.monotonic()
    for keys in retries:
        with _analysed(database, pipeline, partial(rejects.load, fingerprints=keys)) as (connection, rows, batch):
            if batch:
                report.retried += store.retry_rejects(connection, batch, rows)
    return report


@contextmanager
def _analysed(
    database: Database, pipeline: Pipeline, fetch: Callable[[sa.Connection], list[Row]]
) -> Iterator[tuple[sa.Connection, list[Row], AnalysedBatch | None]]:
    """Yield a transaction in which the rows' stations are locked, the current rows, and their analysis.

    The analysis runs before any lock is taken. It is repeated under the locks only if another writer has changed the
    rows or the catalogue.
    """
    with database.reading() as connection:
        expected, catalogue = fetch(connection), load_catalogue(connection)
    batch = _prepare(pipeline, expected, catalogue)
    headers = inputs.unpack([row.header for row in expected])
    with database.writing() as connection:
        lock_catalogue(connection, exclusive=False)
        catalogue = load_catalogue(connection)
        identified = identify(headers, catalogue)
        lock_stations(connection, identified.column("station_id"))
        rows = fetch(connection)
        if rows != expected or (batch and inputs.station_digests(identified) != batch.inputs["context"].tolist()):
            batch = _prepare(pipeline, rows, catalogue)
        yield connection, rows, batch


def _prepare(pipeline: Pipeline, rows: Sequence[Row], catalogue: StationCatalogue) -> AnalysedBatch | None:
    if not rows:
        return None
    batch = pipeline.prepare(inputs.unpack([row.header for row in rows], [row.levels for row in rows]), catalogue)
    batch.inputs["received_us"] = [row.received_us for row in rows]
    return batch
