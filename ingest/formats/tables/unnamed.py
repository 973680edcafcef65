"""Find a table whose columns have unknown names or none, so that the caller can say what they hold."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from sondecast.ingest.errors import OptionNeeded, ReadError
from sondecast.ingest.formats.tables import choice, layout
from sondecast.ingest.formats.tables.columns import Sheet, parse_name
from sondecast.ingest.options import ReadOptions

_SAMPLE_LINES = 400
_FEWEST_ROWS = 2


def sheets(text: str, origin: str, options: ReadOptions) -> Iterator[Sheet]:
    """Yield the tables that are soundings, by their own names or by the caller's."""
    if not options.columns:
        yield from layout.sheets(text, origin, options)
        return
    # A position fits any table that is wide enough, also a short one of launch data above the levels.
    shape = _shape(text)
    fits = partial(choice.fits, options=options)
    found = [sheet for sheet in layout.sheets(text, origin, options, fits) if len(sheet.lines) >= _FEWEST_ROWS]
    if found and not (shape and _starts_too_late(found[0], shape[0])):
        yield from found
    else:
        yield from (sheet for sheet in _without_header(text, origin, options) if fits(sheet.names))


def is_table(text: str) -> bool:
    """Return whether a text has several rows of numbers with equally many cells."""
    return _shape(text) is not None


def refusal(text: str, origin: str, options: ReadOptions) -> ReadError:
    """Build the error for a table that is not a sounding by its names. It says how to name the columns."""
    named = layout.sheets(text, origin, options, lambda names: True)
    sheet = max([*named, *_without_header(text, origin, options)], key=lambda one: len(one.lines), default=None)
    if sheet is None:
        return ReadError(f"{origin}: has no table of levels. Save it as CSV, with a name above each column.")
    problem = "the table needs a height or pressure, and a temperature or wind."
    if missing := choice.missing(sheet.names, options):
        problem = f'the table has no column "{missing[0]}". It has {len(sheet.names)} columns.'
    if sheet.header_line is None:
        advice = f" Its columns have no names, so count them from 1. {choice.how_to_name(sheet.names)}"
    else:
        advice = choice.not_understood([name for name in sheet.names if name and not parse_name(name)])
    return sheet.error(problem + advice, OptionNeeded)


def _starts_too_late(sheet: Sheet, first_row: int) -> bool:
    """Return whether the header is only a remark between rows that have the table's own shape."""
    return sheet.lines[0] - first_row > 2 * _FEWEST_ROWS and not any(map(parse_name, sheet.names))


def _shape(text: str) -> tuple[int, str, int] | None:
    """Return the index of the first line, the separator and the width of the most common kind of row of numbers."""
    lines = text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
    rows: dict[int, tuple[str, int]] = {}
    for at, line in enumerate(lines):
        for separator in layout.SEPARATORS:
            cells = layout.split(line[:20_000], separator)
            if len(cells) > 1 and layout.is_data(cells) and not line.startswith("#"):
                rows[at] = separator, len(cells)
                break
    for (separator, width), count in Counter(rows.values()).most_common(1):
        if count >= _FEWEST_ROWS:
            return next(at for at, row in rows.items() if row == (separator, width)), separator, width
    return None


def _without_header(text: str, origin: str, options: ReadOptions) -> Iterator[Sheet]:
    """Yield the table with its columns named by their positions."""
    if shape := _shape(text):
        first, separator, width = shape
        lines = text.split("\n", first)
        names = [f"column{at + 1}" for at in range(width)]
        lines.insert(first, separator.join(names))
        for sheet in layout.sheets("\n".join(lines), origin, options, lambda found: found == names):
            yield replace(sheet, names=[str(at + 1) for at in range(width)], lines=sheet.lines - 1, header_line=None)
