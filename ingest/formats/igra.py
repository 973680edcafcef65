"""Read NCEI's Integrated Global Radiosonde Archive (IGRA), version 2.

The sounding files (`-data.txt`) and the derived-parameter files (`-drvd.txt`) have different columns but the same
structure: a `#` header line with the station, times and number of levels, and then one line for each level.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sondecast.ingest.document import Document
from sondecast.ingest.formats.base import Format, LazyBatch
from sondecast.models import batches
from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.constants import ZERO_CELSIUS
from sondecast.models.segments import Segments, take_or_nan
from sondecast.models.soundings import Soundings

_CHUNK_LINES = 4096  # lines transposed at a time: few enough to stay in the processor's cache
_HEADER = re.compile(r"\s*(#[A-Z0-9]{11} \d{4} [ \d]\d [ \d]\d [ \d]\d .*)")
_DERIVED_HEADER_FROM = 100  # characters: an ordinary header has 71, a derived one 157
_DAY_S = 86_400
_UNKNOWN_HOUR = _UNKNOWN_MINUTE = 99
_EARLY_CLIMB_S = 70  # the rate of climb is measured over this time from the launch
_LATEST_START_S = 60  # from a later level, the launch height would be too uncertain
_SAME_SITE_M = 100  # the launch height that the climb implies can be this far from the true one
_LAST_SURFACE = re.compile(rb"(?s).*\n[0-3]1 [^\n]{13}(?!-9999|-8888)(?=[ \d-]{4}\d[ AB]) *(-?\d+)")

_MISSING, _REMOVED = -9999, -8888

_DERIVED_MISSING = -99999


class FixedWidthLines:
    """Reads fixed-width fields from many lines at once.

    Columns count from 1 and ranges include both ends, as in NCEI's format description. `damaged` marks the lines that
    are too short, or in which a field could not be read.
    """

    def __init__(self, text: NDArray[np.uint8], starts: Index, lengths: Index, width: int) -> None:
        """`text` must continue for `width` bytes after its last line."""
        windows = sliding_window_view(text, width + 1)
        self._columns = np.empty((width + 1, len(starts)), dtype=np.uint8)
        for at in range(0, len(starts), _CHUNK_LINES):
            self._columns[:, at : at + _CHUNK_LINES] = windows[starts[at : at + _CHUNK_LINES]].T
        self.damaged: Mask = lengths < width

    def column(self, number: int) -> NDArray[np.uint8]:
        column: NDArray[np.uint8] = self._columns[number - 1]
        return column

    def strings(self, first: int, last: int) -> NDArray[np.object_]:
        packed = np.ascontiguousarray(self._columns[first - 1 : last].T).view(f"S{last - first + 1}").ravel()
        distinct, which = np.unique(packed, return_inverse=True)
        texts = [text.decode("ascii", "replace").partition("\n")[0].strip() for text in distinct]
        return np.array(texts, object)[which]

    def integers(self, first: int, last: int) -> NDArray[np.int32]:
        """Read a right-aligned integer: spaces, an optional minus sign, and digits up to the last column."""
        field = self._columns[first - 1 : last]
        digits = field - np.uint8(ord("0"))
        is_digit, is_minus = digits < 10, field == ord("-")
        in_order = (field[:-1] == ord(" ")) | ((is_digit[:-1] | is_minus[:-1]) & is_digit[1:])
        self.damaged |= ~(in_order.all(axis=0) & is_digit[-1])
        digits *= is_digit
        values: NDArray[np.int32] = digits[0].astype(np.int32)
        for digit in digits[1:]:
            values *= 10
            values += digit
        values *= 1 - 2 * is_minus.any(axis=0).astype(np.int8)
        return values

    def expect(self, columns: Iterable[int], characters: bytes) -> None:
        """Mark lines as damaged unless these columns hold one of `characters`. This finds lines that are shifted."""
        found = self._columns[[number - 1 for number in columns]]
        self.damaged |= ~np.logical_or.reduce([found == character for character in characters]).all(axis=0)


class _Surface(NamedTuple):
    station: str
    height_m: float


class RecordLayout(NamedTuple):
    header_width: int
    level_width: int
    # Takes the header lines and level lines. Returns the level columns and any extra header columns.
    columns: Callable[[FixedWidthLines, FixedWidthLines, Segments], tuple[dict[str, Array], dict[str, Any]]]


def _begins_with_header(document: Document, *, derived: bool) -> bool:
    match = _HEADER.match(document.head_text)
    return match is not None and (len(match[1].rstrip()) >= _DERIVED_HEADER_FROM) == derived


def _lazy_batches(document: Document, layout: RecordLayout) -> Iterator[LazyBatch]:
    """Split a file into lazy batches at its header lines, which is much quicker than parsing it."""
    line, surface = 1, _Surface("", np.nan)
    for block in document.blocks(record_start=b"#"):
        unfinished = block[block.rfind(b"\n") + 1 :]
        width = layout.header_width if unfinished.startswith(b"#") else layout.level_width
        if unfinished.strip() and len(unfinished) < width:
            raise document.error("the file is cut off in mid-line. Fetch or copy it again.", line + block.count(b"\n"))
        text = np.frombuffer(block, dtype=np.uint8)
        marks = np.flatnonzero(text == ord("#"))
        begins_line = text[marks - 1] == ord("\n")
        begins_line[:1] = True  # Only white space can come before the first # of a block.
        edges = np.append(marks[begins_line], len(block))
        sizes = (np.diff(edges) - layout.header_width) // (layout.level_width + 1)
        line += block.count(b"\n", 0, edges[0])
        for first, end in batches.bounds(sizes) if len(sizes) else ():
            part = block[edges[first] : edges[end]]
            yield LazyBatch(sizes[first:end], partial(_batch, part, line, layout, surface))
            surface = _last_surface(part) or surface
            line += int(np.count_nonzero(text[edges[first] : edges[end]] == ord("\n")))


def _last_surface(block: bytes) -> _Surface | None:
    """Find the last surface line with a height in a block of soundings, without parsing the block."""
    match = _LAST_SURFACE.match(block)
    if match is None:
        return None
    header = block.rfind(b"#", 0, match.start(1))
    return _Surface(block[header + 1 : header + 12].decode("ascii", "replace"), float(match[1]))


def _earlier_ground_m(stations: NDArray[np.object_], surface_m: Array, before: _Surface) -> Array:
    """Return the height of the last surface line up to each sounding, if that line is from the same station."""
    stations, surface_m = np.append(np.array(before.station, object), stations), np.append(before.height_m, surface_m)
    last = np.maximum.accumulate(np.where(np.isnan(surface_m), 0, np.arange(len(surface_m))))
    return np.where(stations[last] == stations, surface_m[last], np.nan)[1:]


def _batch(block: bytes, first_line: int, layout: RecordLayout, before: _Surface) -> Soundings:
    """Parse a block of whole soundings. A damaged sounding gets a reject reason with its line number."""
    text = np.frombuffer(block + b"\n".ljust(1 + layout.header_width + layout.level_width), dtype=np.uint8)
    ends = np.flatnonzero(text == ord("\n"))
    starts = np.append(0, ends[:-1] + 1)
    lengths = ends - starts
    is_header = text[starts] == ord("#")
    sounding_index = np.cumsum(is_header) - 1
    header_rows = np.flatnonzero(is_header)
    level_rows = np.flatnonzero(~is_header & ~_is_blank(text, starts, ends))
    headers = FixedWidthLines(text, starts[header_rows], lengths[header_rows], layout.header_width)
    levels = FixedWidthLines(text, starts[level_rows], lengths[level_rows], layout.level_width)
    segments = Segments(sounding_index[level_rows], len(header_rows))

    # The times are read first, so that a reject keeps them if another field of its header is damaged.
    valid_time, release_time = _times(headers)
    columns, header = layout.columns(headers, levels, segments)
    announced = headers.integers(32, 36)
    reason = np.full(segments.count, "", dtype=object)
    first_damaged = segments.first(levels.damaged)
    has_no_time = np.isnat(valid_time) & np.isnat(release_time)
    for at in np.flatnonzero(headers.damaged | (first_damaged >= 0) | (announced != segments.sizes) | has_no_time):
        row = header_rows[at]
        if headers.damaged[at]:
            problem = "the header is damaged"
        elif first_damaged[at] >= 0:
            row, problem = level_rows[first_damaged[at]], "the level is damaged"
        elif announced[at] != segments.sizes[at]:
            problem = f"the header announces {announced[at]} levels, but {segments.sizes[at]} follow"
        else:
            problem = "the header gives neither a nominal hour nor a release time"
        reason[at] = f"line {first_line + row}: {problem}"
    for values in columns.values():
        values[levels.damaged] = np.nan
    stations = headers.strings(2, 12)
    if "launch_height_m" in header:
        # The station's earlier surface line is more exact than the balloon's climb, unless the two are far apart.
        height = columns["height_m"]
        surface_m = take_or_nan(height, segments.last((columns["surface"] == 1) & ~np.isnan(height)))
        earlier_m, climb_m = _earlier_ground_m(stations, surface_m, before), header["launch_height_m"]
        agrees = ~_has_surface(segments, columns) & ~np.isnan(earlier_m) & ~(np.abs(climb_m - earlier_m) > _SAME_SITE_M)
        header["launch_height_m"] = np.where(agrees, earlier_m, climb_m)
    return Soundings.build(
        segments.sizes,
        columns,
        source="igra",
        station_id=stations,
        valid_time=valid_time,
        release_time=release_time,
        reject_reason=reason,
        **header,
    )


def _is_blank(text: NDArray[np.uint8], starts: Index, ends: Index) -> Mask:
    """Return which lines are blank. For speed, only lines that start with spaces are checked in full."""
    blank: Mask = starts == ends
    indented = np.flatnonzero(~blank & (text[starts] <= ord(" ")))
    last = np.minimum(starts[indented] + 6, ends[indented] - 1)
    for row in indented[text[last] <= ord(" ")]:
        blank[row] = not text[starts[row] : ends[row]].tobytes().strip()
    return blank


def _times(headers: FixedWidthLines) -> tuple[NDArray[np.datetime64], NDArray[np.datetime64]]:
    """Return the nominal and launch times. The date belongs to the nominal time; the launch may be a day earlier."""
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


def recognises(document: Document) -> bool:
    return _begins_with_header(document, derived=False)


def parse(document: Document) -> Iterator[LazyBatch]:
    return _lazy_batches(document, RecordLayout(71, 51, _columns))


def _columns(
    headers: FixedWidthLines, levels: FixedWidthLines, segments: Segments
) -> tuple[dict[str, Array], dict[str, Any]]:
    removed = np.zeros(segments.count, dtype=np.int64)

    def field(first: int, last: int, per_unit: int) -> Array:
        stored = levels.integers(first, last)
        is_removed = stored == _REMOVED
        removed[:] += segments.count_true(is_removed)
        values: Array = stored / per_unit
        values[is_removed | (stored == _MISSING)] = np.nan
        return values

    levels.expect([1], b"0123")  # 0 is undocumented, but real files have it on a surface wind with no pressure
    levels.expect([2], b"012")
    levels.expect([3, 9, 34, 40, 46], b" ")
    levels.expect([16, 22, 28], b" AB")
    levels.expect([52], b" \t\n")
    temperature_k = field(23, 27, 10) + ZERO_CELSIUS
    columns = {
        "pressure_hpa": field(10, 15, 100),
        "height_m": field(17, 21, 1),
        "temperature_k": temperature_k,
        "relative_humidity_pct": field(29, 33, 10),
        "dewpoint_k": temperature_k - field(35, 39, 10),
        "wind_direction_deg": field(41, 45, 1),
        "wind_speed_m_s": field(47, 51, 10),
        "surface": np.where(levels.column(2) == ord("1"), 1.0, np.nan),
    }
    latitude, longitude = headers.integers(56, 62) / 10_000, headers.integers(64, 71) / 10_000
    # A ship with no position has -98.8888.
    no_position = headers.damaged | (latitude < -90)
    latitude[no_position] = longitude[no_position] = np.nan
    header = {"latitude": latitude, "longitude": longitude, "removed_by_source": removed}
    return columns, header | {"launch_height_m": _launch_height_m(levels, segments, columns)}


def _has_surface(segments: Segments, columns: dict[str, Array]) -> Mask:
    """Return which ascents have a surface line. One with only a wind does not count: it does not place the ground."""
    placed = ~(np.isnan(columns["pressure_hpa"]) & np.isnan(columns["height_m"]))
    return segments.count_true((columns["surface"] == 1) & placed) > 0


def _launch_height_m(levels: FixedWidthLines, segments: Segments, columns: dict[str, Array]) -> Array:
    """Follow the balloon's climb back to the launch, in the ascents that have no surface line."""
    no_surface = ~_has_surface(segments, columns)
    if not no_surface.any():
        return np.full(segments.count, np.nan)
    # An unreadable time costs only this estimate, and does not make the level damaged.
    damaged = levels.damaged.copy()
    minutes, seconds = np.divmod(levels.integers(4, 8), 100)
    elapsed_s = np.where(levels.damaged, np.nan, 60 * minutes + seconds)
    levels.damaged = damaged
    height = columns["height_m"]
    timed = (elapsed_s >= 0) & (elapsed_s <= _EARLY_CLIMB_S) & ~np.isnan(height)
    first, last = segments.first(timed), segments.last(timed)
    start_s, start_m = take_or_nan(elapsed_s, first), take_or_nan(height, first)
    span_s = take_or_nan(elapsed_s, last) - start_s
    climb_m_s = (take_or_nan(height, last) - start_m) / np.where(span_s > 0, span_s, np.nan)
    usable = no_surface & (start_s <= _LATEST_START_S) & (climb_m_s > 1) & (climb_m_s < 10)
    return np.where(usable, np.rint(start_m - climb_m_s * start_s), np.nan)


def _is_derived(document: Document) -> bool:
    return _begins_with_header(document, derived=True)


def _parse_derived(document: Document) -> Iterator[LazyBatch]:
    return _lazy_batches(document, RecordLayout(157, 151, _derived_columns))


def _derived_columns(
    headers: FixedWidthLines, levels: FixedWidthLines, segments: Segments
) -> tuple[dict[str, Array], dict[str, Any]]:
    def field(first: int, per_unit: int) -> Array:
        stored = levels.integers(first, first + 6)
        return np.where(stored == _DERIVED_MISSING, np.nan, stored / per_unit)

    levels.expect(range(8, 151, 8), b" ")
    # The calculated humidity comes from the reported dew point, which these files do not include.
    reported_pct, calculated_pct = field(89, 10), field(97, 10)
    columns = {
        "pressure_hpa": field(1, 100),
        "height_m": field(9, 1),
        "temperature_k": field(25, 10),
        "relative_humidity_pct": np.where(np.isnan(reported_pct), calculated_pct, reported_pct),
        "u_m_s": field(113, 10),
        "v_m_s": field(129, 10),
        "surface": np.where(segments.is_first, 1.0, np.nan),
    }
    return columns, {}


FORMATS = (Format("IGRA", recognises, parse), Format("IGRA derived", _is_derived, _parse_derived))
