"""Define what a backfill needs from its destination, and provide that for a database."""

from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

from sondecast.db import state
from sondecast.db.database import Database
from sondecast.db.rejects import record_reject
from sondecast.db.store import StoreResult
from sondecast.models.soundings import Soundings
from sondecast.models.stations import StationCatalogue
from sondecast.service.backfill.batches import Input
from sondecast.service.pipeline.prepare import Prepared, prepare_batch
from sondecast.service.pipeline.store import Pipeline
from sondecast.service.settings import Settings

if TYPE_CHECKING:
    from sondecast.ingest.sources.client import Client


_KIND = "backfill"

PreparedBatch = Any
"""What a sink's preparer returns and the same sink's writer accepts."""

Preparer = Callable[[Soundings, StationCatalogue, Settings], PreparedBatch]

Writer = Callable[[str, PreparedBatch], StoreResult]
"""Writes a named batch. It is safe to write the same batch again, even after a partial write."""


class Sink(Protocol):
    """The destination of a backfill. This process begins and commits batches in order; any process may write them."""

    @property
    def catalogue(self) -> StationCatalogue: ...

    @property
    def preparer(self) -> Preparer:
        """The function that analyses a batch. It can be sent to workers."""

    @property
    def remote_writer(self) -> Writer | None:
        """A writer that can be sent to workers, or None if only this process can write."""

    def write(self, name: str, prepared: PreparedBatch) -> StoreResult: ...

    def begin(self, name: str) -> None: ...

    def commit(self, name: str, written: StoreResult | None, checkpoints: Mapping[str, str]) -> StoreResult:
        """Save the checkpoints and return the batch's final counts. `written` is None if nothing was written."""

    def checkpoints(self) -> Mapping[str, str]: ...

    def record_failure(self, item: Input, reason: str) -> None: ...

    def igra_client(self) -> "Client": ...

    def refresh_list(self, client: "Client", *, retry: bool) -> None:
        """Download IGRA's station list, unless a recent copy is stored."""


class DatabaseSink:
    """Loads batches into a database. On PostgreSQL the workers write; on SQLite only this process does."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database, self._settings = database, settings
        self._pipeline = Pipeline(database, settings)

    @property
    def catalogue(self) -> StationCatalogue:
        return self._pipeline.catalogue

    @property
    def preparer(self) -> Preparer:
        return prepare_batch

    @property
    def remote_writer(self) -> Writer | None:
        return None if self._database.path else partial(_store, self._settings)

    def write(self, name: str, prepared: Prepared) -> StoreResult:
        return self._pipeline.store(prepared)

    def begin(self, name: str) -> None:
        """Do nothing: a batch is one transaction, so an interruption leaves nothing to clean up."""

    def commit(self, name: str, written: StoreResult | None, checkpoints: Mapping[str, str]) -> StoreResult:
        with self._database.writing() as connection:
            for key, text in checkpoints.items():
                state.put(connection, _KIND, key, text)
        return written or StoreResult()

    def checkpoints(self) -> Mapping[str, str]:
        with self._database.reading() as connection:
            return state.every(connection, _KIND)

    def record_failure(self, item: Input, reason: str) -> None:
        source, file = ("igra", "") if item.station_id else ("file", item.label)
        record_reject(self._database, source=source, reason=reason, station_id=item.station_id, file=file)

    def igra_client(self) -> "Client":
        from sondecast.service.pipeline.sources import client

        return client("igra", self._settings, self._database)

    def refresh_list(self, client: "Client", *, retry: bool) -> None:
        from sondecast.service.pipeline.sources import refresh_list, stale_lists

        if client.name in stale_lists(self._database, self._settings.run.catalogue_max_age_days, datetime.now(UTC)):
            refresh_list(self._pipeline, client, retry=retry)


def _store(settings: Settings, name: str, prepared: Prepared) -> StoreResult:
    # The database is opened for each batch, so that a long-lived cluster keeps no connection afterwards.
    with Database.open(settings.db, create=False) as database:
        return Pipeline(database, settings).store(prepared)
