"""Find the tables in a text, with their column names, units and rows, and the lines above them."""

import csv
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sondecast.ingest.formats.tables.columns import KINDS, Sheet, is_sounding, parse_name, quantities
from sondecast.ingest.options import ReadOptions
from sondecast.ingest.parsing import values
from sondecast.ingest.units import is_unit, unit

SPACES = " "
SEPARATORS = ("\t", ";", "|", ",", SPACES)

Span = tuple[int, int]
NameTest = Callable[[list[str]], bool]

# A space does not end a cell before AM or PM, between degrees and minutes, or within brackets or quotes.
_CELL = re.compile(r""""[^"]*"|\d+°? \d\d'[\d.]+"?[NSEW]|\S+(?: [AP]M\b)?""")
_WORD = re.compile(r""""[^"]*"|(?:[^\s(\[]|[(\[][^)\]]{0,30}[)\]]|[(\[])+""")
_NUMERIC = re.compile(r"[-+]?[.,]?\d(?:(?![.,]\d+ +[-+\d])[\d.,:/'eET+Z -]){0,40}")
_RULED_LINE = re.compile(r'[-=_*+#|,;"\s]*')
_SUMMARY = re.compile(r"\W*(total|sum|mean|average|min|max)\b", re.IGNORECASE)
_HEADER_ROWS = 3
_SAMPLE_ROWS = 60
_MAX_COLUMNS = 300


class _Header(NamedTuple):
    names: list[str]
    separator: str
    columns: list[Span]
    rows: int  # how many lines it takes


def sheets(text: str, origin: str, options: ReadOptions, wanted: NameTest = is_sounding) -> Iterator[Sheet]:
    """Yield each table whose column names are `wanted`. The lines above a table are its preamble."""
    all_lines = text.split("\n")
    numbers = [at + 1 for at, line in enumerate(all_lines) if not _RULED_LINE.fullmatch(line)]
    lines = [all_lines[number - 1] for number in numbers]
    start = at = 0
    after_text = False
    while at < len(lines):
        header = _header(lines, start, at, wanted) if after_text else None
        if header is None:
            after_text = bool(re.search(r"[^\W\d]|[%°]", lines[at]))
            at += 1
            continue
        rows, end = _rows(lines, at, header, wanted)
        if end == len(lines) and numbers[-1] == len(all_lines):
            _drop_cut_off_value(rows, len(header.names))
        faults = _pad_rows(rows, lines, header)
        grid = np.array(list(rows.values()), dtype=object).reshape(-1, len(header.names))
        line_numbers = np.array([numbers[row] for row in rows], dtype=np.int64)
        header_line, preamble = numbers[at - header.rows], lines[start : at - header.rows]
        row_faults = {place: faults[row] for place, row in enumerate(rows) if row in faults}
        yield Sheet(origin, options, header.names, list(grid.T), line_numbers, header_line, preamble, row_faults)
        start = at = end
        after_text = False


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
    """Split a row that has blank cells. Return None unless each cell starts or ends exactly where its column does."""
    for edge in (1, 0):
        edges = [span[edge] for span in columns]
        found = {cell.span()[edge]: cell[0] for cell in _CELL.finditer(line)}
        if found.keys() <= set(edges):
            return [found.get(at, "") for at in edges]
    return None


def headings(line: str, columns: list[Span], *, sparse: bool = False, by_position: bool = False) -> list[str] | None:
    """Split a line of names or units into one for each column. A name may contain spaces."""
    words = list(_WORD.finditer(line))
    texts = [word[0].strip('"') for word in words]
    for names in (texts, re.split(r"\s{2,}|\t", line.strip()), _join_words(texts, len(columns))):
        # A unit in brackets among names belongs to the name before it, and is not a column.
        stray_unit = any(name[:1] in ("(", "[") and parse_name(names[0]) and not is_unit(names[0]) for name in names)
        if len(names) == len(columns) and not (by_position or stray_unit):
            return names
    names = [""] * len(columns)
    for word in words:
        overlaps = [min(end, word.end()) - max(start, word.start()) for start, end in columns]
        at = overlaps.index(max(overlaps))
        if overlaps[at] < -2:
            return None
        names[at] = f"{names[at]} {word[0]}".strip()
    return names if sparse or all(names) else None


def _join_words(words: list[str], count: int) -> list[str]:
    """Join units to their names, and then words that form a known name, until only `count` names are left."""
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
            if parse_name(phrase) and not (is_unit(names[at + size - 1]) and parse_name(names[at + size - 1])):
                names[at : at + size] = [phrase]
            at += 1
    return names


def is_data(row: list[str]) -> bool:
    numeric = sum(1 for cell in row if _NUMERIC.fullmatch(cell))
    if 2 * numeric > len(row):
        return True
    words = sum(not values.is_missing(cell) for cell in row) - numeric
    return len(row) > 1 and numeric > 0 and (not words or (numeric > 1 and 2 * numeric >= words))


def _header(lines: list[str], start: int, first: int, wanted: NameTest) -> _Header | None:
    """Return the best header that the lines from `start` can form for the rows from `first`, or None."""
    above, below = lines[max(start, first - _HEADER_ROWS) : first], lines[first : first + _SAMPLE_ROWS]
    found: list[_Header] = []
    for separator in SEPARATORS:
        row = split(below[0], separator)
        if not 1 < len(row) < _MAX_COLUMNS or not is_data(row):
            continue
        columns: list[Span] = []
        if separator == SPACES:
            columns = max((spans(line) for line in below if is_data(split(line, SPACES))), key=len)
        for count in range(1, len(above) + 1):
            # Names and units can be as many as the columns by chance, so also try where they stand on the line.
            ways = (False, True) if separator == SPACES and count > 1 else (False,)
            readings = (_names(above[-count:], separator, row, columns, by_position) for by_position in ways)
            names = max(filter(None, readings), key=_fitting_units, default=None)
            if names and wanted(names):
                found.append(_Header(names, separator, columns, count))
        if found:
            return max(found, key=lambda header: len(quantities(header.names)))
    return None


def _fitting_units(names: list[str]) -> int:
    """Count the columns whose unit suits their quantity."""
    return sum(1 for found in map(parse_name, names) if found and unit(KINDS[found.quantity], found.unit))


def _names(
    lines: list[str], separator: str, row: list[str], columns: list[Span], by_position: bool
) -> list[str] | None:
    """Combine one or more header lines into column names, or return None if they do not fit the data."""
    names: list[str] = []
    for line in lines:
        line = re.sub(r"^[#%!]+(?![\s,;|]*[,;|\t])", lambda mark: " " * len(mark[0]), line[:20_000])
        if separator == SPACES:
            parts = headings(line, columns, sparse=len(lines) > 1, by_position=by_position)
        elif separator == "\t" and "\t" not in line.strip():
            parts = headings(line, [(-9, -9)] * len(_trimmed(row)))
        else:
            parts = _split_names(line, separator)
        if parts is None or is_data(parts):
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
    if names[:2] in (["Time (min)", "s"], ["min", "Time (s)"]):  # one name over two columns
        names[:2] = "min", "sec"
    # Tabs that only align the text make empty cells that are not columns.
    ragged = separator == "\t" and any(cell and not name for name, cell in zip(names[1:], row[1:], strict=False))
    return names if len(names) >= len(_trimmed(row)) and not ragged else None


def _split_names(line: str, separator: str) -> list[str]:
    """Split a line of names, but not within the brackets of a name such as `Speed (m/s, horizontal)`."""
    names: list[str] = []
    for part in split(line, separator):
        if names and re.search(r"[(\[][^)\]]*$", names[-1]) and re.match(r"[^(\[]*[)\]]", part):
            names[-1] += f", {part}"
        else:
            names.append(part)
    return names


def _trimmed(row: list[str]) -> list[str]:
    return row[: max((at + 1 for at, cell in enumerate(row) if cell), default=0)]


def _rows(lines: list[str], first: int, header: _Header, wanted: NameTest) -> tuple[dict[int, list[str]], int]:
    """Return the rows by line, and the line where the table ends. Remarks are skipped; a new header ends the table."""
    rows = {first: split(lines[first], header.separator)}
    last = first
    for at in range(first + 1, len(lines)):
        row = split(lines[at], header.separator)
        if _SUMMARY.match(lines[at]):
            continue
        if not is_data(row) or lines[at].startswith("#"):
            if len(quantities(row[:_MAX_COLUMNS])) > 1 and not lines[at].startswith("# "):
                break
        elif at == last + 1 or len(row) == len(rows[last]):
            if at > last + 1 and _header(lines, last + 1, at, wanted):
                break
            rows[at], last = row, at
    return rows, last + 1


def _drop_cut_off_value(rows: dict[int, list[str]], width: int) -> None:
    """Blank the last value of a file with no final line end, if it is shorter than the values above it."""
    *above, last = list(rows.values())[-4:]
    at = len(last) - 1

    def digits(cell: str) -> int:
        return len(re.split(r"[.,]", cell, maxsplit=1)[-1]) + 100 * bool(re.search(r"[.,]", cell))

    usual = min((digits(row[at]) for row in above if len(row) > at), default=0)
    if digits(last[at]) < usual or (len(last) < width and all(len(row) > len(last) for row in above)):
        last[at:] = [""] * max(width - at, 1)


def _pad_rows(rows: dict[int, list[str]], lines: list[str], header: _Header) -> dict[int, str]:
    """Give every row one cell for each column name. Return a fault for each row that may be misaligned."""
    width = len(header.names)
    usual = int(np.median([len(row) for row in rows.values()]))
    lone = sum(len(row) < usual for row in rows.values()) == 1
    faults = {}
    for at, row in rows.items():
        if len(row) == width:
            continue
        if header.separator == SPACES:
            placed = aligned(lines[at], header.columns)
        else:  # some programs omit blank cells at the end of a row, but not in only one row
            alone = lone and len(row) < usual
            placed = None if any(row[width:]) or alone else row
        if placed is None:
            faults[at] = f"{len(row)} cells under {width} column names"
        rows[at] = ((placed or []) + [""] * width)[:width]
    return faults
