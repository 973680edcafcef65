"""Cutting a stream into GRIB messages of one field each.

ecCodes can do this only on a real file, and for several fields in a message only by a switch for the whole process.
"""

import re
from collections.abc import Iterator

import numpy as np

from sondecast.ingest.document import Document
from sondecast.models.arrays import Index

START = re.compile(rb"GRIB(...\x01|[\x00\xff]{2}.\x02)", re.DOTALL)

_LARGEST_MESSAGE_BYTES = 256_000_000
_END = b"7777"
_PACKING, _BITMAP, _DATA = 5, 6, 7


def messages(document: Document) -> Iterator[bytes]:
    """Bulletin headers and padding between messages are passed over. Raises ValueError at damage."""
    chunks, held = document.chunks(), bytearray()

    def number(start: int, size: int) -> int:
        while len(held) < start + size:
            if (chunk := next(chunks, None)) is None:
                raise ValueError("cut off")
            held.extend(chunk)
        return int.from_bytes(held[start : start + size])

    while True:
        found = START.search(held)
        # The end of a message whose start was not seen: a field has been lost.
        if held.find(_END, 0, found.start() if found else len(held)) >= 0:
            raise ValueError("no start")
        if not found:
            if (chunk := next(chunks, None)) is None:
                if b"GRIB" in held or held.endswith((b"G", b"GR", b"GRI")):
                    raise ValueError("cut off")
                return
            held[:] = held[-7:] + chunk
            continue
        del held[: found.start()]
        edition = held[7]
        size = number(8, 8) if edition == 2 else number(4, 3)
        if edition == 1:
            at = 8 + number(8, 3)
            for present in (0x80, 0x40):
                at += number(at, 3) if number(15, 1) & present else 0
            if size & 0x800000 and number(at, 3) < 120:  # ECMWF's way past the 24-bit length
                size = (size & 0x7FFFFF) * 120 - number(at, 3) + 4
            elif not 0 <= size - 4 - at - number(at, 3) < 120:
                raise ValueError("sections do not add up")
        if not 20 < size <= _LARGEST_MESSAGE_BYTES or number(size - 4, 4) != int.from_bytes(_END):
            raise ValueError("no end")
        message = bytes(held[:size])
        del held[:size]
        yield from _fields(message) if edition == 2 else [message]


def _fields(message: bytes) -> Iterator[bytes]:
    """Each later field of a GRIB2 message repeats only the sections that change."""
    sections: dict[int, bytes] = {}
    at, number, bitmap = 16, 0, b""
    while at < len(message) - 4:
        size, previous, number = int.from_bytes(message[at : at + 4]), number, message[at + 4]
        in_order = number == previous + 1 <= _DATA or (previous, number) in ((1, 3), (7, 2), (7, 3), (7, 4))
        if not in_order or not 5 <= size <= len(message) - 4 - at:
            raise ValueError("sections do not add up")
        sections[number] = message[at : at + size]
        at += size
        if number == _BITMAP and sections[number][5] == 0:
            bitmap = sections[number]
        elif number == _BITMAP and sections[number][5] == 254:
            sections[number] = bitmap
        elif number == _DATA:
            _check_groups(sections[_PACKING], sections[_DATA])
            body = b"".join(sections[each] for each in sorted(sections))
            yield message[:8] + (len(body) + 20).to_bytes(8) + body + _END
    if number != _DATA:
        raise ValueError("no data")


def _check_groups(packing: bytes, data: bytes) -> None:
    """ecCodes trusts the group tables of complex packing (templates 5.2 and 5.3), and crashes if they are wrong."""

    def octets(first: int, last: int = 0) -> int:
        return int.from_bytes(packing[first - 1 : last or first])

    template, count, groups = octets(10, 11), octets(6, 9), octets(32, 35)
    if template not in (2, 3) or not groups or (not octets(20) and len(data) < 16):  # the last two are constant fields
        return
    order, extra = (octets(48), octets(49)) if template == 3 else (0, 0)
    bits = octets(20), octets(37), octets(47)  # of each group's reference, width and length
    starts = np.cumsum([5 + (order + 1) * extra, *((groups * each + 7) // 8 for each in bits)])
    if groups > min(count, 8 * len(data)) or order > 2 or extra > 4 or max(bits) > 32 or starts[3] > len(data):
        raise ValueError("the groups do not fit")
    widths = octets(36) + _unpacked(data[starts[1] : starts[2]], groups, bits[1])
    lengths = octets(38, 41) + octets(42) * _unpacked(data[starts[2] : starts[3]], groups, bits[2])
    lengths[-1] = octets(43, 46)
    if lengths.sum() != count or widths.max() > 32 or widths @ lengths > 8 * (len(data) - starts[3]):
        raise ValueError("the groups do not add up")


def _unpacked(packed: bytes, count: int, bits: int) -> Index:
    digits = np.unpackbits(np.frombuffer(packed, np.uint8), count=count * bits).reshape(count, bits)
    numbers: Index = digits @ (1 << np.arange(bits, dtype=np.int64)[::-1])
    return numbers
