"""Report what a table holds that was not understood: bad cells, and a date, a position or a wind."""

import logging
import re
from collections.abc import Iterator

import numpy as np

from sondecast.ingest.formats.tables.columns import Sheet
from sondecast.ingest.formats.tables.metadata import RowTimes, follows_balloon
from sondecast.ingest.options import option_name
from sondecast.ingest.parsing import values
from sondecast.models.arrays import Index
from sondecast.models.soundings import Soundings

log = logging.getLogger(__name__)

WRITTEN_DATE = re.compile(
    r"(?<![\d.])(?:(?:19|20)\d\d(?:[-/.]\d\d?[-/.]\d|[01]\d[0-3]\d)|\d\d?([-/.])\d\d?\1(?:19|20)?\d\d(?![\d.])"
    r"|\d\d?[ -]?[a-z]{3,9}[ ,-]*(?:19|20)\d\d\b)|\b[a-z]{3,9} \d\d?, (?:19|20)\d\d|\b(?:date|datum)\b\W+\d",
    re.IGNORECASE,
)
_WRITTEN_POSITION = re.compile(
    r"(?<![a-z])(lat|lon|latitude|longitude|coordinates)(?![a-z])"
    r"|\d ?°? ?[NS]\b.*\d ?°? ?[EW]\b",
    re.IGNORECASE,
)
_WRITTEN_WIND = re.compile(r"wi?nd|\bw[sd]|spe?e?d|dir|knot|\bkts?\b", re.IGNORECASE)


def place(sheet: Sheet, row: int) -> str:
    return f"{'line' if sheet.header_line else 'row'} {sheet.lines[row]}"


def reject_reasons(sheet: Sheet, faults: dict[int, str], sounding_index: Index, timing: RowTimes) -> values.Cells:
    """Return why each sounding is unusable. An isolated unreadable cell or row is only left out, with a warning."""
    sizes = np.bincount(sounding_index)
    counts = np.bincount(sounding_index[list(faults)], minlength=len(sizes))
    # Where the time tells soundings apart, a row without one may have joined the wrong sounding.
    keyed_by_time = bool(faults) and not np.isnat(timing.times).all() and not follows_balloon(timing.times)
    reasons, left_out = np.full(len(sizes), "", dtype=object), []
    for at in sorted(faults, reverse=True):
        which, problem = sounding_index[at], f"{place(sheet, at)}: {faults[at]}"
        stray = keyed_by_time and np.isnat(timing.times[at]) and at not in sheet.faults
        if stray or not values.are_isolated(counts[which], sizes[which]):
            reasons[which] = problem
        else:
            left_out.append(problem)
    if left_out:
        log.warning("%s, %s. Rows with values left out: %d.", sheet.origin, left_out[-1], len(left_out))
    return reasons


def warn_of_unread(sheet: Sheet, batch: Soundings) -> None:
    """Warn if the soundings lack a time, a position or a wind although the file seems to state one."""
    lines = [line[:200] for line in sheet.preamble[:500]]
    options, header, levels = sheet.options, batch.header, batch.levels

    def warn(what: str, pattern: re.Pattern[str], above: list[str], advice: str) -> None:
        texts = [*above, *_first_cells(sheet)]
        seen = next((text for text in texts if pattern.search(text) and re.search(r"\d", text)), "")
        if seen:
            log.warning(
                "%s: %r was not understood as a %s. %s.", sheet.origin, " ".join(seen.split())[:70], what, advice
            )

    if not options.time and header["valid_time"].isna().all() and header["release_time"].isna().all():
        warn("time in UTC", WRITTEN_DATE, lines, f"Pass {option_name('time')}")
    if options.latitude is None and (header["latitude"] + header["longitude"]).isna().all():
        warn("position", _WRITTEN_POSITION, lines, f"Pass {option_name('latitude', 'longitude')}")
    if np.isnan(levels["wind_speed_m_s"]).all() and np.isnan(levels["u_m_s"]).all():
        warn("wind", _WRITTEN_WIND, [], "If it is one, give the direction and the speed their usual names and units")


def _first_cells(sheet: Sheet) -> Iterator[str]:
    """Yield the name and first value of each column that is not empty."""
    for name, column in zip(sheet.names, sheet.columns, strict=True):
        if cell := next(filter(_is_filled, map(str, column[:1000])), ""):
            yield f"{name}: {cell}"


def _is_filled(cell: str) -> bool:
    return not values.is_missing(cell) and not cell.startswith("-999")
