"""Start or join a Dask cluster, and send work to it. A backfill and the leads of a model run both use this."""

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
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sondecast.models.errors import require
from sondecast.service.errors import UsageError, UserError

_log = logging.getLogger(__name__)

_CONNECT_S = 10
_LOCAL_CONFIG = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    # By default Dask returns each large array's memory to the system, and getting it back is slow.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


@contextmanager
def connect(count: int | None, scheduler: str | None, preload: Sequence[str] = ()) -> Iterator[Any]:
    """Yield a Dask client of the scheduler, or else of `count` local workers that first import `preload`."""
    distributed = require("distributed", "dask")
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        address = _checked_address(scheduler) if scheduler else _start_local_cluster(stack, distributed, count, preload)
        try:
            client = stack.enter_context(distributed.Client(address, timeout=_CONNECT_S, set_as_default=False))
        except OSError:
            raise UserError(f"no Dask scheduler answers at {address}. Check that it is running.") from None
        if not client.nthreads():
            _log.warning("the scheduler at %s has no workers yet: waiting for one", scheduler)
        yield client


def submit(client: Any, work: Callable[[NDArray[np.uint8], str], object], task: object, version: str) -> Any:
    """Have a worker call `work` with the pickled task and the analysis version. Return Dask's future."""
    # The data is part of the task, not scattered, so the scheduler still has it if its worker dies.
    # As an array it passes through Dask without being copied at each step.
    pickled = np.frombuffer(pickle.dumps(task, pickle.HIGHEST_PROTOCOL), np.uint8)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # Dask warns that the task is large.
        return client.submit(work, pickled, version, key=f"sondecast-{uuid.uuid4().hex}")


def result(future: Any) -> Any:
    """Wait for a worker's result. Raise `UserError` if the cluster is lost or lacks a package."""
    try:
        return future.result()
    except require("distributed.client", "dask").FutureCancelledError:
        raise UserError("the connection to the cluster was lost. Run the same command again to resume.") from None
    except ImportError as error:
        raise UserError(f"a worker cannot import {error.name}. Install sondecast there with the same extras.") from None


def check_version(here: str, sent: str) -> None:
    """Refuse, on a worker, a task from a process whose analysis has another version."""
    if here != sent:
        raise UserError("a worker has another version of sondecast. Install the same one everywhere.")


def _checked_address(address: str) -> str:
    if not re.fullmatch(r"((tcp|tls|wss?)://)?(\[[\w:.%]+\]|[\w.-]+):\d{1,5}", address):
        raise UsageError(f"--scheduler {address} is not an address such as tcp://10.0.0.5:8786")
    return address


def _start_local_cluster(stack: ExitStack, distributed: Any, count: int | None, preload: Sequence[str]) -> Any:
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
                preload=list(preload),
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
