"""The child process that runs the C libraries for `native`. It is a script and imports nothing from sondecast."""

import faulthandler
import math
import os
import pickle
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_MEMORY_BYTES = 8 * 2**30
_LARGEST_SOUND_ARRAY_BYTES = 2**30
_LONGEST_WAIT_S = 900  # for a library that hangs without using the processor
_MISSING = 9.999e20
_READ_THROUGH_BYTES = 64_000_000
_BUFR_HEADER = ("dataCategory", "dataSubCategory", "numberOfSubsets", "compressedData", "updateSequenceNumber")
_BUFR_TEXTS = ("shipOrMobileLandStationIdentifier", "aircraftFlightNumber", "wigosLocalIdentifierCharacter")
_BUFR_TIME = ("typicalDay", "typicalHour", "typicalMinute")
_UPPER_AIR = 2

READY = b"."
NO_MEMORY = "no memory"

PADDING_BYTES = 8192
"""The netCDF library reads a classic header in blocks, and fails if a block passes the end of a file in memory."""


def decode_bufr(message: bytes) -> dict[str, Any] | None:
    """Return the header keys, descriptors and values of a message, or None if it is not upper-air data."""
    import eccodes

    handle = eccodes.codes_new_from_message(message)
    try:
        found = {key: eccodes.codes_get_long(handle, key) for key in _BUFR_HEADER}
        if found["dataCategory"] != _UPPER_AIR:
            return None
        key = "internationalDataSubCategory"
        found[key] = eccodes.codes_get_long(handle, key) if eccodes.codes_is_defined(handle, key) else 255
        found["typical_time"] = [eccodes.codes_get_long(handle, key) for key in _BUFR_TIME]
        eccodes.codes_set(handle, "skipExtraKeyAttributes", 1)
        eccodes.codes_set(handle, "unpack", 1)
        for key in ("unexpandedDescriptors", "expandedDescriptors"):
            found[key] = eccodes.codes_get_long_array(handle, key).tolist()
        found["values"] = eccodes.codes_get_double_array(handle, "numericValues")
        found["texts"] = {}
        for key in _BUFR_TEXTS:
            try:
                found["texts"][key] = eccodes.codes_get_string_array(handle, key)
            except (eccodes.CodesInternalError, UnicodeError):
                found["texts"][key] = []
        return found
    finally:
        eccodes.codes_release(handle)


@contextmanager
def _grib(message: bytes) -> Iterator[tuple[Any, int]]:
    import eccodes

    handle = eccodes.codes_new_from_message(message)
    try:
        yield eccodes, handle
    finally:
        eccodes.codes_release(handle)


def grib_keys(messages: list[bytes], keys: list[tuple[str, type]]) -> list[dict[tuple[str, type], Any]]:
    """Return the values of the keys for each message. An absent key gives None, and an unreadable one is left out."""
    tables: list[dict[tuple[str, type], Any]] = [{} for _ in messages]
    for message, table in zip(messages, tables, strict=True):
        with _grib(message) as (codes, handle):
            for key, kind in keys:
                with suppress(codes.CodesInternalError, ValueError):
                    is_there = codes.codes_is_defined(handle, key)
                    table[key, kind] = codes.codes_get(handle, key, kind) if is_there else None
    return tables


def grib_steps_s(message: bytes) -> tuple[int, int]:
    """Return the start and the end of a field's period, in seconds after the start of the run."""
    with _grib(message) as (codes, handle):
        codes.codes_set(handle, "stepUnits", "s")
        return codes.codes_get(handle, "startStep", int), codes.codes_get(handle, "endStep", int)


def grib_arrays(message: bytes, *keys: str) -> list[Any]:
    with _grib(message) as (codes, handle):
        return [codes.codes_get_array(handle, key) for key in keys]


def grib_values(message: bytes, points: int, dtype: type, indexes: list[Any]) -> list[Any]:
    """Return a field's values at each of the indexes, with NaN where they are missing."""
    with _grib(message) as (codes, handle):
        if codes.codes_get_size(handle, "values") != points:
            raise ValueError("the values do not fill the grid")
        codes.codes_set(handle, "missingValue", _MISSING)
        try:
            values = codes.codes_get_array(handle, "values", dtype)
        except codes.FunctionNotImplementedError:  # some packings unpack only to double precision
            values = codes.codes_get_values(handle).astype(dtype)
    parts = [values[index] for index in indexes]
    for part in parts:
        part[abs(part) >= _MISSING / 2] = math.nan
    return parts


def lacks_memory(error: BaseException) -> bool:
    """Return whether the machine refused a modest amount of memory. Damaged data can ask for any amount."""
    size = math.prod(getattr(error, "shape", ())) * getattr(getattr(error, "dtype", None), "itemsize", 1)
    return isinstance(error, MemoryError) and size <= _LARGEST_SOUND_ARRAY_BYTES


def check_netcdf(source: Path | bytes) -> None:
    """Raise an exception if a netCDF file is damaged. Read all of a small file, and the structure of a large one."""
    import netCDF4

    size = len(source) if isinstance(source, bytes) else source.stat().st_size
    small = size <= _READ_THROUGH_BYTES
    content = source.read_bytes() if small and isinstance(source, Path) else source

    def last_values(padding: bytes) -> list[bytes]:
        memory = content + padding * PADDING_BYTES if isinstance(content, bytes) else None
        with netCDF4.Dataset("memory" if memory else str(content), memory=memory) as file:
            file.set_auto_maskandscale(False)
            file.set_auto_chartostring(False)
            variables = list(file.variables.values())
            for holder in (file, *variables):
                vars(holder)
            if not file.data_model.startswith("NETCDF3"):
                for variable in variables:
                    if small and variable.size <= _READ_THROUGH_BYTES:
                        variable[...]
                return []
            if sum(variable.size * variable.dtype.itemsize for variable in variables) > size:
                raise EOFError
            return [variable[(-1,) * variable.ndim or ...].tobytes() for variable in variables if variable.size]

    # The library silently reads past the end of a cut-off classic file. Then the values depend on the padding.
    ends = last_values(b"\0")
    if ends and ends != last_values(b"\1"):
        raise EOFError


def _limit_time(cpu_s: float, wall_s: float) -> None:
    """Let the system end this process after so many seconds. Zero means no limit."""
    if sys.platform == "win32":  # It has no timer of CPU time.
        faulthandler.cancel_dump_traceback_later()
        if wall_s:
            faulthandler.dump_traceback_later(wall_s, exit=True)
    else:
        for timer, ending, seconds in (
            (signal.ITIMER_PROF, signal.SIGPROF, cpu_s),
            (signal.ITIMER_REAL, signal.SIGALRM, wall_s),
        ):
            signal.signal(ending, signal.SIG_DFL)
            signal.setitimer(timer, seconds)


def _serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # messages that the libraries print must not mix with the replies
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        if resource.getrlimit(resource.RLIMIT_DATA)[1] == resource.RLIM_INFINITY:
            resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))
    replies.write(READY)
    replies.flush()
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        task, arguments, cpu_s = pickle.load(sys.stdin.buffer)
        _limit_time(cpu_s, _LONGEST_WAIT_S)
        reply: tuple[str | None, object]
        try:
            reply = (None, globals()[task](*arguments))
        except Exception as error:
            reply = (NO_MEMORY if lacks_memory(error) else type(error).__name__, None)
        _limit_time(0, 0)
        pickle.dump(reply, replies, pickle.HIGHEST_PROTOCOL)
        replies.flush()
        del arguments, reply  # an idle process should not hold a field


if __name__ == "__main__":
    _serve()
