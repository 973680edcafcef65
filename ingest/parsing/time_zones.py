"""Find the time zone that a column name, a cell or a line above a table states."""

import re
from collections.abc import Iterable
from datetime import UTC, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

_ABBREVIATIONS = {
    -10: "HST",
    -9: "AKST",
    -8: "AKDT",
    -7: "PDT",
    -6: "MDT",
    -4: "EDT",
    -3: "BRT",
    0: "WET",
    1: "CET MEZ WEST",
    2: "CEST MESZ EET SAST",
    3: "EEST",
    7: "WIB",
    8: "AWST BEIJING BJT HKT SGT",
    9: "JST KST",
    9.5: "ACST",
    10: "AEST",
    10.5: "ACDT",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
}
_HOURS_EAST = {name: hours for hours, names in _ABBREVIATIONS.items() for name in names.split()}
# Each of these is used for several zones. CST, for example, is 14 hours later in China than in Chicago.
_AMBIGUOUS = ("ADT", "AMT", "AST", "BST", "CDT", "CST", "ECT", "EST", "GST", "IST", "MST", "PST", "SST")
LOCAL = ("LOCAL", "LOKAL", "ORTSZEIT", "LST", "LDT", "LT")

_REGIONS = "Africa|America|Antarctica|Arctic|Asia|Atlantic|Australia|Etc|Europe|Indian|Pacific|US"
ZONE = (
    rf"(?:{_REGIONS})/[\w/+-]+"
    r"|(?:UTC?|GMT) ?(?:[+-]\d[\d:.]*|[+-] \d[\d:.]*(?= ?(?:$|[)\]])))"
    r"|(?<=[(\[])[+-]\d\d?(?::?\d\d)?(?=[)\]])"
    rf"|(?:{'|'.join((*_HOURS_EAST, *_AMBIGUOUS, *LOCAL))})(?![a-z])"
)
"""A pattern for any zone but plain UTC, to be matched without regard to case."""

_ZONE = re.compile(rf"[(\[]?(?<![a-z])({ZONE})(?: time)?[)\]]?", re.IGNORECASE)
_UTC = re.compile(r"(?<![a-z])(UTC?|GMT|Z|ZULU|UNIVERSAL|GREENWICH)(?![a-z])", re.IGNORECASE)
_OTHER_ZONE = re.compile(
    r"[(\[]([A-Z]{2,4}T|(?i:[a-z ]*(?:eastern|central|mountain|pacific|standard|summer|daylight)[a-z ]*))[)\]]"
)
_ALL_TIMES = re.compile(rf"\b(?:all times?|times)(?: (?:are|is|given|in))*:? [(\[]?({ZONE})", re.IGNORECASE)
_OFFSET = re.compile(r"(?:UTC?|GMT)? ?([+-]) ?(0?\d|1[0-4])(?::?([0-5]\d))?(?::00)?", re.IGNORECASE)
_OFFSET_AFTER_CLOCK = re.compile(r":\d\d(?:[.,]\d+)? ?(?:[AP]M ?)?([+-]\d\d(?::?\d\d)?)(?![\d/.-])", re.IGNORECASE)
_COMMENT = re.compile(
    r"(?:time[ _]?zone|utc[ _]?offset)[\s,;]*(?:->|:|=)[\s,;]*((?:UTC|GMT) ?[+-] ?[\d:.]+|[\w/+:.-]*\w)",
    re.IGNORECASE,
)


def parse_zone(text: str) -> tzinfo | None:
    """Return the zone for a name such as `America/Chicago` or an offset such as `UTC-6`, or None."""
    if _UTC.fullmatch(text) or re.fullmatch(r"0[0:]*", text):
        return UTC
    if offset := _OFFSET.fullmatch(text):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-size if offset[1] == "-" else size)
    try:
        return ZoneInfo(text)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


@lru_cache(maxsize=256)
def certain_zone(text: str) -> tzinfo | None:
    """Return the zone as `parse_zone` does, but also for an abbreviation, if that has only one meaning."""
    if text.upper() in _HOURS_EAST:
        return timezone(timedelta(hours=_HOURS_EAST[text.upper()]))
    return None if text.upper() in _AMBIGUOUS else parse_zone(text)


def split_zone(text: str) -> tuple[str, str]:
    """Return a written time without its zone, and the zone, which is empty if there is none."""
    found = _ZONE.search(text)
    if offset := _OFFSET_AFTER_CLOCK.search(text):  # an offset is exact, whatever name follows it
        return _ZONE.sub("", text[: offset.start(1)] + text[offset.end() :]), offset[1]
    if not found:
        return text, "UTC" if _UTC.search(text) else ""
    rest = f"{text[: found.start()]} {text[found.end() :]}".strip()
    # An hour without minutes is recognised only by the Z that follows it.
    return rest if ":" in rest or not re.search(r"\d$", rest) else re.sub(r"( \d{1,2})$", r"\1Z", rest), found[1]


def zone_in_name(name: str) -> str:
    """Return the zone in a label such as `Time (UTC+8)`, `time_cest` or `LocalTime`, or an empty string."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name.replace("\u2212", "-"))
    zones = [found[1] for found in _ZONE.finditer(words)]
    if zones:
        return str(next((zone for zone in zones if zone.upper() not in LOCAL), zones[0]))
    if _UTC.search(words):
        return "UTC"
    other = _OTHER_ZONE.search(name)
    return other[1] if other else ""


def zone_in_cell(text: str) -> str:
    """Return the zone that a value labelled as a zone or an offset gives. A bare number is in hours east of UTC."""
    if re.fullmatch(r"[+-]?\d\d?(:\d\d){0,2}", text):
        return f"UTC{text}" if text[0] in "+-" else f"UTC+{text}"
    return zone_in_name(text) or text


def zone_of_all_times(lines: Iterable[str]) -> str:
    """Return the zone that a remark such as `All times are CEST` states, or an empty string."""
    return next((found[1] for found in map(_ALL_TIMES.search, lines) if found), "")


def zone_above(lines: Iterable[str]) -> str:
    """Return the zone that a line such as `# Time zone: UTC` states, or an empty string."""
    return next((found[1] for found in map(_COMMENT.search, lines) if found), "")
