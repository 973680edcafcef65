"""The child process that runs the C libraries for `native`. It is a script and imports nothing from sondecast."""

import faulthandler
import os
import pickle
import sys
from pathlib import Path
from typing import Any

_MEMORY_BYTES = 8 * 2**30
_READ_THROUGH_BYTES = 64_000_000
_BUFR_HEADER = ("dataCategory", "dataSubCategory", "numberOfSubsets", "compressedData", "updateSequenceNumber")
_BUFR_TEXTS = ("shipOrMobileLandStationIdentifier", "aircraftFlightNumber", "wigosLocalIdentifierCharacter")
_BUFR_TIME = ("typicalDay", "typicalHour", "typicalMinute")
_UPPER_AIR = 2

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


def _serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # messages that the libraries print must not mix with the replies
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        if resource.getrlimit(resource.RLIMIT_DATA)[1] == resource.RLIM_INFINITY:
            resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        task, argument, seconds = pickle.load(sys.stdin.buffer)
        faulthandler.dump_traceback_later(seconds, exit=True)
        reply: tuple[str | None, object]
        try:
            reply = (None, globals()[task](argument))
        except Exception as error:
            reply = (type(error).__name__, None)
        faulthandler.cancel_dump_traceback_later()
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    _serve()
