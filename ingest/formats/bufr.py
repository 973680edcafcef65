"""Read WMO BUFR TEMP and PILOT reports, with or without bulletin headings.

ecCodes decodes each message into a flat list of values. This module labels the values with their descriptors and
selects them by descriptor, so it does not depend on the template. Then it joins the parts of each ascent.
"""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from sondecast.ingest.document import Document
from sondecast.ingest.errors import NoSoundings
from sondecast.ingest.formats.base import BINARY, Format
from sondecast.ingest.parsing import flight_phases
from sondecast.ingest.parsing.flight_phases import Levels
from sondecast.ingest.parsing.native import LibraryFailure, check_eccodes, is_netcdf, isolated
from sondecast.ingest.parsing.native_worker import decode_bufr
from sondecast.models import parts, thermo
from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.constants import GRAVITY
from sondecast.models.parts import Part
from sondecast.models.soundings import Soundings

_START = re.compile(rb"BUFR(...)[\x02-\x04]", re.DOTALL)
_HEADING = re.compile(rb"IU[A-Z]{2}\d\d ?[A-Z]{4}[ _]?(\d\d)(\d\d)(\d\d)")
_NOMINAL_WITHIN = timedelta(hours=2)
_END = b"7777"
_LONGEST_BYTES = 2**24
_BATCH_LEVELS = 2_000_000
"""The parts of one ascent are joined only if they fall in the same batch of about this many levels."""

_DAMAGED = "is cut off or damaged"
_NO_TABLES = "is damaged, or needs BUFR tables that ecCodes does not have"

_VERTICAL: dict[str, dict[int, float]] = {
    "pressure_hpa": {7004: 0.01, 10004: 0.01},
    "height_m": {10009: 1, 7009: 1, 10003: 1 / GRAVITY, 10008: 1 / GRAVITY, 7003: 1 / GRAVITY, 7008: 1 / GRAVITY},
    "altitude_m": {7007: 1, 7002: 1, 10007: 1},
}
_MEASURED: dict[str, dict[int, float]] = {
    "temperature_k": {12101: 1, 12001: 1},
    "dewpoint_k": {12103: 1, 12003: 1},
    "relative_humidity_pct": {13003: 1, 13009: 1},
    "wind_direction_deg": {11001: 1},
    "wind_speed_m_s": {11002: 1},
    "u_m_s": {11003: 1},
    "v_m_s": {11004: 1},
}
"""The descriptors that can give each column, best first, with the factor that converts to our unit."""

_SURFACE_BITS = {8042: 1 << 17, 8001: 1 << 6}
_LEVEL_BITS = {8042: (1 << 16, 0b111 << 11, 0b1011 << 14), 8001: (1 << 5, 0b11 << 1, 0b1011 << 3)}
"""The bits of a standard level, of a significant level, and of the surface, a tropopause or a wind maximum."""
_ELAPSED, _DRIFT_NORTH, _DRIFT_EAST, _STATISTIC, _AIRCRAFT = 4086, 5015, 6015, 8023, 1006
_TIME_SIGNIFICANCE, _LAUNCH = 8021, 18
_DROP_TEMPLATE, _DESCENT_TEMPLATE = 309053, 309056

_KINDS = {2: "ship", 5: "ship", 7: "drop", 10: "profiler", 11: "profiler", 14: "descent", 15: "descent", 16: "descent"}
"""The kind of report for each international subcategory (WMO common code table C-13)."""
_ECMWF_KINDS = {92: "ship", 102: "ship", 111: "ship", 103: "drop", 113: "drop", 95: "profiler", 96: "profiler"}


_NOT_REPEATED = -1
_MISSING = -1e100
_ASSOCIATED, _ASSOCIATED_MEANING = 999999, 31021
_QUALITY_FOLLOWS, _DATA_PRESENT, _OPTIONAL = 222000, 31031, 31000

_BAD = {33002: (1, 1), 33003: (2, 3), 33007: (0, 29)}
"""The values of each quality descriptor that mean bad data: bad; highly suspect or unfit; low % confidence."""
_BAD_ASSOCIATED = {1: _BAD[33002], 2: _BAD[33003], 7: _BAD[33007]}


DayAndTime = tuple[int, int, int]
"""The day of the month, the hour and the minute, as a bulletin heading gives them."""


class BufrReport(NamedTuple):
    header: dict[str, Any]
    levels: Levels
    correction: int = 0
    after_burst: bool = False


class Subset(NamedTuple):
    """The values of one report, each with its descriptor. Descriptor F XX YYY is stored as the number FXXYYY."""

    codes: Index
    values: Array
    repeats: Index  # equal for all values of one repetition; _NOT_REPEATED outside replications

    def first(self, *codes: int) -> float:
        """Return the first value outside the replications, trying each descriptor in turn."""
        for code in codes:
            found = self.values[(self.codes == code) & (self.repeats == _NOT_REPEATED)]
            if found.size and not np.isnan(found[0]):
                return float(found[0])
        return np.nan

    def flagged_bad(self) -> Mask:
        """Return which values the quality marks of the message call bad."""
        bad = np.zeros(len(self.codes), dtype=bool)
        for meaning in np.flatnonzero(self.codes == _ASSOCIATED_MEANING):
            low, high = _BAD_ASSOCIATED.get(int(np.nan_to_num(self.values[meaning])), (np.nan, np.nan))
            marks = meaning + np.flatnonzero(self.codes[meaning:-1] == _ASSOCIATED)
            bad[marks + 1] = (self.values[marks] >= low) & (self.values[marks] <= high)
        operators = np.flatnonzero((self.codes >= _QUALITY_FOLLOWS) & (self.codes < 236000) & (self.codes % 1000 == 0))
        for start, end in zip(operators, [*operators[1:], len(self.codes)], strict=False):
            codes, values = self.codes[start:end], self.values[start:end]
            # The bitmap covers the elements just before the first operator. Each zero in it has one quality mark.
            bitmap, elements = values[codes == _DATA_PRESENT], np.flatnonzero(self.codes[: operators[0]] < 100000)
            if codes[0] == _QUALITY_FOLLOWS and 0 < len(bitmap) <= len(elements):
                marked = elements[-len(bitmap) :][bitmap == 0]
                for code, (low, high) in _BAD.items():
                    found = values[codes == code]
                    if len(found) == len(marked):
                        bad[marked] |= (found >= low) & (found <= high)
        return bad


def recognises(document: Document) -> bool:
    return _START.search(document.head) is not None and not is_netcdf(document)


def parse(document: Document) -> Iterator[Soundings]:
    check_eccodes(document, "BUFR")
    pending: list[BufrReport] = []
    faults: list[str] = []
    levels, found = 0, False
    heading = _heading_times(document.stem.encode(errors="replace"))
    for number, (before, message) in enumerate(_messages(document), 1):
        heading = _heading_times(before) or heading
        try:
            if message is None:
                faults.append(f"message {number} {_DAMAGED}")
            elif decoded := isolated(document.name, decode_bufr, message):
                new = list(reports(decoded, heading))
                pending += new
                levels += sum(len(report.levels["surface"]) for report in new)
        except LibraryFailure as failure:
            check_eccodes(document, "BUFR", failure)
            faults.append(f"message {number} {_NO_TABLES}")
        except ValueError:
            faults.append(f"message {number} is damaged, or its values do not match its descriptors")
        if levels > _BATCH_LEVELS:
            yield _batch(pending)
            pending, levels, found = [], 0, True
    if pending:
        yield _batch(pending)
    elif faults and not found:
        raise document.error(f"BUFR {faults[0]}. Fetch or copy it again.")
    elif not found:
        raise NoSoundings(f"{document.name}: is BUFR, but holds no TEMP or PILOT report.")
    if faults:
        yield Soundings.build([0] * len(faults), {}, source="bufr", reject_reason=[f"BUFR {fault}" for fault in faults])


def _messages(document: Document) -> Iterator[tuple[bytes, bytes | None]]:
    """Yield the text before each message, and the message itself, or None if it is incomplete."""
    chunks, pending, at, more = document.chunks(), b"", 0, True
    in_damaged = False
    while True:
        while more and len(pending) - at < 2 * _LONGEST_BYTES:
            chunk = next(chunks, b"")
            pending, at, more = pending[at:] + chunk, 0, bool(chunk)
        start = _START.search(pending, at, at + _LONGEST_BYTES)
        stop = start.start() if start else at + _LONGEST_BYTES - 8
        # Bulletin headings are text, so binary data with a start or end mark is the remains of a message.
        if not in_damaged and re.search(rb"\x00.*7777|BUFR(\x00|$)", pending[at:stop][-4096:], re.DOTALL):
            yield b"", None
        if not start:
            if stop >= len(pending):
                return
            at = stop
            continue
        end = stop + int.from_bytes(start[1])
        in_damaged = end <= start.end() or pending[end - len(_END) : end] != _END
        yield pending[max(at, stop - 100) : stop], None if in_damaged else pending[stop:end]
        at = start.end() if in_damaged else end


def _batch(pending: list[BufrReport]) -> Soundings:
    """Join the reports into soundings. Descents after burst are used only if there are no other reports."""
    ascents: dict[object, list[BufrReport]] = {}
    for report in [report for report in pending if not report.after_burst] or pending:
        header = report.header
        place = header["station_id"] or str((header["latitude"], header["longitude"]))
        time = header.get("release_time", header.get("valid_time"))
        known = time is not None and place != "(nan, nan)"
        ascents.setdefault((place, time) if known else len(ascents), []).append(report)
    return parts.to_batch([_join_reports(each) for each in ascents.values()]).assign(source="bufr")


def _join_reports(same_ascent: list[BufrReport]) -> Part:
    """Join the reports of one ascent. At a repeated level the latest correction wins, and then the longest report."""
    ordered = sorted(same_ascent, key=lambda report: (report.correction, len(report.levels["surface"])))
    return parts.join_all([Part(report.header, report.levels) for report in ordered], interleave=True)


def _heading_times(text: bytes) -> list[DayAndTime]:
    """Return the time of the last bulletin heading in a text or a file name, if it has one."""
    return [(int(day), int(hour), int(minute)) for day, hour, minute in _HEADING.findall(text)[-1:]]


def _with_nominal_time(header: dict[str, Any], stated: Sequence[DayAndTime]) -> dict[str, Any]:
    """Add the first stated time that is a synoptic hour near the launch.

    Many centres state the hour or the minute of the launch instead, and a bulletin may hold a late report.
    """
    if "release_time" not in header or not header["station_id"]:
        return header
    launch = header["release_time"].item()
    for day, hour, minute in stated:
        for date in (launch - _NOMINAL_WITHIN, launch + _NOMINAL_WITHIN):
            if date.day == day and hour in range(0, 24, 3) and minute == 0:
                nominal = date.replace(hour=hour, minute=0, second=0)
                if abs(nominal - launch) <= _NOMINAL_WITHIN:
                    return header | {"valid_time": np.datetime64(nominal, "s")}
    return header


def reports(message: dict[str, Any], heading: Sequence[DayAndTime] = ()) -> Iterator[BufrReport]:
    """Yield the reports of a message from `decode_bufr`. Raise ValueError if its values and descriptors differ."""
    international, templates = message["internationalDataSubCategory"], message["unexpandedDescriptors"]
    kind = (_ECMWF_KINDS.get(message["dataSubCategory"]) if international == 255 else _KINDS.get(international)) or ""
    kind = "descent" if _DESCENT_TEMPLATE in templates else "drop" if _DROP_TEMPLATE in templates else kind
    if kind == "profiler" or _STATISTIC in message["expandedDescriptors"]:
        return
    count = message["numberOfSubsets"]
    for index, subset in enumerate(subsets(message["expandedDescriptors"], message["values"], count)):
        names = {key: _text(values, index, count) for key, values in message["texts"].items()}
        if report := _report(subset, kind, names):
            header = _with_nominal_time(report.header, [*heading, message["typical_time"]])
            yield report._replace(header=header, correction=message["updateSequenceNumber"])


def _text(values: list[str], index: int, count: int) -> str:
    """Return the text of one subset. A compressed message stores a text only once if all subsets share it."""
    text = values[index * len(values) // count].strip() if values else ""
    return text if text.isascii() and text.isprintable() else ""


def _report(subset: Subset, kind: str, names: dict[str, str]) -> BufrReport | None:
    """Build the report of one subset, or return None if it has no levels."""
    # A level has a vertical coordinate and a measurement. Wind-shear entries have only the first.
    with_vertical, with_measured = (
        subset.repeats[np.isin(subset.codes, [code for codes in group.values() for code in codes])]
        for group in (_VERTICAL, _MEASURED)
    )
    rows = np.setdiff1d(np.intersect1d(with_vertical, with_measured), [_NOT_REPEATED])
    if not rows.size:
        return None
    inside = np.isin(subset.repeats, rows)
    codes, values, row = subset.codes[inside], subset.values[inside], np.searchsorted(rows, subset.repeats[inside])
    bad = subset.flagged_bad()[inside] & ~np.isnan(values)
    wanted = [code for group in (_VERTICAL | _MEASURED).values() for code in group]
    removed = int((bad & np.isin(codes, wanted)).sum())
    values[bad] = np.nan

    def column(factors: dict[int, float]) -> Array:
        found = np.full(len(rows), np.nan)
        for code, factor in reversed(factors.items()):
            present = np.flatnonzero((codes == code) & ~np.isnan(values))[::-1]
            found[row[present]] = values[present] * factor
        return found

    levels = {name: column(factors) for name, factors in (_VERTICAL | _MEASURED).items()}
    header = _header(subset, kind, names) | {"removed_by_source": removed}
    geometric = thermo.height_m(levels.pop("altitude_m"), header["latitude"])
    levels["height_m"] = np.where(np.isnan(levels["height_m"]), geometric, levels["height_m"])
    # If every bit of the vertical significance is set, it is missing.
    flags = column({code: 1 / bit for code, bit in _SURFACE_BITS.items()})
    surface = (flags >= 1) & (flags < 127 / 64)
    levels["surface"] = np.where(surface, 1.0, np.nan)

    altitude_m = flight_phases.approximate_height_m(levels["height_m"], levels["pressure_hpa"])
    if kind in ("drop", "descent") or (_AIRCRAFT in subset.codes and not header["station_id"]):
        name = names["aircraftFlightNumber"] or header["station_id"]
        header |= {"station_id": "", "station_name": name, "surface_type": ""}
        header |= flight_phases.descent_header(levels, landed=bool(surface.any()))
        north, east = column({_DRIFT_NORTH: 1}), column({_DRIFT_EAST: 1})
        tracked = altitude_m + 0 * north * east
        if np.isfinite(tracked).any():
            lowest = np.nanargmin(tracked)
            header["latitude"] = round(header["latitude"] + north[lowest], 5)
            header["longitude"] = round((header["longitude"] + east[lowest] + 180) % 360 - 180, 5)
        return BufrReport(header, levels, after_burst=kind == "descent")
    if not np.isnan(header["elevation_m"]):
        # In the traditional templates the surface's geopotential is only the station's height, coarsely rounded.
        levels["height_m"][surface & np.isnan(column({10009: 1, 7009: 1}))] = header["elevation_m"]
    header["selected_levels"] = _is_selection(column({8042: 1}), column({8001: 1}))
    kept, _ = flight_phases.main_phase(altitude_m, column({_ELAPSED: 1}))
    return BufrReport(header, {name: each[kept] for name, each in levels.items()})


def _is_selection(extended: Array, traditional: Array) -> bool:
    """Return whether the vertical significances show only standard levels, or only significant ones.

    A report that was converted from one part of a TEMP or PILOT is like that.
    """
    flags, bits = (traditional, _LEVEL_BITS[8001]) if np.isnan(extended).all() else (extended, _LEVEL_BITS[8042])
    marks = np.nan_to_num(flags).astype(np.int64)
    standard, significant, landmark = (marks & mask > 0 for mask in bits)
    if not (standard | significant | landmark).all():
        return False
    return bool((standard & ~landmark).any() != (significant & ~standard & ~landmark).any())


def _header(subset: Subset, kind: str, names: dict[str, str]) -> dict[str, Any]:
    block, number, call_sign = subset.first(1001), subset.first(1002), names["shipOrMobileLandStationIdentifier"]
    local = names["wigosLocalIdentifierCharacter"]
    series, issuer, issue = (subset.first(code) for code in (1125, 1126, 1127))
    fixed = block + number > 0 and block < 100 and number < 1000
    if fixed:
        station = f"{block:02.0f}{number:03.0f}"
    elif call_sign and call_sign != "SHIP":  # any ship may use the call sign SHIP
        station = call_sign
    elif local and not np.isnan(series + issuer + issue):
        # For these issuers, the local part of the WIGOS id is the WMO number.
        station = local if issuer in (20000, 20001) else f"{series:.0f}-{issuer:.0f}-{issue:.0f}-{local}"
    else:
        station = ""
    sea_k = subset.first(22043, 22042, 22049)
    at_sea = kind == "ship" or (not fixed and (sea_k > 0 or subset.first(1013) > 0 or call_sign == "SHIP"))
    return {
        "station_id": station,
        "latitude": round(subset.first(5001, 5002), 5),
        "longitude": round(subset.first(6001, 6002), 5),
        "elevation_m": round(subset.first(7030, 7001, 7031, 7007), 1),
        "surface_type": "water" if at_sea else "",
        "sea_temperature_k": round(sea_k, 2) if at_sea and 265 < sea_k < 315 else np.nan,
        **_time(subset, launched=kind == "drop" or subset.first(_TIME_SIGNIFICANCE) == _LAUNCH),
    }


def _time(subset: Subset, *, launched: bool) -> dict[str, Any]:
    """Return the report's time as a header entry.

    The traditional templates do not say which time they hold. A whole multiple of three hours is taken as the nominal
    time, and any other time as the launch.
    """
    try:
        year, month, day, hour = (int(subset.first(code)) for code in range(4001, 4005))
        minute, second = (int(np.nan_to_num(subset.first(code))) for code in (4005, 4006))
        time = np.datetime64(datetime(year, month, day, hour, minute, min(second, 59)), "s")
    except (ValueError, OverflowError):
        return {"reject_reason": "the report's date is missing or impossible"}
    return {"release_time" if launched or hour % 3 or minute else "valid_time": time}


def subsets(descriptors: Sequence[int], values: Array, count: int) -> Iterator[Subset]:
    """Split ecCodes' `numericValues` into subsets. Raise ValueError if the values do not match the descriptors."""
    values = np.where(values == _MISSING, np.nan, values)
    found, start = [], 0
    for _ in range(count):
        expander = _Expander(values[start:])
        expander.follow(descriptors, _NOT_REPEATED)
        found.append(
            Subset(
                np.concatenate(expander.codes), values[start : start + expander.at], np.concatenate(expander.repeats)
            )
        )
        start += expander.at
    if start != len(values):
        raise ValueError("values are left over")
    return iter(found)


class _Expander:
    """Expands the delayed replications of one subset, so that each value has its own descriptor."""

    def __init__(self, values: Array) -> None:
        self._values = values
        self.codes: list[Index] = []
        self.repeats: list[Index] = []
        self.at = 0

    def follow(self, descriptors: Sequence[int], repeat: int) -> None:
        rest = list(descriptors)
        while (head := next((i for i, code in enumerate(rest) if _replicates(code)), None)) is not None:
            end = head + 2 + rest[head] // 1000 % 100
            factor, body = rest[head + 1 : head + 2], rest[head + 2 : end]
            self._add(rest[:head] + factor, 1, repeat)
            repetitions = self._values[self.at - 1]
            if not factor or not 0 <= repetitions <= len(self._values):
                raise ValueError("a replication has no count")
            inherited = repeat if factor == [_OPTIONAL] else None
            if any(map(_replicates, body)):
                for _ in range(int(repetitions)):
                    self.follow(body, self.at if inherited is None else inherited)
            else:
                self._add(body, int(repetitions), inherited)
            rest = rest[end:]
        self._add(rest, 1, repeat)

    def _add(self, codes: list[int], repetitions: int, repeat: int | None) -> None:
        size = len(codes) * repetitions
        if self.at + size > len(self._values):
            raise ValueError("there are too few values")
        self.codes.append(np.tile(np.array(codes, dtype=np.int64), repetitions))
        starts = self.at + len(codes) * np.arange(repetitions) if repeat is None else np.full(repetitions, repeat)
        self.repeats.append(np.repeat(starts, len(codes)))
        self.at += size


def _replicates(code: int) -> bool:
    return code // 100000 == 1


FORMATS = (Format("BUFR", recognises, parse, BINARY),)
