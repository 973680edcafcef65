"""Download chosen messages of a GRIB2 file by byte range, and check that each is the one that was asked for."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from functools import partial
from struct import error as StructError
from struct import unpack_from
from typing import TYPE_CHECKING, NamedTuple

from sondecast.ingest.errors import ReadError
from sondecast.ingest.sources.checks import wrong_reply
from sondecast.ingest.sources.replies import ByteRange, join_ranges

if TYPE_CHECKING:
    from sondecast.ingest.sources.client import Client

Code = tuple[int, int, int]
"""A parameter's discipline, category and number in GRIB2."""

_CODES: dict[Code, tuple[str, ...]] = {  # with the names in the indexes of NCEP and ECMWF
    (0, 0, 0): ("TMP", "t", "2t"),
    (0, 0, 6): ("DPT", "2d"),
    (0, 0, 10): ("LHTFL",),
    (0, 0, 11): ("SHTFL",),
    (0, 1, 0): ("SPFH", "q"),
    (0, 1, 1): ("RH", "r"),
    (0, 1, 37): ("CPRAT",),
    (0, 1, 196): ("CPRAT",),
    (0, 2, 2): ("UGRD", "u", "10u"),
    (0, 2, 3): ("VGRD", "v", "10v"),
    (0, 2, 8): ("VVEL", "w"),
    (0, 3, 0): ("PRES", "sp"),
    (0, 3, 4): ("z",),
    (0, 3, 5): ("HGT", "gh"),
    (0, 7, 6): ("CAPE",),
}
_KNOWN_NAMES = {name for names in _CODES.values() for name in names}
_HEADER_BYTES = 16
_PRODUCT_SECTION = 4
_MEAN_OVER_TIME = 8  # product definition template 4.8
_ISOBARIC = 100  # code table 4.5
_UNIT_MINUTES = {0: 1, 1: 60, 2: 1440, 10: 180, 11: 360, 12: 720}  # code table 4.4


class IndexEntry(NamedTuple):
    """One line of the index that lies beside each GRIB file."""

    byte_range: ByteRange
    run: str  # YYYYMMDDHH
    name: str
    level: str  # such as "250 mb" or "surface"
    time: str

    @property
    def pressure_hpa(self) -> float | None:
        number, _, unit = self.level.partition(" ")
        return float(number) if unit == "mb" and number.replace(".", "", 1).isdecimal() else None


class GribFile(NamedTuple):
    """The file of one forecast hour on a provider's server."""

    path: str
    run: datetime
    lead_h: int


class _Identity(NamedTuple):
    code: Code
    pressure_hpa: float | None
    run: datetime
    valid: datetime

    def matches(self, entry: IndexEntry) -> bool:
        is_named = entry.name in _CODES.get(self.code, ()) or entry.name not in _KNOWN_NAMES
        return is_named and self.pressure_hpa == entry.pressure_hpa


def download(client: Client, file: GribFile, entries: Iterable[IndexEntry]) -> Iterator[tuple[ByteRange, bytes]]:
    """Yield each message of these entries once, in file order. Adjoining messages take one request."""
    listed = defaultdict(list)
    for entry in entries:
        listed[entry.byte_range].append(entry)
    left = sorted(listed, key=lambda message: message.start)
    while left:
        received = client.get_ranges(file.path, join_ranges(left), partial(_split, file, listed, left))
        yield from zip(left, received, strict=False)
        left = left[len(received) :]


def _split(
    file: GribFile,
    listed: Mapping[ByteRange, Sequence[IndexEntry]],
    messages: Sequence[ByteRange],
    body: bytes,
    ranges: Sequence[ByteRange],
) -> list[bytes]:
    """Split a reply into the whole messages that the index lists in these ranges."""
    end = ranges[-1].stop
    found, at = [], 0
    for message in messages:
        if end is not None and message.start >= end:
            break
        size = int.from_bytes(body[at + 8 : at + _HEADER_BYTES])
        whole = body.startswith(b"GRIB", at) and body[at + size - 4 : at + size] == b"7777"
        if not whole or (message.stop is not None and size != message.stop - message.start):
            raise ReadError(f"reply: there is no whole GRIB message at byte {message.start}, where the index has one")
        found.append(body[at : at + size])
        _check_identity(found[-1], file, listed[message])
        at += size
    return found


def _check_identity(message: bytes, file: GribFile, entries: Sequence[IndexEntry]) -> None:
    """Refuse a message of another field, run or lead. A stale index can point at a whole message of the same size."""
    first = entries[0]
    try:
        identity = _identify(message)
    except (StructError, ValueError, KeyError, OverflowError):
        raise ReadError(f"reply: the message at byte {first.byte_range.start} is not valid GRIB2") from None
    run = file.run.replace(tzinfo=None)
    if identity.run != run:
        raise wrong_reply(f"the run of {identity.run:%Y-%m-%dT%H:%MZ}")
    if identity.valid != run + timedelta(hours=file.lead_h):
        raise wrong_reply(f"{identity.valid:%Y-%m-%dT%H:%MZ}")
    if not any(map(identity.matches, entries)):
        raise ReadError(
            f"reply: the message at byte {first.byte_range.start} is not {first.name} at {first.level}, "
            "as the index says"
        )


def _identify(message: bytes) -> _Identity:
    """Read what a message's first field is from sections 0, 1 and 4, without decoding its values."""
    run = datetime(*unpack_from(">H5B", message, _HEADER_BYTES + 12))
    at = _HEADER_BYTES
    size, section = unpack_from(">IB", message, at)
    while section != _PRODUCT_SECTION:
        at += max(size, 1)
        size, section = unpack_from(">IB", message, at)
    template, category, number, unit, forecast_time, surface, scale, level = unpack_from(">HBB6xBIBBI", message, at + 7)
    if template == _MEAN_OVER_TIME:
        valid = datetime(*unpack_from(">H5B", message, at + 34))
    else:
        valid = run + timedelta(minutes=forecast_time * _UNIT_MINUTES[unit])
    exponent = scale - 128 if scale >= 128 else -scale  # GRIB writes a negative number with a sign bit
    pressure_hpa = round(level * 10.0**exponent / 100, 4) if surface == _ISOBARIC else None
    return _Identity((message[6], category, number), pressure_hpa, run, valid)
