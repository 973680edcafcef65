"""How much is read at most. Each limit is well above any real sounding file."""

import io
from typing import IO, Any

from sondecast.ingest.errors import ReadError

LARGEST_FILE_BYTES = 8 * 10**9
LARGEST_UNPACKED_BYTES = 2 * 10**9
LARGEST_RECORD_BYTES = 256 * 10**6
"""Of text that cannot be read in parts."""
MOST_LEVELS = 100_000
"""In one sounding."""


def check_unpacked(name: str, size: int) -> None:
    if size > LARGEST_UNPACKED_BYTES:
        raise ReadError(f"{name}: unpacks to over the limit of {LARGEST_UNPACKED_BYTES / 1e9:g} GB. Split the file.")


class Bounded(io.RawIOBase):
    """A decompressing stream that stops at the limit, for the formats that do not state their unpacked size."""

    def __init__(self, stream: IO[bytes], name: str) -> None:
        self._stream, self._name = stream, name

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            while self.read(1 << 20):
                pass
        return self._stream.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(len(buffer))
        check_unpacked(self._name, self._stream.tell())
        buffer[: len(data)] = data
        return len(data)
