"""Analyse the batches of a backfill, in this process or on a Dask cluster."""

import logging
import pickle
import re
import signal
import sys
import tempfile
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from multiprocessing import resource_tracker
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sondecast.db.store import StoreResult
from sondecast.ingest.formats.base import LazyBatch
from sondecast.models.errors import require
from sondecast.models.soundings import Soundings
from sondecast.models.stations import StationCatalogue
from sondecast.service.backfill.sinks import PreparedBatch, Preparer, Writer
from sondecast.service.errors import UsageError, UserError
from sondecast.service.settings import Settings

PendingResult = Callable[[], StoreResult | PreparedBatch | None]
"""Waits for a batch. Returns its counts if a worker wrote it, else the batch to write, or None if it is empty."""

_log = logging.getLogger(__name__)

_CONNECT_S = 10
_LOCAL_CONFIG = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    # By default Dask returns each large array's memory to the system, and getting it back is slow.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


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
        # The batch is part of the task, not scattered, so the scheduler still has it if its worker dies.
        # As an array it passes through Dask without being copied at each step.
        pickled = np.frombuffer(pickle.dumps(task, pickle.HIGHEST_PROTOCOL), np.uint8)
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # Dask warns that the task is large.
            future = self._client.submit(
                _work, pickled, task.settings.analysis_version, key=f"backfill-{uuid.uuid4().hex}"
            )

        def result() -> PreparedBatch | StoreResult | None:
            try:
                answer: PreparedBatch | StoreResult | None = future.result()
            except require("distributed.client", "dask").FutureCancelledError:
                raise UserError(
                    "the connection to the cluster was lost. Run the same command again to resume."
                ) from None
            except ImportError as error:
                raise UserError(
                    f"a worker cannot import {error.name}. Install sondecast there with the same extras."
                ) from None
            return answer

        return result

    def stop(self) -> None:
        """Close the client, which ends every wait for a result."""
        self._client.close()


@contextmanager
def start_workers(count: int | None, scheduler: str | None) -> Iterator[ThisProcess | Cluster]:
    """Start `count` local worker processes, or connect to a scheduler. With neither, use this process."""
    if not count and not scheduler:
        yield ThisProcess()
        return
    distributed = require("distributed", "dask")
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        address = _checked_address(scheduler) if scheduler else _start_local_cluster(stack, distributed, count)
        try:
            client = stack.enter_context(distributed.Client(address, timeout=_CONNECT_S, set_as_default=False))
        except OSError:
            raise UserError(f"no Dask scheduler answers at {address}. Check that it is running.") from None
        if not client.nthreads():
            _log.warning("the scheduler at %s has no workers yet: waiting for one", scheduler)
        yield Cluster(client)


def _checked_address(address: str) -> str:
    if not re.fullmatch(r"((tcp|tls|wss?)://)?(\[[\w:.%]+\]|[\w.-]+):\d{1,5}", address):
        raise UsageError(f"--scheduler {address} is not an address such as tcp://10.0.0.5:8786")
    return address


def _start_local_cluster(stack: ExitStack, distributed: Any, count: int | None) -> Any:
    stack.enter_context(require("dask.config", "dask").set(_LOCAL_CONFIG))
    with _deferring_interrupts():
        return stack.enter_context(
            distributed.LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                # Even with no dashboard, a scheduler serves HTTP, by default on a fixed port.
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                memory_limit=0,
                preload=["sondecast.service.backfill.preload"],
                silence_logs=logging.CRITICAL,
                local_directory=stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)),
            )
        )


@contextmanager
def _deferring_interrupts() -> Iterator[None]:
    """Delay Ctrl-C until the block ends.

    Processes started in the block never receive it, so this process can stop them without tracebacks.
    """
    if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
        yield
        return
    resource_tracker.ensure_running()  # Starting it would unblock the signal.
    received = []
    handler = signal.signal(signal.SIGINT, lambda *_: received.append(True))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
    if received:
        signal.raise_signal(signal.SIGINT)


def _work(pickled: NDArray[np.uint8], version: str) -> PreparedBatch | StoreResult | None:
    task: Task = pickle.loads(pickled.data)
    if task.settings.analysis_version != version:
        raise UserError("a worker has another version of sondecast. Install the same one everywhere.")
    prepared = task.prepared()
    return task.writer(task.name, prepared) if task.writer and prepared else prepared
