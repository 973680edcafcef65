"""Run ecCodes and HDF5 in a child process, because on damaged data they can print, crash or never return.

`open_dataset` lets the child read a netCDF file first, and opens the file in this process only if that succeeds.
"""

import atexit
import mmap
import os
import pickle
import signal
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, TypeVar, cast

from sondecast.ingest.document import Document
from sondecast.ingest.errors import TemporaryError
from sondecast.ingest.parsing import native_worker
from sondecast.ingest.parsing.native_worker import NO_MEMORY, PADDING_BYTES, READY, check_netcdf, lacks_memory
from sondecast.models.datasets import NETCDF_LOCK
from sondecast.models.errors import SondecastError, require

if TYPE_CHECKING:
    import xarray as xr


_Result = TypeVar("_Result")

_Worker = subprocess.Popen[bytes]

_CPU_LIMIT_S = 20.0
_SPARE_MEMORY_BYTES = 2**28
_PIPE_BYTES = 2**20
_CRASH_SIGNALS = ("SIGSEGV", "SIGBUS", "SIGABRT", "SIGFPE", "SIGILL", "SIGTRAP")
_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n\x1a\n")
_LARGEST_UNPACKED_BYTES = 1_000_000_000
_READ_ERRORS = (OSError, RuntimeError, ValueError, LookupError, TypeError, AttributeError, OverflowError, MemoryError)

_idle: dict[int, list[_Worker]] = {}  # by process id: a forked process needs its own children


class LibraryFailure(Exception):
    """The library raised an exception, or its process died."""

    def __init__(self, error_name: str) -> None:
        super().__init__(error_name)
        self.error_name = error_name  # the class of the exception, or "crash"


def isolated(name: str, task: Callable[..., _Result], *arguments: object) -> _Result:
    """Call a function of `native_worker` in a child process, for the input with this name.

    Raise `LibraryFailure` if the data is at fault, and `TemporaryError` if the machine is. Threads that call this at
    the same time get a child each, and the children stay alive for later calls.
    """
    idle = _idle.setdefault(os.getpid(), [])
    try:
        worker = idle.pop()
    except IndexError:
        worker = _start(name)
    reply = _ask(worker, task, arguments)
    if reply is None and _ending(worker) != "SIGPROF":
        # The child may have been killed, or harmed by earlier data. Only the death of a new one proves anything.
        worker = _start(name)
        reply = _ask(worker, task, arguments)
    failure: str | None
    if reply is None:
        if (ending := _ending(worker)) not in (*_CRASH_SIGNALS, "SIGPROF", "exit"):
            raise TemporaryError.about(name, f"the process that decodes it was stopped by {ending}")
        failure, result = "crash", None
    else:
        idle.append(worker)
        failure, result = reply
    # The C libraries report a lack of memory as damage, or crash on it.
    if failure == NO_MEMORY or (failure and _memory_is_short()):
        raise TemporaryError.about(name)
    if failure:
        raise LibraryFailure(failure)
    return cast(_Result, result)


def _ask(worker: _Worker, task: Callable[..., Any], arguments: tuple[object, ...]) -> tuple[str | None, Any] | None:
    """Return the name of the task's error and its result, or None if the child has died."""
    assert worker.stdin and worker.stdout
    try:
        pickle.dump((task.__name__, arguments, _CPU_LIMIT_S), worker.stdin, pickle.HIGHEST_PROTOCOL)
        worker.stdin.flush()
        reply: tuple[str | None, Any] = pickle.load(worker.stdout)
    except (OSError, EOFError, pickle.UnpicklingError):
        with suppress(subprocess.TimeoutExpired):
            worker.wait(5)  # Killing it too early would hide how it ended.
        _stop(worker)
        return None
    except BaseException:
        _stop(worker)
        raise
    return reply


def _ending(worker: _Worker) -> str:
    """Return the name of the signal that ended a child, or "exit" if a library ended it."""
    names = {-each.value: each.name for each in signal.Signals}
    return "exit" if worker.returncode >= 0 else names.get(worker.returncode, "a signal")


def _memory_is_short() -> bool:
    try:
        mmap.mmap(-1, _SPARE_MEMORY_BYTES, access=mmap.ACCESS_COPY).close()
    except (OSError, MemoryError):
        return True
    return False


def _start(name: str) -> _Worker:
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-P", native_worker.__file__]
    pipe = subprocess.PIPE
    try:
        worker = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment)
    except OSError as error:
        raise TemporaryError.about(name, f"no process could be started to decode it ({error.strerror})") from error
    assert worker.stdin and worker.stdout
    if sys.platform == "linux":
        import fcntl

        for stream in (worker.stdin, worker.stdout):
            with suppress(OSError):  # A wide pipe only makes large fields pass faster.
                fcntl.fcntl(stream, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    if worker.stdout.read(len(READY)) != READY:
        _stop(worker)
        raise TemporaryError.about(name, "the process that decodes it did not start")
    return worker


def _stop(worker: _Worker) -> None:
    with suppress(OSError), worker:
        worker.kill()
    worker.wait()


@atexit.register
def _stop_idle() -> None:
    for worker in _idle.pop(os.getpid(), []):
        _stop(worker)


def check_eccodes(document: Document, title: str, failure: LibraryFailure | None = None) -> None:
    """Raise an error if ecCodes is not installed, or if a failure came from loading it and not from the data."""
    # RuntimeError means that the C library was not found.
    suspect = failure is not None and failure.error_name in ("ImportError", "ModuleNotFoundError", "RuntimeError")
    if suspect or (failure is None and find_spec("eccodes") is None):
        try:
            require("eccodes", "eccodes")
        except (SondecastError, RuntimeError) as error:
            raise document.error(f"is {title}: {error}") from None
    if suspect:
        raise TemporaryError.about(document.name, "the process that decodes it could not load ecCodes")


def is_netcdf(document: Document) -> bool:
    return document.head.startswith(_SIGNATURES)


@contextmanager
def open_dataset(document: Document) -> Iterator["xr.Dataset"]:
    """Open a netCDF document with its values masked and scaled, and its times decoded where possible.

    Values are read only when they are used, so damage may first appear inside the `with` block. That also raises
    ReadError.
    """
    import netCDF4
    import xarray as xr

    # An absolute path, because the library fetches any name that looks like a URL.
    source = document.path.resolve() if document.path else _content(document)
    with netcdf_errors(document):
        isolated(document.name, check_netcdf, source)
        with ExitStack() as stack:
            with NETCDF_LOCK:
                if isinstance(source, bytes):
                    file = netCDF4.Dataset("memory", memory=source + bytes(PADDING_BYTES))
                else:
                    file = netCDF4.Dataset(source)
                stack.callback(_close, file)
                with warnings.catch_warnings(action="ignore"):
                    store = xr.backends.NetCDF4DataStore(file, lock=NETCDF_LOCK)
                    # Without a named engine, xarray imports every installed one, and with them MetPy and Matplotlib.
                    engine = xr.backends.StoreBackendEntrypoint
                    dataset = with_times(
                        # With its cache, xarray would keep every lead of a model run that has been read.
                        xr.open_dataset(store, engine=engine, cache=False, decode_times=False, decode_timedelta=False)
                    )
            yield dataset


def _close(file: Any) -> None:
    with NETCDF_LOCK:
        file.close()


@contextmanager
def netcdf_errors(document: Document) -> Iterator[None]:
    """Turn the errors of the netCDF library into a ReadError."""
    try:
        yield
    except SondecastError:
        raise
    except (LibraryFailure, *_READ_ERRORS) as error:
        if lacks_memory(error):
            raise TemporaryError.about(document.name) from error
        raise document.error("the netCDF data is cut off or damaged. Fetch or copy it again.") from error


def with_times(dataset: "xr.Dataset") -> "xr.Dataset":
    """Decode each time variable separately, so that one with invalid units does not stop the others."""
    import xarray as xr

    decoded = {}
    for name, variable in dataset.variables.items():
        if " since " in str(variable.attrs.get("units", "")):
            try:
                times = xr.decode_cf(xr.Dataset({"_": variable.to_base_variable()}), decode_timedelta=False)["_"]
                if times.load().dtype.kind == "M":
                    decoded[name] = times.variable
            except (ValueError, OverflowError, TypeError):
                continue
    return dataset.assign(decoded).set_coords([name for name in decoded if name in dataset.coords])


def _content(document: Document) -> bytes:
    content = bytearray()
    for chunk in document.chunks():
        content += chunk
        if len(content) > _LARGEST_UNPACKED_BYTES:
            raise document.error(f"unpacks to over {_LARGEST_UNPACKED_BYTES // 10**6} MB. Unpack it first.")
    return bytes(content)
