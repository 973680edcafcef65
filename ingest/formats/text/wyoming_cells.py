"""Which column each number of a Wyoming list is in, given that a missing value is only a blank."""

import re

import numpy as np

from sondecast.ingest.formats.text import reports
from sondecast.ingest.formats.text.reports import Damaged
from sondecast.models.arrays import Array, Index
from sondecast.models.segments import Segments

_HUMIDITY = frozenset({"DWPT", "FRPT", "RELH", "RELI", "MIXR", "THTE"})
_WIND = frozenset({"DRCT", "SKNT", "SPED"})
_THERMAL = _HUMIDITY | {"TEMP", "THTA", "THTV"}
_GAPS = (_HUMIDITY, _WIND, _HUMIDITY | _WIND, _THERMAL, _THERMAL | _WIND)
"""The sets of columns that go blank together."""
_SLACK = 1  # characters by which editing by hand moves a number


def columns(heading: str, table: str) -> dict[str, Array]:
    """The values under each name of `heading`."""
    names = heading.split()
    # Asterisks fill a cell that overflows.
    table = re.sub(r"[^\S\n]", " ", table.expandtabs().replace("*", " "))
    words = table.split()
    if not words:
        raise Damaged("the table has no levels")
    values = reports.numbers(words)
    rows, ends = _layout(table)
    full = rows.sizes == len(names)
    finished = (rows.sounding_index < rows.count - 1) | table[-1].isspace()
    full_ends = ends[full[rows.sounding_index] & finished].reshape(-1, len(names))
    if len(full_ends):
        edges = np.sort(full_ends, axis=0)[(len(full_ends) - 1) // 2]
        steady = (np.abs(full_ends - edges) <= _SLACK).all(axis=1).mean() > 0.8
        aligned = bool(steady and re.search(r"\S  +\S", table))
    else:
        edges, aligned = np.array([name.end() for name in re.finditer(r"\S+", heading)]), True

    under = np.minimum(np.searchsorted(edges, ends - _SLACK), len(names) - 1)
    off = np.abs(edges[under] - ends)
    shares_cell = ~rows.is_first & (under == np.roll(under, 1))
    placed = aligned & (rows.tally((off > _SLACK) | shares_cell) == 0)
    column = np.where(placed[rows.sounding_index], under, rows.position)
    if not table[-1].isspace():
        # The last number is whole if it reaches an edge that the rows above keep; with no such edge, by its decimals.
        if aligned and not off[placed[rows.sounding_index] & finished].any():
            whole = placed[-1] and off[-1] == 0
        else:
            above = np.flatnonzero((column == column[-1]) & (placed | full)[rows.sounding_index])[:-1]
            whole = (placed | full)[-1] and len(above) > 0 and reports.is_whole(words[-1], words[above[-1]])
        if not whole:
            raise Damaged(reports.CUT_OFF)
    for size in np.unique(rows.sizes[~placed & ~full]):
        loose = ~placed & (rows.sizes == size)
        chosen = np.flatnonzero(loose[rows.sounding_index])
        kept = _by_count(names, int(size), aligned)
        # A direction has no decimals, which tells a row of wind alone from one that lacks its height.
        if kept is None or any("." in words[i] for i in chosen[np.array(names)[kept][rows.position[chosen]] == "DRCT"]):
            row = " ".join(words[chosen[0] : chosen[0] + size])
            raise Damaged(f"the row {row[:30]!r} does not line up with the columns. Save the list with its spacing")
        column[chosen] = kept[rows.position[chosen]]
    grid = np.full((len(names), rows.count), np.nan)
    grid[column, rows.sounding_index] = values
    return dict(zip(names, grid, strict=True))


def _layout(table: str) -> tuple[Segments, Index]:
    """The words of each line that has any, and the position in its line at which each word ends."""
    codes = np.frombuffer(f"\n{table}\n".encode("ascii", "replace"), dtype=np.uint8)
    breaks = np.flatnonzero(codes == ord("\n"))
    ink = (codes != ord(" ")) & (codes != ord("\n"))
    last = np.flatnonzero(ink[:-1] & ~ink[1:])
    line = np.searchsorted(breaks, last) - 1
    return Segments.from_sizes(np.unique(line, return_counts=True)[1]), last - breaks[line]


def _by_count(names: list[str], size: int, aligned: bool) -> Index | None:
    """The columns of a short row whose spacing is lost, if only one usual gap leaves so many values."""
    gaps = _GAPS[-1:] if aligned else _GAPS
    choices = {tuple(index for index, name in enumerate(names) if name not in gap) for gap in gaps}
    fitting = [choice for choice in choices if len(choice) == size]
    return np.array(fitting[0]) if len(fitting) == 1 else None
