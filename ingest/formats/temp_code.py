"""Read TEMP and PILOT code (WMO FM 32 to FM 38), bare or in bulletins, and join the parts of each ascent.

This module finds the reports, their stations and their times. `parsing.temp_groups` decodes their levels.
"""

import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from sondecast.ingest.document import Document
from sondecast.ingest.errors import NoSoundings
from sondecast.ingest.formats.base import Format
from sondecast.ingest.options import option_name
from sondecast.ingest.parsing import reports
from sondecast.ingest.parsing.reports import Damaged, TextReport
from sondecast.ingest.parsing.temp_groups import Level, ReportDecoder
from sondecast.models import cycles
from sondecast.models.constants import FOOT, KNOT
from sondecast.models.soundings import Soundings

log = logging.getLogger(__name__)

SOURCE = "temp_code"

_TEMP, _PILOT = ("TT", "UU", "II", "XX"), ("PP", "QQ", "EE")
_LAND, _SHIP, _MOBILE, _DROP = ("TT", "PP"), ("UU", "QQ"), ("II", "EE"), "XX"
_IDENTIFIER = rf"\b(?:{'|'.join(_TEMP + _PILOT)})(?:AA|BB|CC|DD)\b"
_FIRST_GROUPS = re.compile(rf"{_IDENTIFIER}\s+(\w+\s+)?[\d/\\]{{5,10}}\s+(\d{{5}}|NIL)\b")
# In the United States the station's number also stands before the identifier.
_START = re.compile(
    r"^[ \t]*[A-Z]{4}\d\d +[A-Z]{4} +\d{6}(?: +(?P<amendment>[A-Z]{3}))?[ \t]*$"
    rf"|(?:^\d{{5}} +)?(?P<identifier>{_IDENTIFIER})",
    re.MULTILINE,
)
_END = re.compile(r'[=;\x01\x03]|\bNNNN\b|"\s*[,}\]\n]|</')
_GROUPS = re.compile(r"(?:[\d/]{5}\s+){6}")
_NAMED_DAY = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?:\d\d){0,3}(?!\d)")
_NAMED_MONTH = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_](\d\d)(?!\d)")

_TURN_OF_MONTH = timedelta(days=2)
_OLDEST_IN_FILE = timedelta(days=10)


class _Calendar(NamedTuple):
    """What is known of a file's date. A report itself gives only the day of the month and the hour."""

    near: datetime
    before: timedelta  # a report this long before `near` is recognised even if it is in another month
    after: timedelta
    any_day: bool  # whether every other day is in the month of `near`

    def time(self, day: int, hour: int) -> datetime:
        dates = {}
        for step in (-1, 0, 1):
            year, month = divmod(12 * self.near.year + self.near.month - 1 + step, 12)
            with suppress(ValueError):
                dates[step] = datetime(year, month + 1, day, hour)
        for date in dates.values():
            if self.near - self.before <= date < self.near + self.after:
                return date
        if self.any_day and 0 in dates:
            return dates[0]
        raise Damaged(
            f"day {day} at {hour:02} UTC does not fit the date {self.near:%Y-%m-%d}. "
            f"If the report is right, give its month with {option_name('time')}"
        )


@dataclass
class _Part:
    """One report, which is one part of an ascent."""

    identifier: str
    correction: int
    header: dict[str, Any] = field(default_factory=dict)
    levels: list[Level] = field(default_factory=list)
    unreadable: int = 0

    @property
    def ascent(self) -> tuple[object, ...]:
        place = self.header.get("station_id") or (self.header["latitude"], self.header["longitude"])
        return place, self.header["valid_time"]

    @property
    def winds_aloft(self) -> int:
        return sum("wind_speed_m_s" in level and "surface" not in level for level in self.levels)


def recognises(document: Document) -> bool:
    text = document.head_text.upper()
    return bool(_FIRST_GROUPS.search(text) or re.search(rf"{_IDENTIFIER}\s+\d{{5}}\s+NIL\b", text))


def parse(document: Document) -> Iterator[Soundings]:
    found = list(_reports(document))
    if not found:
        raise NoSoundings(f"{document.name}: is TEMP or PILOT code, but all its reports are NIL.")
    calendar = _calendar(document)
    ascents: dict[object, dict[str, _Part]] = {}
    damaged = []
    # The sort is stable, so the latest correction replaces a part, and among equals the last in the file does.
    for part, groups in sorted(found, key=lambda report: report[0].correction):
        try:
            _decode(part, groups, calendar)
        except Damaged as damage:
            damaged.append(TextReport(part.header | {"reject_reason": f"{part.identifier} report: {damage}"}))
        else:
            ascents.setdefault(part.ascent, {})[part.identifier] = part
    joined = [_join(list(parts.values())) for parts in ascents.values()]
    return reports.batches(joined + damaged, _fill, SOURCE)


def _fill(finished: TextReport, report: TextReport) -> None:
    report.header |= finished.header
    report.levels = finished.levels


def _reports(document: Document) -> Iterator[tuple[_Part, list[str]]]:
    """Yield each report that is not NIL or empty, with its groups."""
    # Some services send the reports inside JSON, which escapes slashes and line ends.
    text = re.sub(r"\\[rn]", "\n", document.text().replace("\\/", "/")).upper()
    correction, unnamed = 0, 0
    for start, section in reports.sections(text, _START):
        pieces = _END.split(section)
        if start["identifier"]:
            groups = pieces.pop(0).split()
            if len(groups) > 2 and not any(group.startswith("NIL") for group in groups[:6]):
                yield _Part(start["identifier"], correction), groups
        else:
            amendment = start["amendment"] or ""
            correction = ord(amendment[2]) - ord("A") + 1 if amendment[:2] == "CC" else int(amendment == "COR")
        unnamed += sum(_GROUPS.search(piece) is not None for piece in pieces)
    if unnamed:
        log.warning("%s: %d reports do not begin as TEMP or PILOT code, and were left out.", document.name, unnamed)


def _calendar(document: Document) -> _Calendar:
    """Find the month and year in the caller's time, or else in the file's name."""
    if time := document.options.time:
        near = time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time
        return _Calendar(near, _TURN_OF_MONTH, _TURN_OF_MONTH, any_day=True)
    name = PurePath(document.name).name
    for year, _, month, day in reversed(_NAMED_DAY.findall(name)):
        with suppress(ValueError):
            return _Calendar(datetime(int(year), int(month), int(day)), _OLDEST_IN_FILE, _TURN_OF_MONTH, any_day=False)
    for year, month in _NAMED_MONTH.findall(name):
        with suppress(ValueError):
            return _Calendar(datetime(int(year), int(month), 1), timedelta(), timedelta(), any_day=True)
    raise document.error(
        f"is TEMP or PILOT code, which gives no month or year. Pass the date with {option_name('time')}, "
        "or put it in the file's name, as in temp_20260125.txt."
    )


def _decode(part: _Part, groups: list[str], calendar: _Calendar) -> None:
    """Fill in the header and levels of a part, or raise `Damaged`."""
    kind, rest = part.identifier[:2], list(groups)
    if kind in _SHIP + _MOBILE:
        call_sign = rest.pop(0)
        part.header["station_id"] = "" if call_sign == "SHIP" else call_sign  # any ship may use SHIP
    date = rest.pop(0)
    if kind in _LAND:
        if not re.fullmatch(r"[0-9]{5}", rest[0]):
            raise Damaged(f"{rest[0][:12]!r} is not a station number")
        part.header["station_id"] = rest.pop(0)
    else:
        count = 4 if kind in _MOBILE else 3
        part.header |= _position(" ".join(rest[:count]), mobile=kind in _MOBILE)
        part.header["surface_type"] = "water" if kind in _SHIP else ""
        rest = rest[count:]
    if not re.fullmatch(r"[0-9]{4}.", date):
        raise Damaged(f"{date[:12]!r} is not a day and an hour")
    in_knots, day = divmod(int(date[:2]), 50)
    time = np.datetime64(calendar.time(day, int(date[2:4])), "s")
    # Some countries give the hour of the launch, such as 23 for the ascent of 00 UTC.
    nominal = cycles.valid_time(np.array(["NaT"], "datetime64[s]"), np.array([time]), np.array([kind != _DROP]))
    part.header["valid_time"] = nominal[0]
    if not rest:
        raise Damaged("it has no levels")

    station = part.header["station_id"] if kind in _LAND else ""
    decoder = ReportDecoder(rest, part.identifier, station, KNOT if in_knots else 1.0)
    match kind in _TEMP, part.identifier[-1] in "AC":
        case True, True:
            decoder.read_temp_standard(last_wind=date[4])
        case True, False:
            decoder.read_temp_significant()
        case False, True:
            decoder.read_pilot_standard()
        case False, False:
            decoder.read_pilot_significant()
    part.levels, part.unreadable = decoder.levels, decoder.unreadable
    if decoder.launch_min is not None:
        offset_min = (decoder.launch_min - 60 * int(date[2:4]) + 720) % 1440 - 720
        if abs(timedelta(minutes=offset_min)) <= cycles.HALF_CYCLE:
            part.header["release_time"] = time + np.timedelta64(offset_min, "m")


def _position(groups: str, *, mobile: bool) -> dict[str, Any]:
    """Read 99LLL QLLLL MMMUU, where UU repeats the units of both degrees, and a mobile station's elevation."""
    found = re.fullmatch(r"99(\d{3}) ([1357])(\d{4}) [\d/]{3}([\d/])([\d/])(?: ([\d/]{4})([\d/]))?", groups)
    if not found:
        raise Damaged(f"{groups[:30]!r} is not a position")
    north, quadrant, east, north_check, east_check, elevation, unit = found.groups()
    if int(north) > 900 or int(east) > 1800 or north_check not in (north[1], "/") or east_check not in (east[2], "/"):
        raise Damaged(f"the position {groups!r} is impossible or contradicts its check figures")
    header = {
        "latitude": int(north) / (10 if quadrant in "17" else -10),
        "longitude": int(east) / (10 if quadrant in "13" else -10),
    }
    if mobile and elevation and elevation.isdigit() and unit in "12345678":
        header["elevation_m"] = int(elevation) * (1 if unit in "1234" else FOOT)
    return header


def _join(parts: list[_Part]) -> TextReport:
    """Join the parts of one ascent. Where two give the same value of a level, TEMP wins, and then the earlier part."""
    temp = {part.identifier[-1]: part for part in parts if part.identifier[:2] in _TEMP}
    # A PILOT often repeats the TEMP's winds at rounded heights. The two together would show shear that is not there.
    repeated = {letter for letter, part in temp.items() if part.winds_aloft > 1}
    pilot = {part.identifier[-1]: part for part in parts if part.identifier[:2] in _PILOT}
    used = [temp[letter] for letter in sorted(temp)] + [pilot[letter] for letter in sorted(pilot.keys() - repeated)]

    header: dict[str, Any] = {"selected_levels": True}
    merged: dict[object, Level] = {}
    for part in used:
        header = part.header | header
        for level in part.levels:
            key: object = (level.get("pressure_hpa"), None if "pressure_hpa" in level else level.get("height_m"))
            if "surface" in level:
                key = next((known for known, other in merged.items() if "surface" in other), key)
            merged[key] = level | merged.get(key, {})
    levels = list(merged.values())
    is_drop = used[0].identifier.startswith(_DROP)
    landed = any("surface" in level for level in levels)
    header["starts_aloft"] = not landed and (is_drop or "B" not in temp | pilot)
    header["removed_by_source"] = sum(part.unreadable for part in used)
    if is_drop and "release_time" in header:
        del header["valid_time"]  # an aircraft drops several sondes in an hour
    names = {name for level in levels for name in level}
    return TextReport(header, {name: np.array([level.get(name, np.nan) for level in levels]) for name in names})


FORMATS = (Format("TEMP and PILOT code", recognises, parse),)
