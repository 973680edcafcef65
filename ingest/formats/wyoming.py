"""Read the University of Wyoming's soundings: CSV files, and text lists as web pages or plain text.

A CSV file holds one ascent, without its station or nominal time. Lists come from the old site (wind in knots) or the
new site (m/s). A missing value in a list is only a blank, so numbers are matched to columns by position.
"""

import html
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from sondecast.ingest.document import Document
from sondecast.ingest.errors import NoSoundings
from sondecast.ingest.formats.base import Format
from sondecast.ingest.parsing import delimited, reports
from sondecast.ingest.parsing.delimited import TIME, Kinds, Number, Table
from sondecast.ingest.parsing.reports import Damaged, TextReport
from sondecast.ingest.parsing.values import with_decimal_points
from sondecast.models.arrays import Array, Index
from sondecast.models.constants import FOOT, KNOT, ZERO_CELSIUS
from sondecast.models.segments import Segments
from sondecast.models.soundings import Soundings

_CSV_NO_DATA = "Unable to retrieve the data"
_UNKNOWN_LATITUDE = -99.99
_SPEEDS_M_S = {"wind speed_m/s": 1.0, "wind speed_knot": KNOT}
_KINDS: Kinds = {
    "time": TIME,
    "longitude": Number(),
    "latitude": Number(),
    "pressure_hpa": Number(1100),
    "geopotential height_m": Number(60_000),
    "temperature_c": Number(),
    "dew point temperature_c": Number(),
    "relative humidity_%": Number(110),
    "wind direction_degree": Number(360),
}
_HUMIDITY = frozenset({"DWPT", "FRPT", "RELH", "RELI", "MIXR", "THTE"})
_WIND = frozenset({"DRCT", "SKNT", "SPED"})
_THERMAL = _HUMIDITY | {"TEMP", "THTA", "THTV"}
_GAPS = (_HUMIDITY, _WIND, _HUMIDITY | _WIND, _THERMAL, _THERMAL | _WIND)
"""The sets of columns that are usually missing together."""
_MAX_SHIFT = 1  # characters by which a number may be out of line after manual editing

_NAME = "HGHT|TEMP|DWPT|FRPT|RELH|RELI|MIXR|DRCT|SKNT|SPED|THTA|THTE|THTV|THTW"
_HEADING = re.compile(rf"^ *PRES(?: +(?:{_NAME})){{2,}} *$", re.MULTILINE)
_RULE = r"(?:[ \t]*(?:-{5}[- ]*)?\n)*"
_UNDER_HEADING = re.compile(rf"{_RULE}(?P<units>[ \t]*\(?(?i:hPa|mb)\b.*\n)?{_RULE}")
_TEXT_LINE = re.compile(r"^[ \t]*(?:[^\s\d.*+-]|--|\d+ .*Observations)", re.MULTILINE)
_ROW = re.compile(r"^ *\d+\.\d(?: +-?[\d.]+){3,} *$", re.MULTILINE)
_WHEN = r"at (?P<hour>\d\d):?(?P<minute>\d\d)? ?(?:Z|UTC) (?P<day>\d\d?) (?P<month>[A-Za-z]{3,9}) (?P<year>\d{4})"
_TITLE = re.compile(
    rf"^(?!Can't get)(?P<old>.{{0,100}}?)Observations (?:for Station (?P<new>\S+) )?{_WHEN}", re.MULTILINE
)
_NO_DATA = re.compile(r"Can't get .{0,100}Observations at")
_POSITION = {
    "latitude": re.compile(r"(?i:latitude|SLAT)[:=\s]+(-?\d+\.?\d*)[\s,]"),
    "longitude": re.compile(r"(?i:longitude|SLON)[:=\s]+(-?\d+\.?\d*)[\s,]"),
    "elevation_m": re.compile(r"(?i:elevation|SELV)[:=\s]+(-?\d+\.?\d*)[\s,]"),
}
_SAME_SITE_M = 60.0

_CELSIUS = {"c": (1.0, ZERO_CELSIUS), "k": (1.0, 0.0)}
_KNOTS = dict.fromkeys(("knot", "knots", "kt", "kts"), (KNOT, 0.0))
# The units of each column, as (scale, offset). The first is used if the list states none.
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


def _is_header(names: set[str]) -> bool:
    return "geopotential height_m" in names


def _is_csv(document: Document) -> bool:
    return document.head_text.startswith(_CSV_NO_DATA) or Table.find(document, _is_header) is not None


def _parse_csv(document: Document) -> Iterator[Soundings]:
    table = Table.find(document, _is_header)
    if table is None:
        raise NoSoundings(f"{document.name}: Wyoming has no such sounding. Try another time or station.")
    table.require(*_KINDS)
    speed = next((name for name in table.names if "speed" in name), "")
    if speed not in _SPEEDS_M_S:
        problem = f'column "{speed}" has no known unit' if speed else "there is no wind speed column"
        raise document.error(f"{problem}. Expected {' or '.join(_SPEEDS_M_S)}.", table.header_line)
    # Time and position change with every level, so they cannot be keys. The whole file is one sounding.
    for rows, sizes, first in delimited.soundings(table, {**_KINDS, speed: Number()}, lambda f: f[[]].assign(one=1)):
        pressure_hpa = rows["pressure_hpa"].to_numpy()
        ground = _csv_ground_row(pressure_hpa)
        launch = rows.iloc[ground]
        placed = launch["latitude"] != _UNKNOWN_LATITUDE
        surface = np.full(len(rows), np.nan)
        surface[ground] = 1
        yield Soundings.build(
            sizes,
            {
                "pressure_hpa": pressure_hpa,
                "height_m": rows["geopotential height_m"],
                "temperature_k": rows["temperature_c"] + ZERO_CELSIUS,
                "dewpoint_k": rows["dew point temperature_c"] + ZERO_CELSIUS,
                "relative_humidity_pct": rows["relative humidity_%"],
                "wind_direction_deg": rows["wind direction_degree"],
                "wind_speed_m_s": rows[speed] * _SPEEDS_M_S[speed],
                "surface": surface,
            },
            source="wyoming",
            release_time=rows["time"].to_numpy()[ground],
            latitude=launch["latitude"] if placed else np.nan,
            longitude=launch["longitude"] if placed else np.nan,
            reject_reason=first["fault"],
        )


def _csv_ground_row(pressure_hpa: Array) -> int:
    """Return the row of the lowest level: the first, or the last if the table runs from the top down."""
    levels = np.flatnonzero(~np.isnan(pressure_hpa))
    if not len(levels):
        return 0
    return int(levels[-1] if pressure_hpa[levels[0]] < pressure_hpa[levels[-1]] else levels[0])


def _is_list(document: Document) -> bool:
    head = _strip_html(document.head_text)
    if _HEADING.search(head) or _NO_DATA.search(head):
        return True
    # In a page saved from a browser, the table may start far from the top.
    is_page = document.head_text.lstrip().startswith("<") and re.search("(?i)wyoming|uwyo", document.head_text)
    return bool(is_page and _HEADING.search(_strip_html(document.text())))


def _parse_list(document: Document) -> Iterator[Soundings]:
    text = with_decimal_points(_strip_html(document.text()))
    tables = list(reports.sections(text, _HEADING))
    if not tables:
        raise NoSoundings(f"{document.name}: Wyoming has no such sounding. Try another time or station.")
    before = [text[: tables[0][0].start()], *(body for _, body in tables[:-1])]
    sections = ((above, heading[0], body) for above, (heading, body) in zip(before, tables, strict=True))
    return reports.batches(sections, _read, "wyoming")


def _strip_html(text: str) -> str:
    if "<" not in text:
        return text
    text = re.sub(r"(?i)</?(?:pre|h\d|p|br|tr|div|title)\b[^<>]*>", "\n", text)
    text = re.sub(r"(?i)</t[dh]>", " ", text)
    # html.unescape fails on a very long character number, so those are removed too.
    text = re.sub(r"<[A-Za-z/!][^<>]*(?:>|\Z)|&#\d{8,}", "", text)
    return html.unescape(text).replace("\u00a0", " ")


def _read(section: tuple[str, str, str], report: TextReport) -> None:
    before, heading, body = section
    under = _UNDER_HEADING.match(body)
    assert under  # every part of the pattern is optional
    text_line = _TEXT_LINE.search(body, under.end())
    end = text_line.start() if text_line else len(body)
    following = _TITLE.search(body, end)
    notes = body[end : following.start() if following else None]
    titles = list(_TITLE.finditer(before))
    if titles:
        _read_title(titles[-1], report.header)
    _read_notes(f"{before[titles[-1].end() :] if titles else ''}\n{notes}", report.header)
    if _ROW.search(notes):
        raise Damaged(f"{notes.strip().splitlines()[0][:30]!r} is between the levels, but is not a level")

    names, units = heading.split(), re.sub(r"[()°]", "", under["units"] or "").lower().split()
    if units and len(units) != len(names):
        raise Damaged(f"there are {len(units)} units for {len(names)} columns")
    stated = dict(zip(names, units, strict=False))
    for name, values in _split_columns(heading, body[under.end() : end], report).items():
        if name in _COLUMNS:
            column, known = _COLUMNS[name]
            unit = stated.get(name, next(iter(known)))
            if unit not in known:
                raise Damaged(f"column {name} is said to be in {unit[:20]!r}. Expected {' or '.join(known)}")
            report.levels[column] = values * known[unit][0] + known[unit][1]
    ground = _ground_row(report.levels, report.header.get("elevation_m", np.nan))
    report.levels["surface"] = reports.surface_at(ground, report.size)


def _read_title(title: re.Match[str], header: dict[str, Any]) -> None:
    """Read `72357 OUN Norman Observations at ...` or `Observations for Station 72357 at ...`."""
    if title["new"]:
        header["station_id"] = title["new"]
    elif site := re.match(r"\W*(\d{4,5}\b)? *([A-Z][A-Z0-9]{2,6}\b)? *(.*)", title["old"]):
        header.update(station_id=site[1] or site[2] or "", station_name=site[3].strip())
        header["other_id"] = site[2] if site[1] and site[2] else ""
    header["valid_time"] = reports.named_month_time(
        title["year"], title["month"], title["day"], title["hour"], title["minute"] or "0"
    )


def _read_notes(notes: str, header: dict[str, Any]) -> None:
    """Read the position from the station information, and also the station and time if there was no title."""
    for label in ("number", "identifier"):
        station = re.search(rf"Station {label}: *(\w+)\s", notes)
        if station and not header.get("station_id"):
            header["station_id"] = station[1]
        elif station and not header.get("other_id") and station[1] != header["station_id"]:
            header["other_id"] = station[1]
    if "valid_time" not in header and (time := re.search(r"Observation time: *(\d{6}/\d{4})", notes)):
        header["valid_time"] = reports.gempak_time(time[1])
    for name, pattern in _POSITION.items():
        if found := pattern.search(notes):
            header[name] = reports.numbers([found[1]])[0]


def _ground_row(levels: dict[str, Array], elevation_m: float) -> int | None:
    """Return the row at the station's elevation, else the lowest with a temperature; None if that is far above."""
    if not levels.keys() >= {"height_m", "temperature_k"}:
        return None
    measured = np.flatnonzero(~np.isnan(levels["height_m"] + levels["temperature_k"]))
    above_m = levels["height_m"][measured] - elevation_m
    if (at_station := np.abs(above_m) < 0.5).any():
        return int(measured[at_station.argmax()])
    return int(measured[above_m.argmin()]) if (above_m < _SAME_SITE_M).any() else None


def _split_columns(heading: str, table: str, report: TextReport) -> dict[str, Array]:
    """Return the values under each name of `heading`, with NaN for blank cells."""
    names = heading.split()
    # A value that is too wide for its cell is written as asterisks.
    table = re.sub(r"[^\S\n]", " ", table.expandtabs().replace("*", " "))
    words = table.split()
    if not words:
        raise Damaged("the table has no levels")
    values = report.numbers(words)
    rows, ends = _word_ends(table)
    full = rows.sizes == len(names)
    finished = (rows.sounding_index < rows.count - 1) | table[-1].isspace()
    full_ends = ends[full[rows.sounding_index] & finished].reshape(-1, len(names))
    if len(full_ends):
        edges = np.sort(full_ends, axis=0)[(len(full_ends) - 1) // 2]
        steady = (np.abs(full_ends - edges) <= _MAX_SHIFT).all(axis=1).mean() > 0.8
        aligned = bool(steady and re.search(r"\S  +\S", table))
    else:
        edges, aligned = np.array([name.end() for name in re.finditer(r"\S+", heading)]), True

    under = np.minimum(np.searchsorted(edges, ends - _MAX_SHIFT), len(names) - 1)
    off = np.abs(edges[under] - ends)
    shares_cell = ~rows.is_first & (under == np.roll(under, 1))
    placed = aligned & (rows.count_true((off > _MAX_SHIFT) | shares_cell) == 0)
    column = np.where(placed[rows.sounding_index], under, rows.position)
    if not table[-1].isspace():
        # The last number is complete if it ends at its column's edge. In an unaligned table, compare its decimals.
        if aligned and not off[placed[rows.sounding_index] & finished].any():
            whole = placed[-1] and off[-1] == 0
        else:
            above = np.flatnonzero((column == column[-1]) & (placed | full)[rows.sounding_index])[:-1]
            whole = (placed | full)[-1] and len(above) > 0 and reports.is_whole(words[-1], words[above[-1]])
        if not whole:
            raise Damaged(reports.CUT_OFF)
    for size in np.unique(rows.sizes[~placed & ~full]):
        unaligned = ~placed & (rows.sizes == size)
        chosen = np.flatnonzero(unaligned[rows.sounding_index])
        kept = _columns_by_count(names, int(size), aligned)
        # A direction has no decimals. This separates a row with only wind from a row with no height.
        if kept is None or any("." in words[i] for i in chosen[np.array(names)[kept][rows.position[chosen]] == "DRCT"]):
            row = " ".join(words[chosen[0] : chosen[0] + size])
            raise Damaged(f"the row {row[:30]!r} does not line up with the columns. Save the list with its spacing")
        column[chosen] = kept[rows.position[chosen]]
    grid = np.full((len(names), rows.count), np.nan)
    grid[column, rows.sounding_index] = values
    return dict(zip(names, grid, strict=True))


def _word_ends(table: str) -> tuple[Segments, Index]:
    """Return the words grouped by line, and the position in its line at which each word ends."""
    codes = np.frombuffer(f"\n{table}\n".encode("ascii", "replace"), dtype=np.uint8)
    breaks = np.flatnonzero(codes == ord("\n"))
    is_text = (codes != ord(" ")) & (codes != ord("\n"))
    last = np.flatnonzero(is_text[:-1] & ~is_text[1:])
    line = np.searchsorted(breaks, last) - 1
    return Segments.from_sizes(np.unique(line, return_counts=True)[1]), last - breaks[line]


def _columns_by_count(names: list[str], size: int, aligned: bool) -> Index | None:
    """Return the columns of a short, unaligned row, if exactly one of `_GAPS` leaves that number of values."""
    gaps = _GAPS[-1:] if aligned else _GAPS
    choices = {tuple(index for index, name in enumerate(names) if name not in gap) for gap in gaps}
    fitting = [choice for choice in choices if len(choice) == size]
    return np.array(fitting[0]) if len(fitting) == 1 else None


FORMATS = (Format("Wyoming CSV", _is_csv, _parse_csv), Format("Wyoming text list", _is_list, _parse_list))
