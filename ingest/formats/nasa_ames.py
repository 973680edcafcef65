"""Read NASA Ames files with one profile (format index 1001) or several (2110, and 2160, which NDACC uses)."""

import logging
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sondecast.ingest.document import Document
from sondecast.ingest.errors import NoSoundings
from sondecast.ingest.formats.base import Format
from sondecast.ingest.formats.tables import build
from sondecast.ingest.formats.tables.columns import Sheet, parse_name
from sondecast.ingest.parsing.values import parse_numbers, with_decimal_points
from sondecast.models.arrays import Array
from sondecast.models.soundings import Soundings

log = logging.getLogger(__name__)

_FIRST_LINE = re.compile(r"\A(?:.*\n)??[ \t]*(\d{1,4})[ ,\t]+(1001|2110|2160)[ \t]*\n(?=.*[A-Za-z])")


class _Variables(NamedTuple):
    names: list[str]
    scales: Array
    missing: Array

    def values(self, recorded: Array) -> Array:
        return np.where(recorded == self.missing, np.nan, recorded * self.scales)


class _Lines:
    """Reads the records of a file in order. A record of numbers may take several lines."""

    def __init__(self, text: str) -> None:
        self._lines = text.rstrip().split("\n")
        self.at = 0
        self.unreadable: list[int] = []  # the lines on which a value was left out

    def __bool__(self) -> bool:
        return self.at < len(self._lines)

    def texts(self, count: int) -> list[str]:
        if count < 0 or self.at + count > len(self._lines):
            raise ValueError("the file ends early")
        self.at += count
        return [line.strip() for line in self._lines[self.at - count : self.at]]

    def words(self, count: int) -> list[str]:
        words: list[str] = []
        while len(words) < count:
            line = self.texts(1)[0]
            has_decimal_commas = "." not in line and ", " not in line and (count == 1 or len(line.split()) > 1)
            words += (with_decimal_points(line) if has_decimal_commas else line).replace(",", " ").split()
        if len(words) != count:
            raise ValueError("a record has the wrong length")
        return words

    def level(self, count: int) -> Array:
        """Read the values of one level. One of them may be unreadable, and is then NaN."""
        words = self.words(count)
        try:
            return np.clip(np.array(words, dtype=np.float64), -1e100, 1e100)
        except ValueError:
            values, unreadable = parse_numbers(np.array(words, dtype=object))
            if unreadable.sum() > 1:
                raise
            self.unreadable.append(self.at)
            return values

    def numbers(self, count: int) -> Array:
        values = np.array(self.words(count), dtype=np.float64)
        if not (np.abs(values) < 1e100).all():
            raise ValueError("a number is out of range")
        return values

    def count(self) -> int:
        return int(self.numbers(1)[0])


def recognises(document: Document) -> bool:
    return bool(_FIRST_LINE.match(document.head_text))


def parse(document: Document) -> Iterator[Soundings]:
    text = document.text()
    start = _FIRST_LINE.match(text)
    assert start is not None
    lines = _Lines(text)
    lines.at = start[0].count("\n")
    try:
        profiles = list(_profiles(document, lines, int(start[2])))
    except (ValueError, OverflowError, IndexError) as error:
        problem = "does not follow its NASA Ames header, or is cut off. Fetch or copy it again."
        raise document.error(problem, lines.at) from error
    if lines.unreadable:
        first, count = lines.unreadable[0], len(lines.unreadable)
        log.warning("%s, line %d: a value is not a number. Values left out: %d.", document.name, first, count)
    if not profiles:
        raise NoSoundings(f"{document.name}: has a header but no levels, so there is nothing to read.")
    yield Soundings.concat([build.soundings(sheet, "ames") for sheet in profiles])


def _profiles(document: Document, lines: _Lines, index: int) -> Iterator[Sheet]:
    """Read the header, whose records have a fixed order, and then yield each profile as a table."""
    lines.texts(5)
    year, month, day = lines.numbers(6)[:3].astype(int)
    midnight = np.datetime64(f"{year:04d}-{month:02d}-{day:02d}", "s")
    lines.texts(2 if index == 2160 else 1)
    axes = lines.texts(1 if index == 1001 else 2)
    count = lines.count()
    scales, missing = lines.numbers(count), lines.numbers(count)
    primary = _Variables(lines.texts(count), scales, missing)
    count = 0 if index == 1001 else lines.count()
    text_count = lines.count() if index == 2160 else 0
    scales, missing = lines.numbers(count - text_count), lines.numbers(count - text_count)
    lines.numbers(text_count)
    lines.texts(text_count)
    auxiliary = _Variables(lines.texts(count)[: count - text_count], scales, missing)
    comments = lines.texts(lines.count()) + lines.texts(lines.count())
    names = [_short_name(name) for name in (axes[0], *primary.names)]
    while lines:
        first_line, auxiliary_values, rows = lines.at + 1, {}, []
        if index == 1001:
            while lines:
                rows.append(lines.level(len(names)))
            auxiliary_values[axes[0]] = rows[0][0]
        else:
            place = lines.texts(1) if index == 2160 else []
            record = lines.numbers(len(auxiliary.names) + (index == 2110))
            auxiliary_values = {axes[1]: record[0]} if index == 2110 else {}
            recorded = record[-len(auxiliary.names) :]
            auxiliary_values |= zip(auxiliary.names, auxiliary.values(recorded), strict=True)
            lines.texts(text_count)
            rows = [lines.level(len(names)) for _ in range(int(recorded[0]))]
            comments = [*(f"Station: {name}" for name in place), *comments]
        if rows:
            table = np.array(rows)
            columns = [table[:, 0], *primary.values(table[:, 1:]).T]
            preamble = [*_auxiliary_lines(auxiliary_values, midnight), *comments, *_site_lines(comments)]
            numbers = first_line + np.arange(len(rows))
            yield Sheet(document.name, document.options, names, columns, numbers, None, preamble)


def _short_name(name: str) -> str:
    """Shorten a name such as `Pressure at observation (hPa)` to `Pressure (hPa)`."""
    return name if parse_name(name) else re.sub(r"(?i)^horizontal | at observation|(?<=[)\]]).*", "", name)


def _auxiliary_lines(auxiliary_values: dict[str, float], midnight: np.datetime64) -> Iterator[str]:
    """Write the auxiliary variables as `label: value` lines, which the table reader understands."""
    for name, value in auxiliary_values.items():
        text = name.lower()
        if not abs(value) < 1e7:
            continue
        if re.search(r"launch time|(since|from) 0+ ?(h|z|ut)|^ut\b", text) and (scale := re.search("sec|hours", text)):
            yield f"Launch time: {midnight + np.timedelta64(round(value * (1 if scale[0] == 'sec' else 3600)), 's')}"
        elif found := re.search("latitude|longitude", text):
            yield f"{found[0]}: {-value if 'west' in text else value}"
        elif re.search(r"(station|site) (height|elevation|altitude)|(elevation|altitude) of", text) and "(m" in text:
            yield f"Elevation: {value} m"


def _site_lines(comments: list[str]) -> Iterator[str]:
    """Find the site's position in a one-row table in the comments, and write it as `label: value` lines."""
    for names, values in pairwise(comments):
        if re.search(r"(?i)\blat\b.*\blon\b", names):
            for name, value in zip(names.split(), values.split(), strict=False):
                if re.match(r"(?i)(lat|lon)\b", name):
                    yield f"{name}: {value}"


FORMATS = (Format("NASA Ames", recognises, parse),)
