"""The University of Wyoming's text lists, from the old site (knots) and the new (m/s), as pages or as plain text."""

import html
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from sondecast.ingest.document import Document
from sondecast.ingest.errors import NoSoundings
from sondecast.ingest.formats.format import Format
from sondecast.ingest.formats.text import reports, wyoming_cells
from sondecast.ingest.formats.text.reports import Damaged, TextReport
from sondecast.models.arrays import Array
from sondecast.models.constants import FOOT, KNOT, ZERO_CELSIUS
from sondecast.models.soundings import Soundings

_NAME = "HGHT|TEMP|DWPT|FRPT|RELH|RELI|MIXR|DRCT|SKNT|SPED|THTA|THTE|THTV|THTW"
_HEADING = re.compile(rf"^ *PRES(?: +(?:{_NAME})){{2,}} *$", re.MULTILINE)
_RULE = r"(?:[ \t]*(?:-{5}[- ]*)?\n)*"
_UNDER_HEADING = re.compile(rf"{_RULE}(?P<units>[ \t]*\(?(?i:hPa|mb)\b.*\n)?{_RULE}")
_PROSE = re.compile(r"^[ \t]*(?:[^\s\d.*+-]|--|\d+ .*Observations)", re.MULTILINE)
_ROW = re.compile(r"^ *\d+\.\d(?: +-?[\d.]+){3,} *$", re.MULTILINE)
_WHEN = r"at (?P<hour>\d\d):?(?P<minute>\d\d)? ?(?:Z|UTC) (?P<day>\d\d?) (?P<month>[A-Za-z]{3,9}) (?P<year>\d{4})"
_TITLE = re.compile(
    rf"^(?!Can't get)(?P<old>.{{0,100}}?)Observations (?:for Station (?P<new>\S+) )?{_WHEN}", re.MULTILINE
)
_NO_DATA = re.compile(r"Can't get .{0,100}Observations at")
_PLACE = {
    "latitude": re.compile(r"(?i:latitude|SLAT)[:=\s]+(-?\d+\.?\d*)[\s,]"),
    "longitude": re.compile(r"(?i:longitude|SLON)[:=\s]+(-?\d+\.?\d*)[\s,]"),
    "elevation_m": re.compile(r"(?i:elevation|SELV)[:=\s]+(-?\d+\.?\d*)[\s,]"),
}
_SAME_SITE_M = 60.0

_CELSIUS = {"c": (1.0, ZERO_CELSIUS), "k": (1.0, 0.0)}
_KNOTS = dict.fromkeys(("knot", "knots", "kt", "kts"), (KNOT, 0.0))
# Each column's units as (scale, offset). The first is the one that its name implies.
_COLUMNS = {
    "PRES": ("pressure_hpa", {"hpa": (1.0, 0.0), "mb": (1.0, 0.0)}),
    "HGHT": ("height_m", {"m": (1.0, 0.0), "ft": (FOOT, 0.0)}),
    "TEMP": ("temperature_k", _CELSIUS),
    "DWPT": ("dewpoint_k", _CELSIUS),
    "RELH": ("relative_humidity_pct", {"%": (1.0, 0.0)}),
    "DRCT": ("wind_direction_deg", {"deg": (1.0, 0.0)}),
    "SKNT": ("wind_speed_m_s", _KNOTS),
    "SPED": ("wind_speed_m_s", {"m/s": (1.0, 0.0), **_KNOTS}),
}


def _is_list(document: Document) -> bool:
    opening = _plain(document.head_text)
    if _HEADING.search(opening) or _NO_DATA.search(opening):
        return True
    # A page saved from a browser can carry its table far down.
    is_page = document.head_text.lstrip().startswith("<") and re.search("(?i)wyoming|uwyo", document.head_text)
    return bool(is_page and _HEADING.search(_plain(document.text())))


def parse_list(document: Document) -> Iterator[Soundings]:
    text = _plain(document.text())
    tables = list(reports.sections(text, _HEADING))
    if not tables:
        raise NoSoundings(f"{document.name}: Wyoming has no such sounding. Try another time or station.")
    before = [text[: tables[0][0].start()], *(body for _, body in tables[:-1])]
    pieces = ((above, heading[0], body) for above, (heading, body) in zip(before, tables, strict=True))
    return reports.batches(pieces, _read, "wyoming")


def _plain(text: str) -> str:
    if "<" not in text:
        return text
    text = re.sub(r"(?i)</?(?:pre|h\d|p|br|tr|div|title)\b[^<>]*>", "\n", text)
    text = re.sub(r"(?i)</t[dh]>", " ", text)
    # Python refuses to convert an absurdly long character number.
    text = re.sub(r"<[A-Za-z/!][^<>]*(?:>|\Z)|&#\d{8,}", "", text)
    return html.unescape(text).replace("\u00a0", " ")


def _read(piece: tuple[str, str, str], report: TextReport) -> None:
    before, heading, body = piece
    under = _UNDER_HEADING.match(body)
    assert under  # every part of the pattern is optional
    prose = _PROSE.search(body, under.end())
    end = prose.start() if prose else len(body)
    following = _TITLE.search(body, end)
    notes = body[end : following.start() if following else None]
    titles = list(_TITLE.finditer(before))
    if titles:
        _read_title(titles[-1], report.header)
    _read_notes(f"{before[titles[-1].end() :] if titles else ''}\n{notes}", report.header)
    if _ROW.search(notes):
        raise Damaged(f"{notes.strip().splitlines()[0][:30]!r} stands among the levels")

    names, units = heading.split(), re.sub(r"[()°]", "", under["units"] or "").lower().split()
    if units and len(units) != len(names):
        raise Damaged(f"there are {len(units)} units for {len(names)} columns")
    stated = dict(zip(names, units, strict=False))
    for name, values in wyoming_cells.columns(heading, body[under.end() : end]).items():
        if name in _COLUMNS:
            ours, known = _COLUMNS[name]
            unit = stated.get(name, next(iter(known)))
            if unit not in known:
                raise Damaged(f"column {name} is said to be in {unit[:20]!r}. Expected {' or '.join(known)}")
            report.levels[ours] = values * known[unit][0] + known[unit][1]
    ground = _ground_row(report.levels, report.header.get("elevation_m", np.nan))
    report.levels["surface"] = reports.surface_at(ground, report.size)


def _read_title(title: re.Match[str], header: dict[str, Any]) -> None:
    """`72357 OUN Norman Observations at ...`, or `Observations for Station 72357 at ...`."""
    if title["new"]:
        header["station_id"] = title["new"]
    elif site := re.match(r"\W*(\d{4,5}\b)? *([A-Z][A-Z0-9]{2,6}\b)? *(.*)", title["old"]):
        header.update(station_id=site[1] or site[2] or "", station_name=site[3].strip())
    header["valid_time"] = reports.named_month_time(
        title["year"], title["month"], title["day"], title["hour"], title["minute"] or "0"
    )


def _read_notes(notes: str, header: dict[str, Any]) -> None:
    """The station information, which also stands in for a title that was left off."""
    for label in ("number", "identifier"):
        if not header.get("station_id") and (station := re.search(rf"Station {label}: *(\w+)\s", notes)):
            header["station_id"] = station[1]
    if "valid_time" not in header and (time := re.search(r"Observation time: *(\d{6}/\d{4})", notes)):
        header["valid_time"] = reports.gempak_time(time[1])
    for name, pattern in _PLACE.items():
        if found := pattern.search(notes):
            header[name] = reports.numbers([found[1]])[0]


def _ground_row(levels: dict[str, Array], elevation_m: float) -> int | None:
    """The level at the station's elevation; else the first with a temperature, unless the ascent starts aloft."""
    if not levels.keys() >= {"height_m", "temperature_k"}:
        return None
    measured = np.flatnonzero(~np.isnan(levels["height_m"] + levels["temperature_k"]))
    above_m = levels["height_m"][measured] - elevation_m
    if (at_station := np.abs(above_m) < 0.5).any():
        return int(measured[at_station.argmax()])
    return int(measured[above_m.argmin()]) if (above_m < _SAME_SITE_M).any() else None


_LIST_FORMAT = Format("Wyoming text list", _is_list, parse_list)
