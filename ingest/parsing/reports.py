"""Helpers for text formats that list one report after another. A damaged report does not affect the others."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, TypeVar

import numpy as np

from sondecast.ingest.parsing.values import MISSING_NUMBERS, are_isolated, parse_numbers
from sondecast.models.arrays import Array
from sondecast.models.batches import LEVELS
from sondecast.models.soundings import HEADER, Soundings

CUT_OFF = "the last line is cut off. Fetch the file again, or end it with a line end if it is whole"

Section = TypeVar("Section")

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_FIRST_YEAR = 1940  # a two-digit year is in the hundred years that start here
_PLAIN_NUMBERS = re.compile(r"[0-9.+\-]*")


class Damaged(Exception):
    """One report cannot be used. The message is its `reject_reason`."""


@dataclass
class TextReport:
    """One sounding, filled in as it is read, so that a damaged report still has its station and time."""

    header: dict[str, Any] = field(default_factory=dict)
    levels: dict[str, Array] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return len(next(iter(self.levels.values()), ()))

    def numbers(self, words: Sequence[str], missing: Sequence[float] = MISSING_NUMBERS) -> Array:
        """Parse the cells of the levels. Isolated cells that are not numbers become NaN, and are counted."""
        try:
            return numbers(words, missing)
        except Damaged:
            values, unreadable = parse_numbers(np.array(words, dtype=object))
            if not are_isolated(int(unreadable.sum()), len(words)):
                raise
            self.count_removed(int(unreadable.sum()))
            return np.where(np.isin(values, missing), np.nan, values)

    def table(self, rows: Sequence[Sequence[str]], width: int, columns: int | None = None) -> Array:
        """Parse the first `columns` of rows with `width` cells. An isolated row of another width is left out."""
        wrong = [row for row in rows if len(row) != width]
        if not are_isolated(len(wrong), len(rows)):
            raise Damaged(f"the row {' '.join(' '.join(wrong[0]).split())[:30]!r} does not have {width} values")
        self.count_removed(sum(map(len, wrong)))
        words = [word for row in rows if len(row) == width for word in row[:columns]]
        return self.numbers(words).reshape(-1, columns or width)

    def count_removed(self, count: int) -> None:
        self.header["removed_by_source"] = self.header.get("removed_by_source", 0) + count


def batches(parts: Iterable[Section], read: Callable[[Section, TextReport], None], source: str) -> Iterator[Soundings]:
    """Yield batches with one sounding for each part of a file. `read` fills in a report or raises `Damaged`."""
    pending: list[TextReport] = []
    size = 0
    for section in parts:
        report = TextReport({"source": source})
        try:
            read(section, report)
        except Damaged as damage:
            report = TextReport({**report.header, "reject_reason": str(damage)})
        pending.append(report)
        size += report.size
        if size >= LEVELS:
            yield _batch(pending)
            pending, size = [], 0
    if pending:
        yield _batch(pending)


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
    """Yield each heading with the text between it and the next heading."""
    found = list(heading.finditer(text))
    for match, following in zip(found, [*found[1:], None], strict=False):
        yield match, text[match.end() : following.start() if following else None]


def numbers(words: Sequence[str], missing: Sequence[float] = MISSING_NUMBERS) -> Array:
    """Parse words as numbers, with NaN for missing values. Raise `Damaged` if a word is not a number."""
    values = None
    if _PLAIN_NUMBERS.fullmatch("".join(words)):
        with suppress(ValueError):
            values = np.array(words, dtype=np.float64)
    if values is None:
        values, unreadable = parse_numbers(np.array(words, dtype=object))
        if unreadable.any():
            raise Damaged(f"{words[int(unreadable.argmax())].strip()[:20]!r} is not a number")
    return np.where(np.isin(values, missing) | np.isinf(values), np.nan, values)


def is_whole(last: str, above: str) -> bool:
    """Return whether the last number of a file is complete: it has as many decimals as the number above it."""
    return "." in above and len(last.partition(".")[2]) >= len(above.partition(".")[2]) > 0


def surface_at(row: int | None, size: int) -> Array:
    """Return a `surface` column of `size` levels that marks `row`, if there is one."""
    return np.where(np.arange(size) == row, 1.0, np.nan)


def named_month_time(year: str, month: str, day: str, hour: str, minute: str = "0") -> np.datetime64:
    try:
        number = _MONTHS.index(month[:3].upper()) + 1
        return np.datetime64(datetime(int(year), number, int(day), int(hour), int(minute)), "s")
    except ValueError:
        raise Damaged(f"there is no such time as {hour} UTC on {day} {month} {year}") from None


def gempak_time(text: str) -> np.datetime64:
    """Parse a time written as YYMMDD/HHMM. The century may be added, and the minutes may be missing."""
    if match := re.fullmatch(r"(\d{4}|\d\d)(\d\d)(\d\d)[/ ](\d\d)(\d\d)?", text):
        year, *rest = (int(part or 0) for part in match.groups())
        if len(match[1]) == 2:
            year = _FIRST_YEAR + (year - _FIRST_YEAR) % 100
        with suppress(ValueError):
            return np.datetime64(datetime(year, rest[0], rest[1], rest[2], rest[3]), "s")
    raise Damaged(f"{text[:20]!r} is not a time of the form YYMMDD/HHMM")
