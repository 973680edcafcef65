"""What a backfill needs of the place that it loads."""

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
    from sondecast.service.backfill.batches import Input

PreparedBatch = Any
"""A batch as one target's preparer leaves it for the same target's writer."""

Preparer = Callable[[Soundings, StationCatalogue, Settings], PreparedBatch]

Writer = Callable[[str, PreparedBatch], StoreResult]
"""Writes a batch of some name. Writing it twice, in whole or in part, does no harm."""


class Sink(Protocol):
    """Batches are begun and settled by this process, in order. In between, one may be written by any process."""

    @property
    def catalogue(self) -> StationCatalogue: ...

    @property
    def preparer(self) -> Preparer:
        """The analysis, which can be sent to workers."""

    @property
    def remote_writer(self) -> Writer | None:
        """One that can be sent to workers; none if this process has to do the writing."""

    def write(self, name: str, prepared: PreparedBatch) -> StoreResult: ...

    def begin(self, name: str) -> None: ...

    def settle(self, name: str, written: StoreResult | None, bookmarks: Mapping[str, str]) -> StoreResult:
        """Keep the bookmarks, and say what finally became of the batch. Nothing is `written` of an empty one."""

    def bookmarks(self) -> Mapping[str, str]: ...

    def record_failure(self, item: "Input", reason: str) -> None: ...

    def igra_client(self, say: Callable[[str], None]) -> "Client": ...

    def refresh_list(self, client: "Client", *, patient: bool) -> None:
        """Download IGRA's station list, unless a recent one is at hand."""


# A database as the target of a backfill.


if TYPE_CHECKING:
    from sondecast.ingest.sources.client import Client

_KIND = "backfill"


class DatabaseSink:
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
        """A batch is one transaction, so an interrupted one leaves nothing to clear away."""

    def settle(self, name: str, written: StoreResult | None, bookmarks: Mapping[str, str]) -> StoreResult:
        with self._database.writing() as connection:
            for key, text in bookmarks.items():
                state.put(connection, _KIND, key, text)
        return written or StoreResult()

    def bookmarks(self) -> Mapping[str, str]:
        with self._database.reading() as connection:
            return state.every(connection, _KIND)

    def record_failure(self, item: Input, reason: str) -> None:
        source = "igra" if item.station_id else "file"
        record_reject(self._database, source=source, reason=reason, station_id=item.station_id)

    def igra_client(self, say: Callable[[str], None]) -> "Client":
        from sondecast.service.pipeline.sources import client

        return client("igra", self._settings, self._database, say)

    def refresh_list(self, client: "Client", *, patient: bool) -> None:
        from sondecast.service.pipeline.sources import refresh_list, stale_lists

        if client.name in stale_lists(self._database, self._settings.run.catalogue_max_age_days, datetime.now(UTC)):
            refresh_list(self._pipeline, client, patient=patient)


def _store(settings: Settings, name: str, prepared: Prepared) -> StoreResult:
    # Opened for each batch, so that a cluster that lives on is left holding no connection.
    with Database.open(settings.db, create=False) as database:
        return Pipeline(database, settings).store(prepared)
