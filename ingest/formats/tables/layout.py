"""Find the tables in a text: their preambles, names, units and rows."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sondecast.ingest.formats.tables.columns import Sheet, is_sounding, meaning, quantities
from sondecast.ingest.options import ReadOptions
from sondecast.ingest.parsing import values
from sondecast.ingest.units import is_unit

# Lines into cells, by a separator or by alignment.


SPACES = " "
SEPARATORS = ("\t", ";", "|", ",", SPACES)

Span = tuple[int, int]

# A space does not end a cell before AM or PM, between degrees and minutes, or within brackets or quotes.
_CELL = re.compile(r""""[^"]*"|\d+°? \d\d'[\d.]+"?[NSEW]|\S+(?: [AP]M\b)?""")
_WORD = re.compile(r""""[^"]*"|(?:[^\s(\[]|[(\[][^)\]]{0,30}[)\]]|[(\[])+""")


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [cell.strip('"') for cell in _CELL.findall(line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def spans(line: str) -> list[Span]:
    return [cell.span() for cell in _CELL.finditer(line)]


def aligned(line: str, columns: list[Span]) -> list[str] | None:
    """The cells of a row with blanks in it, if each starts or ends exactly where its column does."""
    for edge in (1, 0):
        edges = [span[edge] for span in columns]
        found = {cell.span()[edge]: cell[0] for cell in _CELL.finditer(line)}
        if found.keys() <= set(edges):
            return [found.get(at, "") for at in edges]
    return None


def headings(line: str, columns: list[Span], *, sparse: bool = False) -> list[str] | None:
    """A line of names or units, one for each column of the data, though a name may have spaces in it."""
    words = list(_WORD.finditer(line))
    texts = [word[0].strip('"') for word in words]
    for names in (texts, re.split(r"\s{2,}|\t", line.strip()), _phrases(texts, len(columns))):
        if len(names) == len(columns):
            return names
    names = [""] * len(columns)
    for word in words:
        overlaps = [min(end, word.end()) - max(start, word.start()) for start, end in columns]
        at = overlaps.index(max(overlaps))
        if overlaps[at] < -2:
            return None
        names[at] = f"{names[at]} {word[0]}".strip()
    return names if sparse or all(names) else None


def _phrases(words: list[str], count: int) -> list[str]:
    """Join units to their names, then words that make one known name, until only `count` are left."""
    names: list[str] = []
    for word in words:
        if names and word[:1] in ("(", "["):
            names[-1] += f" {word}"
        else:
            names.append(word)
    for size in (3, 2):
        at = 0
        while at + size <= len(names) and len(names) - size + 1 >= count:
            phrase = " ".join(names[at : at + size])
            if meaning(phrase) and not (is_unit(names[at + size - 1]) and meaning(names[at + size - 1])):
                names[at : at + size] = [phrase]
            at += 1
    return names


_NUMERIC = re.compile(r"[-+]?[.,]?\d(?:(?![.,]\d+ +[-+\d])[\d.,:/'eET+Z -]){0,40}")
_RULE = re.compile(r'[-=_*+#|,;"\s]*')
_SUMMARY = re.compile(r"\W*(total|sum|mean|average|min|max)\b", re.IGNORECASE)
_HEADER_ROWS = 3
_SAMPLE_ROWS = 60
_WIDEST = 300


class _Header(NamedTuple):
    names: list[str]
    separator: str
    columns: list[Span]
    rows: int  # how many lines it takes


def sheets(text: str, origin: str, hints: ReadOptions) -> Iterator[Sheet]:
    """Each table of levels, with the lines above it as its preamble."""
    every = text.split("\n")
    numbers = [at + 1 for at, line in enumerate(every) if not _RULE.fullmatch(line)]
    lines = [every[number - 1] for number in numbers]
    start = at = 0
    prose = False
    while at < len(lines):
        header = _header(lines[max(start, at - _HEADER_ROWS) : at], lines[at : at + _SAMPLE_ROWS]) if prose else None
        if header is None:
            prose = bool(re.search(r"[^\W\d]|[%°]", lines[at]))
            at += 1
            continue
        rows, end = _rows(lines, at, header)
        if end == len(lines) and numbers[-1] == len(every):
            _distrust_the_end(rows, len(header.names))
        faults = _square(rows, lines, header)
        grid = np.array(list(rows.values()), dtype=object).reshape(-1, len(header.names))
        yield Sheet(
            origin,
            hints,
            header.names,
            list(grid.T),
            np.array([numbers[row] for row in rows], dtype=np.int64),
            numbers[at - header.rows],
            lines[start : at - header.rows],
            {place: faults[row] for place, row in enumerate(rows) if row in faults},
        )
        start = at = end
        prose = False


def _is_data(row: list[str]) -> bool:
    numeric = sum(1 for cell in row if _NUMERIC.fullmatch(cell))
    if 2 * numeric > len(row):
        return True
    words = sum(not values.is_missing(cell) for cell in row) - numeric
    return len(row) > 1 and numeric > 0 and (not words or (numeric > 1 and 2 * numeric >= words))


def _header(above: list[str], below: list[str]) -> _Header | None:
    """The best reading of the lines `above` as the heading of the rows `below`."""
    found: list[_Header] = []
    for separator in SEPARATORS:
        row = split(below[0], separator)
        if not 1 < len(row) < _WIDEST or not _is_data(row):
            continue
        columns: list[Span] = []
        if separator == SPACES:
            columns = max((spans(line) for line in below if _is_data(split(line, SPACES))), key=len)
        for count in range(1, len(above) + 1):
            names = _names(above[-count:], separator, row, columns)
            if names and is_sounding(names):
                found.append(_Header(names, separator, columns, count))
        if found:
            return max(found, key=lambda header: len(quantities(header.names)))
    return None


def _names(lines: list[str], separator: str, row: list[str], columns: list[Span]) -> list[str] | None:
    names: list[str] = []
    for line in lines:
        line = re.sub(r"^[#%!]+(?![\s,;|]*[,;|\t])", lambda mark: " " * len(mark[0]), line[:20_000])
        if separator == SPACES:
            parts = headings(line, columns, sparse=len(lines) > 1)
        elif separator == "\t" and "\t" not in line.strip():
            parts = headings(line, [(-9, -9)] * len(_trimmed(row)))
        else:
            parts = split(line, separator)
        if parts is None or _is_data(parts):
            return None
        if not names:
            names = parts
            continue
        parts = [part if part.strip("()[]-") else "" for part in (parts + [""] * len(names))[: len(names)]]
        units = 2 * sum(map(is_unit, parts)) >= sum(map(bool, parts)) or sum(map(is_unit, parts)) > 2
        names = [
            f"{name} ({part.strip('()[]')})" if part and name and units else f"{name} {part}".strip()
            for name, part in zip(names, parts, strict=True)
        ]
    # Tabs used for alignment leave gaps that are no columns.
    ragged = separator == "\t" and any(cell and not name for name, cell in zip(names[1:], row[1:], strict=False))
    return names if len(names) >= len(_trimmed(row)) and not ragged else None


def _trimmed(row: list[str]) -> list[str]:
    return row[: max((at + 1 for at, cell in enumerate(row) if cell), default=0)]


def _rows(lines: list[str], first: int, header: _Header) -> tuple[dict[int, list[str]], int]:
    """The table's rows by line, and where it ends. A remark between rows is passed over; another heading is not."""
    rows = {first: split(lines[first], header.separator)}
    last = first
    for at in range(first + 1, len(lines)):
        row = split(lines[at], header.separator)
        if _SUMMARY.match(lines[at]):
            continue
        if not _is_data(row) or lines[at].startswith("#"):
            if len(quantities(row[:_WIDEST])) > 1 and not lines[at].startswith("# "):
                break
        elif at == last + 1 or len(row) == len(rows[last]):
            if at > last + 1 and _header(lines[max(last + 1, at - _HEADER_ROWS) : at], lines[at : at + _SAMPLE_ROWS]):
                break
            rows[at], last = row, at
    return rows, last + 1


def _distrust_the_end(rows: dict[int, list[str]], width: int) -> None:
    """A last line with no line end may be cut off, so its last value goes if it is shorter than those above it."""
    *above, last = list(rows.values())[-4:]
    at = len(last) - 1

    def digits(cell: str) -> int:
        return len(re.split(r"[.,]", cell, maxsplit=1)[-1]) + 100 * bool(re.search(r"[.,]", cell))

    usual = min((digits(row[at]) for row in above if len(row) > at), default=0)
    if digits(last[at]) < usual or (len(last) < width and all(len(row) > len(last) for row in above)):
        last[at:] = [""] * max(width - at, 1)


def _square(rows: dict[int, list[str]], lines: list[str], header: _Header) -> dict[int, str]:
    """Give every row one cell per name, and say which rows cannot be trusted to line up."""
    width = len(header.names)
    usual = int(np.median([len(row) for row in rows.values()]))
    lone = sum(len(row) < usual for row in rows.values()) == 1
    faults = {}
    for at, row in rows.items():
        if len(row) == width:
            continue
        if header.separator == SPACES:
            placed = aligned(lines[at], header.columns)
        else:  # some writers leave off a row's trailing blanks, but then not from one row alone
            alone = lone and len(row) < usual
            placed = None if any(row[width:]) or alone else row
        if placed is None:
            faults[at] = f"{len(row)} cells under {width} column names"
        rows[at] = ((placed or []) + [""] * width)[:width]
    return faults
