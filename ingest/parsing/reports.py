"""For text formats that print one report after another, each with its own heading: any one of them may fail alone."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, TypeVar

import numpy as np

from sondecast.ingest.parsing import values as cells
from sondecast.models.arrays import Array
from sondecast.models.batches import LEVELS
from sondecast.models.soundings import HEADER, Soundings

CUT_OFF = "the last line is cut off. Fetch the file again, or end it with a line end if it is whole"

Piece = TypeVar("Piece")

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_FIRST_YEAR = 1940  # of the century that a two-digit year falls in
_MISSING = (-999.0, -999.9, -9999.0, -9999.9, -99999.0)
_PLAIN_NUMBERS = re.compile(r"[0-9.+\-]*")


class Damaged(Exception):
    """One report cannot be used. The message is its `reject_reason`."""


@dataclass
class TextReport:
    """The columns of one sounding, filled in as they are read, so that a damaged one still says where and when."""

    header: dict[str, Any] = field(default_factory=dict)
    levels: dict[str, Array] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return len(next(iter(self.levels.values()), ()))


def batches(pieces: Iterable[Piece], read: Callable[[Piece, TextReport], None], source: str) -> Iterator[Soundings]:
    """One sounding for each piece of a file, which `read` fills in or finds `Damaged`."""
    held: list[TextReport] = []
    size = 0
    for piece in pieces:
        report = TextReport({"source": source})
        try:
            read(piece, report)
        except Damaged as damage:
            report = TextReport({**report.header, "reject_reason": str(damage)})
        held.append(report)
        size += report.size
        if size >= LEVELS:
            yield _batch(held)
            held, size = [], 0
    if held:
        yield _batch(held)


def _batch(reports: Sequence[TextReport]) -> Soundings:
    levels = {
        name: np.concatenate([report.levels.get(name, np.full(report.size, np.nan)) for report in reports])
        for name in {name for report in reports for name in report.levels}
    }
    header = {
        name: [report.header.get(name, HEADER[name]) for report in reports]
        for name in {name for report in reports for name in report.header}
    }
    return Soundings.build([report.size for report in reports], levels, **header)


def sections(text: str, heading: re.Pattern[str]) -> Iterator[tuple[re.Match[str], str]]:
    """Each heading, with the text from its end to the next."""
    found = list(heading.finditer(text))
    for match, following in zip(found, [*found[1:], None], strict=False):
        yield match, text[match.end() : following.start() if following else None]


def numbers(words: Sequence[str], missing: Sequence[float] = _MISSING) -> Array:
    """The values, NaN where missing."""
    values = None
    if _PLAIN_NUMBERS.fullmatch("".join(words)):
        with suppress(ValueError):
            values = np.array(words, dtype=np.float64)
    if values is None:
        values, unreadable = cells.numbers(np.array(words, dtype=object))
        if unreadable.any():
            raise Damaged(f"{words[int(unreadable.argmax())].strip()[:20]!r} stands where a number should")
    return np.where(np.isin(values, missing) | np.isinf(values), np.nan, values)


def is_whole(last: str, above: str) -> bool:
    """Whether a file's last number has the decimals of the one above it, and so was not cut short."""
    return "." in above and len(last.partition(".")[2]) >= len(above.partition(".")[2]) > 0


def surface_at(row: int | None, size: int) -> Array:
    return np.where(np.arange(size) == row, 1.0, np.nan)


def named_month_time(year: str, month: str, day: str, hour: str, minute: str = "0") -> np.datetime64:
    try:
        return np.datetime64(
            datetime(int(year), _MONTHS.index(month[:3].upper()) + 1, int(day), int(hour), int(minute)), "s"
        )
    except ValueError:
        raise Damaged(f"there is no such time as {hour} UTC on {day} {month} {year}") from None


def gempak_time(text: str) -> np.datetime64:
    """A time written YYMMDD/HHMM, with or without its century and minutes."""
    if match := re.fullmatch(r"(\d{4}|\d\d)(\d\d)(\d\d)[/ ](\d\d)(\d\d)?", text):
        year, *rest = (int(part or 0) for part in match.groups())
        if len(match[1]) == 2:
            year = _FIRST_YEAR + (year - _FIRST_YEAR) % 100
        try:
            return np.datetime64(datetime(year, rest[0], rest[1], rest[2], rest[3]), "s")
        except ValueError:
            pass
    raise Damaged(f"{text[:20]!r} is not a time of the form YYMMDD/HHMM")
