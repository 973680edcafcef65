"""Byte ranges of a remote file."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple


class ByteRange(NamedTuple):
    """The bytes from `start` up to but not including `stop`; to the file's end if that is None."""

    start: int
    stop: int | None

    @property
    def header(self) -> str:
        return f"bytes={self.start}-{'' if self.stop is None else self.stop - 1}"


def merged(spans: Iterable[ByteRange]) -> list[ByteRange]:
    """Spans that are in order, with neighbours joined so that they cost one request."""
    joined: list[ByteRange] = []
    for span in spans:
        if joined and joined[-1].stop == span.start:
            joined[-1] = ByteRange(joined[-1].start, span.stop)
        else:
            joined.append(span)
    return joined


def within(spans: Sequence[ByteRange], chunk: bytes, offset: int) -> bytes:
    """What the spans take of a chunk that lies at `offset` in the file."""
    return b"".join(
        chunk[max(start - offset, 0) : None if stop is None else max(stop - offset, 0)] for start, stop in spans
    )
