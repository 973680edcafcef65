"""Run ecCodes and HDF5 in a child process: on damaged data they print, abort and loop."""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from sondecast.ingest.formats.binary import native_worker

_Result = TypeVar("_Result")

_PATIENCE_S = 20.0
_lock = threading.Lock()
_workers: dict[int, "subprocess.Popen[bytes]"] = {}  # by process id, since a fork must not share its parent's


class LibraryFailure(Exception):
    """The library raised the error named in the message, or its process died."""


def isolated(task: Callable[[Any], _Result], argument: object) -> _Result:
    """Call a function of `native_worker` in the child, which is kept for the next call."""
    with _lock:
        worker = _workers.get(os.getpid())
        if worker is None or worker.poll() is not None:
            _stop()
            worker = _workers[os.getpid()] = _start()
        assert worker.stdin and worker.stdout
        try:
            pickle.dump((task.__name__, argument, _PATIENCE_S), worker.stdin)
            worker.stdin.flush()
            reply: tuple[str | None, _Result] = pickle.load(worker.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            _stop()
            raise LibraryFailure("crash") from None
        except BaseException:
            _stop()  # or the reply to this call would answer the next
            raise
    failure, result = reply
    if failure:
        raise LibraryFailure(failure)
    return result


def _start() -> "subprocess.Popen[bytes]":
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-P", native_worker.__file__]
    pipe = subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment)


@atexit.register
def _stop() -> None:
    if worker := _workers.pop(os.getpid(), None):
        with suppress(OSError), worker:
            worker.kill()
