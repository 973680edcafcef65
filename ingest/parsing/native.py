"""Run ecCodes and HDF5 in a child process, because on damaged data they can print, crash or never return.

`open_dataset` lets the child read a netCDF file first, and opens the file in this process only if that succeeds.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any, TypeVar

from sondecast.ingest.document import Document
from sondecast.ingest.parsing import native_worker
from sondecast.ingest.parsing.native_worker import PADDING_BYTES, check_netcdf
from sondecast.models.datasets import NETCDF_LOCK
from sondecast.models.errors import SondecastError

if TYPE_CHECKING:
    import xarray as xr


_Result = TypeVar("_Result")

_TIMEOUT_S = 20.0
_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n\x1a\n")
_LARGEST_UNPACKED_BYTES = 1_000_000_000
_READ_ERRORS = (OSError, RuntimeError, ValueError, LookupError, TypeError, AttributeError, OverflowError, MemoryError)

_lock = threading.Lock()
_workers: dict[int, "subprocess.Popen[bytes]"] = {}  # by process id: a forked process needs its own child


class LibraryFailure(Exception):
    """The library raised an exception, or its process died."""

    def __init__(self, error_name: str) -> None:
        super().__init__(error_name)
        self.error_name = error_name  # the class of the exception, or "crash"


def isolated(task: Callable[[Any], _Result], argument: object) -> _Result:
    """Call a function of `native_worker` in the child process, which stays alive for the next call."""
    with _lock:
        worker = _workers.get(os.getpid())
        if worker is None or worker.poll() is not None:
            _stop()
            worker = _workers[os.getpid()] = _start()
        assert worker.stdin and worker.stdout
        try:
            pickle.dump((task.__name__, argument, _TIMEOUT_S), worker.stdin)
            worker.stdin.flush()
            reply: tuple[str | None, _Result] = pickle.load(worker.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            _stop()
            raise LibraryFailure("crash") from None
        except BaseException:
            _stop()  # otherwise the next call would receive the reply to this one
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
        isolated(check_netcdf, source)
        with ExitStack() as stack:
            with NETCDF_LOCK:
                if isinstance(source, bytes):
                    file = netCDF4.Dataset("memory", memory=source + bytes(PADDING_BYTES))
                else:
                    file = netCDF4.Dataset(source)
                stack.callback(_close, file)
                with warnings.catch_warnings(action="ignore"):
                    store = xr.backends.NetCDF4DataStore(file, lock=NETCDF_LOCK)  # type: ignore[no-untyped-call]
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
