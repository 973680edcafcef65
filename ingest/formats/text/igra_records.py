"""What IGRA's two layouts share: a `#` header line with the station, times and level count, then a line per level."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sondecast.ingest.document import Document
from sondecast.ingest.formats.text.fixed_width import Lines
from sondecast.ingest.pending import LazyBatch
from sondecast.models import batches
from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.segments import Segments
from sondecast.models.soundings import Soundings

_HEADER = re.compile(r"\s*(#[A-Z0-9]{11} \d{4} [ \d]\d [ \d]\d [ \d]\d .*)")
_DERIVED_HEADER_FROM = 100  # characters: an ordinary header has 71, a derived one 157
_DAY_S = 86_400
_UNKNOWN_HOUR = _UNKNOWN_MINUTE = 99


class RecordLayout(NamedTuple):
    header_width: int
    level_width: int
    # From the header lines and the level lines, to the level columns and any header columns of its own.
    columns: Callable[[Lines, Lines, Segments], tuple[dict[str, Array], dict[str, Any]]]


def begins_with_header(document: Document, *, derived: bool) -> bool:
    match = _HEADER.match(document.head_text)
    return match is not None and (len(match[1].rstrip()) >= _DERIVED_HEADER_FROM) == derived


def cut(document: Document, layout: RecordLayout) -> Iterator[LazyBatch]:
    """Finding the headers takes a small share of the time that parsing does."""
    line = 1
    for block in document.blocks(record_start=b"#"):
        unfinished = block[block.rfind(b"\n") + 1 :]
        width = layout.header_width if unfinished.startswith(b"#") else layout.level_width
        if unfinished.strip() and len(unfinished) < width:
            raise document.error("the file is cut off in mid-line. Fetch or copy it again.", line + block.count(b"\n"))
        text = np.frombuffer(block, dtype=np.uint8)
        marks = np.flatnonzero(text == ord("#"))
        begins_line = text[marks - 1] == ord("\n")
        begins_line[:1] = True  # Only blanks can come before a block's first mark.
        edges = np.append(marks[begins_line], len(block))
        sizes = (np.diff(edges) - layout.header_width) // (layout.level_width + 1)
        line += block.count(b"\n", 0, edges[0])
        for first, end in batches.bounds(sizes) if len(sizes) else ():
            yield LazyBatch(sizes[first:end], partial(_batch, block[edges[first] : edges[end]], line, layout))
            line += int(np.count_nonzero(text[edges[first] : edges[end]] == ord("\n")))


def _batch(block: bytes, first_line: int, layout: RecordLayout) -> Soundings:
    text = np.frombuffer(block + b"\n".ljust(1 + layout.header_width + layout.level_width), dtype=np.uint8)
    ends = np.flatnonzero(text == ord("\n"))
    starts = np.append(0, ends[:-1] + 1)
    lengths = ends - starts
    is_header = text[starts] == ord("#")
    sounding_index = np.cumsum(is_header) - 1
    header_rows = np.flatnonzero(is_header)
    level_rows = np.flatnonzero(~is_header & ~_blank(text, starts, ends))
    headers = Lines(text, starts[header_rows], lengths[header_rows], layout.header_width)
    levels = Lines(text, starts[level_rows], lengths[level_rows], layout.level_width)
    segments = Segments(sounding_index[level_rows], len(header_rows))

    columns, header = layout.columns(headers, levels, segments)
    valid_time, release_time = _times(headers)
    announced = headers.integers(32, 36)
    reason = np.full(segments.count, "", dtype=object)
    garbled = segments.first(levels.damaged)
    timeless = np.isnat(valid_time) & np.isnat(release_time)
    for at in np.flatnonzero(headers.damaged | (garbled >= 0) | (announced != segments.sizes) | timeless):
        row = header_rows[at]
        if headers.damaged[at]:
            problem = "the header is damaged"
        elif garbled[at] >= 0:
            row, problem = level_rows[garbled[at]], "the level is damaged"
        elif announced[at] != segments.sizes[at]:
            problem = f"the header announces {announced[at]} levels, but {segments.sizes[at]} follow"
        else:
            problem = "the header gives neither a nominal hour nor a release time"
        reason[at] = f"line {first_line + row}: {problem}"
    for values in columns.values():
        values[levels.damaged] = np.nan
    return Soundings.build(
        segments.sizes,
        columns,
        source="igra",
        station_id=headers.strings(2, 12),
        valid_time=valid_time,
        release_time=release_time,
        reject_reason=reason,
        **header,
    )


def _blank(text: NDArray[np.uint8], starts: Index, ends: Index) -> Mask:
    """Only a line that begins with blanks where a level has its first number needs a closer look."""
    blank: Mask = starts == ends
    indented = np.flatnonzero(~blank & (text[starts] <= ord(" ")))
    last = np.minimum(starts[indented] + 6, ends[indented] - 1)
    for row in indented[text[last] <= ord(" ")]:
        blank[row] = not text[starts[row] : ends[row]].tobytes().strip()
    return blank


def _times(headers: Lines) -> tuple[NDArray[np.datetime64], NDArray[np.datetime64]]:
    """The nominal time and the launch. The date is the nominal time's, so the launch may be on the day before."""
    year, month, day, hour = (headers.integers(*span) for span in ((14, 17), (19, 20), (22, 23), (25, 26)))
    launch_hour, launch_minute = np.divmod(headers.integers(28, 31), 100)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    date = months.astype("datetime64[D]") + (day - 1)
    has_hour = (hour >= 0) & (hour < 24)
    headers.damaged |= (year < 1800) | (month < 1) | (month > 12) | (date.astype("datetime64[M]") != months)
    headers.damaged |= ~has_hour & (hour != _UNKNOWN_HOUR)

    launch_minute[launch_minute == _UNKNOWN_MINUTE] = 0
    has_launch = (launch_hour >= 0) & (launch_hour < 24) & (launch_minute < 60)
    nominal_s, launch_s = hour * 3600, launch_hour * 3600 + launch_minute * 60
    nearest_s = nominal_s + (launch_s - nominal_s + _DAY_S // 2) % _DAY_S - _DAY_S // 2
    midnight, unknown = date.astype("datetime64[s]"), np.datetime64("NaT", "s")
    return (
        np.where(has_hour & ~headers.damaged, midnight + nominal_s, unknown),
        np.where(has_launch & ~headers.damaged, midnight + np.where(has_hour, nearest_s, launch_s), unknown),
    )
