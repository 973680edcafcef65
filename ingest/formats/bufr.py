"""WMO BUFR: TEMP and PILOT reports, bare or in bulletins, decoded by ecCodes."""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from sondecast.ingest.document import Document
from sondecast.ingest.errors import NoSoundings
from sondecast.ingest.formats.base import BINARY, Format
from sondecast.ingest.parsing import flight_phases
from sondecast.ingest.parsing.flight_phases import Levels
from sondecast.ingest.parsing.native import LibraryFailure, is_netcdf, isolated
from sondecast.ingest.parsing.native_worker import decode_bufr
from sondecast.models import thermo
from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.constants import GRAVITY
from sondecast.models.errors import SondecastError, require
from sondecast.models.soundings import HEADER, LEVELS, Soundings

# Label the values of a decoded BUFR message with their descriptors, and apply its quality marks.


ONCE = -1
_MISSING = -1e100
_ASSOCIATED, _ASSOCIATED_MEANING = 999999, 31021
_QUALITY_FOLLOWS, _DATA_PRESENT, _OPTIONAL = 222000, 31031, 31000

_BAD = {33002: (1, 1), 33003: (2, 3), 33007: (0, 29)}
"""The range of each kind of quality mark that condemns a value: bad; highly suspect or unfit; low % confidence."""
_BAD_ASSOCIATED = {1: _BAD[33002], 2: _BAD[33003], 7: _BAD[33007]}


class Subset(NamedTuple):
    """One report. Descriptor F XX YYY is the number FXXYYY."""

    codes: Index
    values: Array
    repeats: Index  # the same number for the values of one turn of a replication; ONCE outside any

    def first(self, *codes: int) -> float:
        """The first value present outside the replications, trying each descriptor in turn."""
        for code in codes:
            found = self.values[(self.codes == code) & (self.repeats == ONCE)]
            if found.size and not np.isnan(found[0]):
                return float(found[0])
        return np.nan

    def condemned(self) -> Mask:
        bad = np.zeros(len(self.codes), dtype=bool)
        for meaning in np.flatnonzero(self.codes == _ASSOCIATED_MEANING):
            low, high = _BAD_ASSOCIATED.get(int(np.nan_to_num(self.values[meaning])), (np.nan, np.nan))
            marks = meaning + np.flatnonzero(self.codes[meaning:-1] == _ASSOCIATED)
            bad[marks + 1] = (self.values[marks] >= low) & (self.values[marks] <= high)
        operators = np.flatnonzero((self.codes >= _QUALITY_FOLLOWS) & (self.codes < 236000) & (self.codes % 1000 == 0))
        for start, end in zip(operators, [*operators[1:], len(self.codes)], strict=False):
            codes, values = self.codes[start:end], self.values[start:end]
            # A bitmap covers the elements just before the first operator, and a mark follows for each of its zeros.
            bitmap, elements = values[codes == _DATA_PRESENT], np.flatnonzero(self.codes[: operators[0]] < 100000)
            if codes[0] == _QUALITY_FOLLOWS and 0 < len(bitmap) <= len(elements):
                marked = elements[-len(bitmap) :][bitmap == 0]
                for code, (low, high) in _BAD.items():
                    if len(found := values[codes == code]) == len(marked):
                        bad[marked] |= (found >= low) & (found <= high)
        return bad


def subsets(descriptors: Sequence[int], values: Array, count: int) -> Iterator[Subset]:
    """Split ecCodes' `numericValues` by its `expandedDescriptors`. Raises ValueError if they do not fit each other."""
    values = np.where(values == _MISSING, np.nan, values)
    found, start = [], 0
    for _ in range(count):
        walk = _Walk(values[start:])
        walk.follow(descriptors, ONCE)
        found.append(Subset(np.concatenate(walk.codes), values[start : start + walk.at], np.concatenate(walk.repeats)))
        start += walk.at
    if start != len(values):
        raise ValueError("values are left over")
    return iter(found)


class _Walk:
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
            turns = self._values[self.at - 1]
            if not factor or not 0 <= turns <= len(self._values):
                raise ValueError("a replication has no count")
            inherited = repeat if factor == [_OPTIONAL] else None
            if any(map(_replicates, body)):
                for _ in range(int(turns)):
                    self.follow(body, self.at if inherited is None else inherited)
            else:
                self._add(body, int(turns), inherited)
            rest = rest[end:]
        self._add(rest, 1, repeat)

    def _add(self, codes: list[int], turns: int, repeat: int | None) -> None:
        size = len(codes) * turns
        if self.at + size > len(self._values):
            raise ValueError("values are lacking")
        self.codes.append(np.tile(np.array(codes, dtype=np.int64), turns))
        starts = self.at + len(codes) * np.arange(turns) if repeat is None else np.full(turns, repeat)
        self.repeats.append(np.repeat(starts, len(codes)))
        self.at += size


def _replicates(code: int) -> bool:
    return code // 100000 == 1


# One TEMP or PILOT report from each subset of a BUFR message, by its elements rather than its template.


_PLACES: dict[str, dict[int, float]] = {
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
"""Each column's descriptors, with their factors."""

_SURFACE_BITS = {8042: 1 << 17, 8001: 1 << 6}
_ELAPSED, _DRIFT_NORTH, _DRIFT_EAST, _STATISTIC, _AIRCRAFT = 4086, 5015, 6015, 8023, 1006
_TIME_SIGNIFICANCE, _LAUNCH = 8021, 18
_DROP_TEMPLATE, _DESCENT_TEMPLATE = 309053, 309056

_KINDS = {2: "ship", 5: "ship", 7: "drop", 10: "profiler", 11: "profiler", 14: "descent", 15: "descent", 16: "descent"}
"""By international subcategory (WMO common code table C-13)."""
_ECMWF_KINDS = {92: "ship", 102: "ship", 111: "ship", 103: "drop", 113: "drop", 95: "profiler", 96: "profiler"}


class BufrReport(NamedTuple):
    header: dict[str, Any]
    levels: Levels
    correction: int = 0
    after_burst: bool = False


def reports(message: dict[str, Any]) -> Iterator[BufrReport]:
    """The soundings of a message as `decode_bufr` gives it. Raises ValueError if its layout cannot be followed."""
    international, templates = message["internationalDataSubCategory"], message["unexpandedDescriptors"]
    kind = (_ECMWF_KINDS.get(message["dataSubCategory"]) if international == 255 else _KINDS.get(international)) or ""
    kind = "descent" if _DESCENT_TEMPLATE in templates else "drop" if _DROP_TEMPLATE in templates else kind
    if kind == "profiler" or _STATISTIC in message["expandedDescriptors"]:
        return
    count = message["numberOfSubsets"]
    for index, subset in enumerate(subsets(message["expandedDescriptors"], message["values"], count)):
        names = {key: _text(values, index, count) for key, values in message["texts"].items()}
        if report := _report(subset, kind, names):
            yield report._replace(correction=message["updateSequenceNumber"])


def _text(values: list[str], index: int, count: int) -> str:
    """A compressed message holds a text once if its subsets share it."""
    text = values[index * len(values) // count].strip() if values else ""
    return text if text.isascii() and text.isprintable() else ""


def _report(subset: Subset, kind: str, names: dict[str, str]) -> BufrReport | None:
    # Wind-shear entries repeat a pressure too, but measure none of these.
    placing, measuring = (
        subset.repeats[np.isin(subset.codes, [code for codes in group.values() for code in codes])]
        for group in (_PLACES, _MEASURED)
    )
    rows = np.setdiff1d(np.intersect1d(placing, measuring), [ONCE])
    if not rows.size:
        return None
    inside = np.isin(subset.repeats, rows)
    codes, values, row = subset.codes[inside], subset.values[inside], np.searchsorted(rows, subset.repeats[inside])
    bad = subset.condemned()[inside] & ~np.isnan(values)
    wanted = [code for group in (_PLACES | _MEASURED).values() for code in group]
    removed = int((bad & np.isin(codes, wanted)).sum())
    values[bad] = np.nan

    def column(factors: dict[int, float]) -> Array:
        found = np.full(len(rows), np.nan)
        for code, factor in reversed(factors.items()):
            present = np.flatnonzero((codes == code) & ~np.isnan(values))[::-1]
            found[row[present]] = values[present] * factor
        return found

    levels = {name: column(factors) for name, factors in (_PLACES | _MEASURED).items()}
    header = _header(subset, kind, names) | {"removed_by_source": removed}
    geometric = thermo.height_m(levels.pop("altitude_m"), header["latitude"])
    levels["height_m"] = np.where(np.isnan(levels["height_m"]), geometric, levels["height_m"])
    # A significance with every bit set is a missing one.
    flags = column({code: 1 / bit for code, bit in _SURFACE_BITS.items()})
    surface = (flags >= 1) & (flags < 127 / 64)
    levels["surface"] = np.where(surface, 1.0, np.nan)

    altitude_m = flight_phases.rough_altitude_m(levels)
    if kind in ("drop", "descent") or (_AIRCRAFT in subset.codes and not header["station_id"]):
        name = names["aircraftFlightNumber"] or header["station_id"]
        header |= {"station_id": "", "station_name": name, "surface_type": ""}
        header |= flight_phases.landing(levels, landed=bool(surface.any()))
        north, east = column({_DRIFT_NORTH: 1}), column({_DRIFT_EAST: 1})
        if np.isfinite(tracked := altitude_m + 0 * north * east).any():
            lowest = np.nanargmin(tracked)
            header["latitude"] = round(header["latitude"] + north[lowest], 5)
            header["longitude"] = round((header["longitude"] + east[lowest] + 180) % 360 - 180, 5)
        return BufrReport(header, levels, after_burst=kind == "descent")
    if not np.isnan(header["elevation_m"]):
        # In the traditional templates the surface's geopotential is only the station's height, coarsely rounded.
        levels["height_m"][surface & np.isnan(column({10009: 1, 7009: 1}))] = header["elevation_m"]
    kept, _ = flight_phases.legs(altitude_m, column({_ELAPSED: 1}))
    return BufrReport(header, {name: each[kept] for name, each in levels.items()})


def _header(subset: Subset, kind: str, names: dict[str, str]) -> dict[str, Any]:
    block, number, call_sign = subset.first(1001), subset.first(1002), names["shipOrMobileLandStationIdentifier"]
    local = names["wigosLocalIdentifierCharacter"]
    series, issuer, issue = (subset.first(code) for code in (1125, 1126, 1127))
    fixed = block + number > 0 and block < 100 and number < 1000
    if fixed:
        station = f"{block:02.0f}{number:03.0f}"
    elif call_sign and call_sign != "SHIP":  # which any ship may call itself
        station = call_sign
    elif local and not np.isnan(series + issuer + issue):
        # These issuers' local part is the WMO number.
        station = local if issuer in (20000, 20001) else f"{series:.0f}-{issuer:.0f}-{issue:.0f}-{local}"
    else:
        station = ""
    sea_k = subset.first(22043, 22042, 22049)
    afloat = kind == "ship" or (not fixed and (sea_k > 0 or subset.first(1013) > 0 or call_sign == "SHIP"))
    return {
        "station_id": station,
        "latitude": round(subset.first(5001, 5002), 5),
        "longitude": round(subset.first(6001, 6002), 5),
        "elevation_m": round(subset.first(7030, 7001, 7031, 7007), 1),
        "surface_type": "water" if afloat else "",
        "sea_temperature_k": round(sea_k, 2) if afloat and 265 < sea_k < 315 else np.nan,
        **_time(subset, launched=kind == "drop" or subset.first(_TIME_SIGNIFICANCE) == _LAUNCH),
    }


def _time(subset: Subset, *, launched: bool) -> dict[str, Any]:
    """The traditional templates do not say which time they hold: it is nominal if it is a synoptic hour."""
    try:
        year, month, day, hour = (int(subset.first(code)) for code in range(4001, 4005))
        minute, second = (int(np.nan_to_num(subset.first(code))) for code in (4005, 4006))
        time = np.datetime64(datetime(year, month, day, hour, minute, min(second, 59)), "s")
    except (ValueError, OverflowError):
        return {"reject_reason": "the report's date is missing or impossible"}
    return {"release_time" if launched or hour % 3 or minute else "valid_time": time}


_START = re.compile(rb"BUFR(...)[\x02-\x04]", re.DOTALL)
_END = b"7777"
_LONGEST_BYTES = 2**24
_HELD_LEVELS = 2_000_000
"""Parts of one ascent are joined if they lie within about this many levels of each other."""

_DAMAGED = "is cut off or damaged"
_NO_TABLES = "is damaged, or needs tables that ecCodes lacks"


def recognises(document: Document) -> bool:
    return _START.search(document.head) is not None and not is_netcdf(document)


def parse(document: Document) -> Iterator[Soundings]:
    if find_spec("eccodes") is None:
        _require_eccodes(document)
    held: list[BufrReport] = []
    faults: list[str] = []
    levels, found = 0, False
    for number, message in enumerate(_messages(document), 1):
        try:
            if message is None:
                faults.append(f"message {number} {_DAMAGED}")
            elif decoded := isolated(decode_bufr, message):
                new = list(reports(decoded))
                held += new
                levels += sum(len(report.levels["surface"]) for report in new)
        except LibraryFailure as failure:
            if str(failure) in ("ImportError", "ModuleNotFoundError", "RuntimeError"):
                _require_eccodes(document)
            faults.append(f"message {number} {_NO_TABLES}")
        except ValueError:
            faults.append(f"message {number} is damaged, or laid out in a way that cannot be followed")
        if levels > _HELD_LEVELS:
            yield _batch(held)
            held, levels, found = [], 0, True
    if held:
        yield _batch(held)
    elif faults and not found:
        raise document.error(f"BUFR {faults[0]}. Fetch or copy it again.")
    elif not found:
        raise NoSoundings(f"{document.name}: is BUFR, but holds no TEMP or PILOT report.")
    if faults:
        yield Soundings.build([0] * len(faults), {}, source="bufr", reject_reason=[f"BUFR {fault}" for fault in faults])


def _require_eccodes(document: Document) -> None:
    try:
        require("eccodes", "eccodes")
    except (SondecastError, RuntimeError) as error:  # the latter if the bindings cannot find their C library
        raise document.error(f"is BUFR: {error}") from None


def _messages(document: Document) -> Iterator[bytes | None]:
    """Each message without its envelope, or None for one that is not whole."""
    chunks, held, at, more = document.chunks(), b"", 0, True
    in_wreck = False
    while True:
        while more and len(held) - at < 2 * _LONGEST_BYTES:
            chunk = next(chunks, b"")
            held, at, more = held[at:] + chunk, 0, bool(chunk)
        start = _START.search(held, at, at + _LONGEST_BYTES)
        stop = start.start() if start else at + _LONGEST_BYTES - 8
        # Envelopes are text, so binary data with a start or an end mark is a message that has lost its other parts.
        if not in_wreck and re.search(rb"\x00.*7777|BUFR(\x00|$)", held[at:stop][-4096:], re.DOTALL):
            yield None
        if not start:
            if stop >= len(held):
                return
            at = stop
            continue
        end = stop + int.from_bytes(start[1])
        in_wreck = end <= start.end() or held[end - len(_END) : end] != _END
        yield None if in_wreck else held[stop:end]
        at = start.end() if in_wreck else end


def _batch(held: list[BufrReport]) -> Soundings:
    """A balloon's fall is a sounding only where there is nothing else."""
    ascents: dict[object, list[BufrReport]] = {}
    for report in [report for report in held if not report.after_burst] or held:
        header = report.header
        place = header["station_id"] or str((header["latitude"], header["longitude"]))
        time = header.get("valid_time", header.get("release_time"))
        known = time is not None and place != "(nan, nan)"
        ascents.setdefault((place, time) if known else len(ascents), []).append(report)
    whole = [_joined(parts) for parts in ascents.values()]
    columns = {key for report in whole for key in report.header}
    return Soundings.build(
        [len(report.levels["surface"]) for report in whole],
        {name: np.concatenate([report.levels[name] for report in whole]) for name in LEVELS if name in whole[0].levels},
        source="bufr",
        **{key: [report.header.get(key, HEADER[key]) for report in whole] for key in columns},
    )


def _joined(parts: list[BufrReport]) -> BufrReport:
    """Where parts repeat a level, the latest correction, then the fullest part, has the say."""
    if len(parts) == 1:
        return parts[0]
    first, *rest = sorted(parts, key=lambda part: (part.correction, len(part.levels["surface"])))[::-1]
    header, levels = dict(first.header), first.levels
    for part in rest:
        # Heights are negated so that none is mistaken for a pressure.
        old, new = (
            np.where(np.isnan(p := each["pressure_hpa"]), -each["height_m"], p) for each in (levels, part.levels)
        )
        repeated = {name: np.isin(new, old[~np.isnan(values)]) for name, values in levels.items()}
        adds = np.any([~repeated[name] & ~np.isnan(part.levels[name]) for name in levels], axis=0)
        for name in levels.keys() - {"pressure_hpa", "height_m", "surface"}:
            part.levels[name][repeated[name]] = np.nan
        levels = {name: np.concatenate([values, part.levels[name][adds]]) for name, values in levels.items()}
        header["removed_by_source"] += part.header["removed_by_source"] if adds.any() else 0
        header |= {key: value for key, value in part.header.items() if _blank(header.get(key, ""))}
    return BufrReport(header, levels)


def _blank(value: object) -> bool:
    return value == "" if isinstance(value, str) else isinstance(value, float) and bool(np.isnan(value))


FORMATS = (Format("BUFR", recognises, parse, BINARY),)
