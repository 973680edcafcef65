"""Who analyses the batches: this process, or a Dask cluster."""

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

Result = Callable[[], StoreResult | PreparedBatch | None]
"""Waits for a batch: its outcome if a worker has written it, else what is to be written, if anything."""

_CONNECT_S = 10
_LOCAL = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    # Dask's default hands every large array back to the system, to be faulted in again for the next.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


@dataclass(frozen=True)
class Task:
    """All that a worker needs, so that neither its files nor its environment have any say."""

    name: str
    soundings: Sequence[LazyBatch]
    catalogue: StationCatalogue
    settings: Settings
    preparer: Preparer
    writer: Writer | None

    def prepared(self) -> PreparedBatch | None:
        """None if the selection leaves nothing."""
        raw = Soundings.concat([pending.read() for pending in self.soundings])
        return self.preparer(raw, self.catalogue, self.settings) if len(raw) else None


class ThisProcess:
    in_flight = 2

    def start(self, task: Task) -> Result:
        future: Future[PreparedBatch | None] = Future()
        try:
            future.set_result(task.prepared())
        except Exception as error:  # It comes in its turn, as a worker's would.
            future.set_exception(error)
        return future.result

    def stop(self) -> None:
        """Nothing runs unless `start` is running."""


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client

    @property
    def in_flight(self) -> int:
        """Enough that no worker waits for its next batch. Workers may come and go."""
        return 2 + 2 * int(sum(self._client.nthreads().values()))

    def start(self, task: Task) -> Result:
        # The batch is part of the task, not scattered, so the scheduler still has it if its worker dies.
        # As an array it passes through Dask without being copied at each step.
        parcel = np.frombuffer(pickle.dumps(task, pickle.HIGHEST_PROTOCOL), np.uint8)
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # that the task is large
            future = self._client.submit(
                _work, parcel, task.settings.analysis_version, key=f"backfill-{uuid.uuid4().hex}"
            )

        def result() -> PreparedBatch | StoreResult | None:
            try:
                answer: PreparedBatch | StoreResult | None = future.result()
            except require("distributed.client", "dask").FutureCancelledError:
                raise UserError("the cluster has gone. Run the same command again to carry on.") from None
            except ImportError as error:
                raise UserError(f"a worker lacks {error.name}. Install sondecast there as it is here.") from None
            return answer

        return result

    def stop(self) -> None:
        """Ends every wait for a result."""
        self._client.close()


@contextmanager
def engaged(count: int | None, scheduler: str | None, say: Callable[[str], None]) -> Iterator[ThisProcess | Cluster]:
    """So many local worker processes, or the cluster at an address, or neither."""
    if not count and not scheduler:
        yield ThisProcess()
        return
    distributed = require("distributed", "dask")
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        address = _checked(scheduler) if scheduler else _local(stack, distributed, count)
        try:
            client = stack.enter_context(distributed.Client(address, timeout=_CONNECT_S, set_as_default=False))
        except OSError:
            raise UserError(f"no Dask scheduler answers at {address}. Check that it is running.") from None
        if not client.nthreads():
            say(f"the scheduler at {scheduler} has no workers yet: waiting for one")
        yield Cluster(client)


def _checked(address: str) -> str:
    if not re.fullmatch(r"((tcp|tls|wss?)://)?(\[[\w:.%]+\]|[\w.-]+):\d{1,5}", address):
        raise UsageError(f"--scheduler {address} is not an address such as tcp://10.0.0.5:8786")
    return address


def _local(stack: ExitStack, distributed: Any, count: int | None) -> Any:
    stack.enter_context(require("dask.config", "dask").set(_LOCAL))
    with _holding_interrupts():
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
def _holding_interrupts() -> Iterator[None]:
    """Ctrl-C waits for the end. Processes started meanwhile never hear it, so this one can stop them quietly."""
    if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
        yield
        return
    resource_tracker.ensure_running()  # Starting it would unblock the signal.
    heard = []
    handler = signal.signal(signal.SIGINT, lambda *_: heard.append(True))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
    if heard:
        signal.raise_signal(signal.SIGINT)


def _work(parcel: NDArray[np.uint8], version: str) -> PreparedBatch | StoreResult | None:
    task: Task = pickle.loads(parcel.data)
    if task.settings.analysis_version != version:
        raise UserError("a worker has another version of sondecast. Install the same one everywhere.")
    prepared = task.prepared()
    return task.writer(task.name, prepared) if task.writer and prepared else prepared
