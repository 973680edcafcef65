"""What a request to a provider can return: a reply, a part of a file, or an error."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple


class SourceError(Exception):
    """A provider did not deliver what was requested. If `permanent`, another try would fail in the same way."""

    def __init__(self, message: str, *, permanent: bool = False) -> None:
        super().__init__(message)
        self.permanent = permanent


class RetryableError(SourceError):
    """A failure that may be temporary. `pause_s` is how long the provider asked us to wait."""

    def __init__(self, message: str, pause_s: float = 0.0) -> None:
        super().__init__(message)
        self.pause_s = pause_s


class NoData(Exception):
    """The provider answered that it has no data at this address."""


class Unchanged(Exception):
    """The provider answered that the file is the same as at the last download."""


class Stopped(Exception):
    """The client was interrupted. This is not a failure of the provider."""


class Reply(NamedTuple):
    status: int
    headers: Mapping[str, str]
    body: bytes


def is_not_found(status: int, body: bytes) -> bool:
    return status == 404


class ByteRange(NamedTuple):
    """The bytes from `start` up to but not including `stop`, or to the end of the file if `stop` is None."""

    start: int
    stop: int | None

    @property
    def header(self) -> str:
        return f"bytes={self.start}-{'' if self.stop is None else self.stop - 1}"


def join_ranges(ranges: Iterable[ByteRange]) -> list[ByteRange]:
    """Join adjacent ranges, so that they need only one request. The ranges must be in order."""
    joined: list[ByteRange] = []
    for part in ranges:
        if joined and joined[-1].stop == part.start:
            joined[-1] = ByteRange(joined[-1].start, part.stop)
        else:
            joined.append(part)
    return joined


def extract_ranges(ranges: Sequence[ByteRange], chunk: bytes, offset: int) -> bytes:
    """Return the bytes of a chunk that lie inside the ranges. The chunk starts at `offset` in the file."""
    return b"".join(
        chunk[max(start - offset, 0) : None if stop is None else max(stop - offset, 0)] for start, stop in ranges
    )
