"""One unpacked file, as the formats see it."""

import lzma
import zipfile
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import IO

from sondecast.ingest.decoding import decode
from sondecast.ingest.errors import ReadError
from sondecast.ingest.hints import ReadOptions
from sondecast.ingest.sizes import LARGEST_RECORD_BYTES

BLOCK_BYTES = 5_000_000
"""About 100,000 levels of IGRA."""

_HEAD_BYTES = 16_384
_HELD_BLOCKS = 2  # anything longer is unpacked twice to be checked first


@contextmanager
def read_errors(name: str) -> Iterator[None]:
    """Turn what the file system and the decompressors raise into a ReadError."""
    try:
        yield
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        if isinstance(error, OSError) and error.strerror:
            raise ReadError(f"{name}: cannot be read: {error.strerror.lower()}. Check the path.") from error
        raise ReadError(f"{name}: the compressed data is cut off or damaged. Fetch or copy it again.") from error


@dataclass(frozen=True)
class Document:
    """Content that can be read from its start any number of times, a block at a time."""

    name: str  # for messages
    stem: str  # the file's own name, without folders or endings
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    hints: ReadOptions = field(default_factory=ReadOptions)
    path: Path | None = None  # set if the content is a plain file's, for libraries that read in place
    check_first: bool = False  # give nothing until the checksum, which comes last, is seen to be right

    @cached_property
    def head(self) -> bytes:
        """The first bytes, by which a binary format is recognised."""
        with read_errors(self.name), self.open() as stream:
            return stream.read(_HEAD_BYTES)

    @cached_property
    def head_text(self) -> str:
        """The first lines, by which a text format is recognised."""
        return b"".join(decode([self.head], self.head)).decode()

    def chunks(self) -> Iterator[bytes]:
        with read_errors(self.name), self.open() as stream:
            chunks = iter(partial(stream.read, BLOCK_BYTES), b"")
            if self.check_first:
                first = list(islice(chunks, _HELD_BLOCKS + 1))
                if len(first) > _HELD_BLOCKS:
                    deque(replace(self, check_first=False).chunks(), maxlen=0)
                while first:
                    yield first.pop(0)
            yield from chunks

    def blocks(self, record_start: bytes = b"") -> Iterator[bytes]:
        """The decoded text, split only before a line that begins with `record_start`.

        Every block but the last therefore ends with a line feed.
        """
        held = b""
        for chunk in decode(self.chunks(), self.head):
            if cut := held.rfind(b"\n" + record_start) + 1:
                yield held[:cut]
            held = self._bounded(held[cut:] + chunk)
        if held:
            yield held

    def text(self) -> str:
        """The whole decoded text, for a format that cannot be read in parts."""
        whole = b""
        for chunk in decode(self.chunks(), self.head):
            whole = self._bounded(whole + chunk)
        return whole.decode()

    def _bounded(self, piece: bytes) -> bytes:
        if len(piece) > LARGEST_RECORD_BYTES:
            raise self.error(f"one record is over {LARGEST_RECORD_BYTES // 10**6} MB. Split the file.")
        return piece

    def error(self, problem: str, line: int | None = None) -> ReadError:
        return ReadError(f"{self.name}{f', line {line}' if line else ''}: {problem}")
