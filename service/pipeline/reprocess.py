"""Analysing stored soundings and rejects again, from their kept input, under the present science and settings."""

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


@dataclass
class ReprocessReport:
    """What became of the selected soundings and rejects."""

    current: int = 0
    recomputed: int = 0
    refused: Counter[str] = field(default_factory=Counter)
    """Soundings that have become rejects, by reason."""
    retried: StoreResult = field(default_factory=StoreResult)

    def __str__(self) -> str:
        """Such as `658 recomputed, 2 now rejected, 0 already up to date; 3 rejects tried again, 1 now stored`."""
        text = f"{self.recomputed} recomputed, {self.refused.total()} now rejected, {self.current} already up to date"
        if tried := self.retried.stored + self.retried.kept + self.retried.rejected:
            text += f"; {tried} {plural(tried, 'reject')} tried again, {self.retried.stored} now stored"
        return text + (f", {self.retried.kept} no better than what is stored" if self.retried.kept else "")


def reprocess(
    database: Database,
    settings: Settings,
    selection: Selection,
    *,
    everything: bool = False,
    progress: Callable[[int, int], None] = lambda done, due: None,
) -> ReprocessReport:
    """Recompute the selected soundings that are out of date (or `everything`), then retry the selected rejects."""
    pipeline, version = Pipeline(database, settings), None if everything else settings.analysis_version
    selected = inputs.count_outdated(database, selection, None)
    due = inputs.count_outdated(database, selection, version)
    report = ReprocessReport(current=max(selected - due, 0))
    # Listed first, so that what this run rejects is not tried twice.
    retries = inputs.reject_fingerprints(database, selection)
    for ids in inputs.outdated_soundings(database, selection, version):
        with _analysed(database, pipeline, partial(inputs.fetch, sounding_ids=ids)) as (connection, kept, delivery):
            if delivery:
                store.store_reanalysed(connection, delivery, [row.sounding_id for row in kept])
                report.recomputed += len(delivery.usable)
                report.refused.update(delivery.refused.values())
        progress(report.recomputed + report.refused.total(), due)
    for marks in retries:
        with _analysed(database, pipeline, partial(rejects.load, fingerprints=marks)) as (connection, before, delivery):
            if delivery:
                report.retried += store.retry_rejects(connection, delivery, before)
    return report


@contextmanager
def _analysed(
    database: Database, pipeline: Pipeline, fetch: Callable[[sa.Connection], list[Row]]
) -> Iterator[tuple[sa.Connection, list[Row], AnalysedBatch | None]]:
    """A transaction with the stations of these rows locked, the rows as they then are, and their analysis, if any.

    The analysis runs before any lock is taken, and again under the locks only if another writer has outdated it.
    """
    with database.reading() as connection:
        expected, catalogue = fetch(connection), load_catalogue(connection)
    delivery = _prepare(pipeline, expected, catalogue)
    headers = inputs.unpack([row.header for row in expected])
    with database.writing() as connection:
        lock_catalogue(connection, exclusive=False)
        catalogue = load_catalogue(connection)
        identified = identify(headers, catalogue)
        lock_stations(connection, identified.column("station_id"))
        rows = fetch(connection)
        if rows != expected or (delivery and inputs.station_digests(identified) != delivery.inputs["context"].tolist()):
            delivery = _prepare(pipeline, rows, catalogue)
        yield connection, rows, delivery


def _prepare(pipeline: Pipeline, rows: Sequence[Row], catalogue: StationCatalogue) -> AnalysedBatch | None:
    if not rows:
        return None
    delivery = pipeline.prepare(inputs.unpack([row.header for row in rows], [row.levels for row in rows]), catalogue)
    delivery.inputs["received_us"] = [row.received_us for row in rows]
    return delivery
