"""Analyse the batches of a backfill, in this process or on a Dask cluster."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sondecast.db.store import StoreResult
from sondecast.ingest.formats.base import LazyBatch
from sondecast.models.soundings import Soundings
from sondecast.models.stations import StationCatalogue
from sondecast.service.backfill.sinks import PreparedBatch, Preparer, Writer
from sondecast.service.pipeline import cluster
from sondecast.service.settings import Settings

PendingResult = Callable[[], StoreResult | PreparedBatch | None]
"""Waits for a batch. Returns its counts if a worker wrote it, else the batch to write, or None if it is empty."""


@dataclass(frozen=True)
class Task:
    """Everything that a worker needs, so that its own files and environment do not affect the results."""

    name: str
    soundings: Sequence[LazyBatch]
    catalogue: StationCatalogue
    settings: Settings
    preparer: Preparer
    writer: Writer | None

    def prepared(self) -> PreparedBatch | None:
        """Read and analyse the soundings. Return None if none of them is selected."""
        raw = Soundings.concat([lazy.read() for lazy in self.soundings])
        return self.preparer(raw, self.catalogue, self.settings) if len(raw) else None


class ThisProcess:
    """Analyses each batch in the calling thread."""

    in_flight = 2

    def start(self, task: Task) -> PendingResult:
        future: Future[PreparedBatch | None] = Future()
        try:
            future.set_result(task.prepared())
        except Exception as error:  # It is raised when the result is asked for, as a worker's error is.
            future.set_exception(error)
        return future.result

    def stop(self) -> None:
        """Do nothing, because no work runs in the background."""


class Cluster:
    """Sends each batch to a Dask worker."""

    def __init__(self, client: Any) -> None:
        self._client = client

    @property
    def in_flight(self) -> int:
        """How many batches to keep started so that no worker is idle. The number of workers can change."""
        return 2 + 2 * int(sum(self._client.nthreads().values()))

    def start(self, task: Task) -> PendingResult:
        return partial(cluster.result, cluster.submit(self._client, _work, task, task.settings.analysis_version))

    def stop(self) -> None:
        """Close the client, which ends every wait for a result."""
        self._client.close()


@contextmanager
def start_workers(count: int | None, scheduler: str | None) -> Iterator[ThisProcess | Cluster]:
    """Start `count` local worker processes, or connect to a scheduler. With neither, use this process."""
    if not count and not scheduler:
        yield ThisProcess()
        return
    with cluster.connect(count, scheduler, preload=["sondecast.service.backfill.preload"]) as client:
        yield Cluster(client)


def _work(pickled: NDArray[np.uint8], version: str) -> PreparedBatch | StoreResult | None:
    task: Task = pickle.loads(pickled.data)
    cluster.check_version(task.settings.analysis_version, version)
    prepared = task.prepared()
    return task.writer(task.name, prepared) if task.writer and prepared else prepared
