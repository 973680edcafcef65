"""What a backfill needs of the place that it loads."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Protocol

from sondecast.db.store import StoreResult
from sondecast.models.soundings import Soundings
from sondecast.models.stations import StationCatalogue
from sondecast.service.settings import Settings

if TYPE_CHECKING:
    from sondecast.ingest.sources.client import Client
    from sondecast.service.backfill.items import Input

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
