"""Read the station, position and launch time from the lines above a table, and the time of each row."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from sondecast.ingest.errors import OptionNeeded
from sondecast.ingest.formats.tables.columns import Sheet, TableColumn, parse_degrees, stated_scale
from sondecast.ingest.parsing import time_zones, values
from sondecast.ingest.units import unit
from sondecast.models.arrays import Array
from sondecast.models.cycles import Times

_START = (
    r"(?:(?:balloon|sonde|sounding|flight|utc|gmt|local|actual) )*"
    r"(?:(?:release|launch|start|station|site)(?: point)? )?"
)
_LABELS = {
    "place": rf"{_START}location(?= ?\(lon)",
    "site": r"(?:release|launch) site(?: type/site id)?",
    "latitude": rf"{_START}(?:latitude|lat|breite)",
    "longitude": rf"{_START}(?:longitude|long|lon)",
    "elevation": rf"{_START}(?:elevation|elev|altitude|alt|height)(?: (?:from|above) (?:mean )?sea level| a?msl| asl)?",
    "wmo": r"wmo(?: station)?(?: (?:id|number|no|code|index))?|station (?:number|no|index)",
    "station": r"(?:station|site)(?: (?:name|id|identifier|code))?",
    "nominal": r"(?:nominal|valid|synoptic|observation)(?: release| launch)? (?:date and )?time",
    "date": rf"{_START}(?:date(?:(?: and | ?[/&] ?| )?time)?|datum)|started at|launched(?: at)?",
    "zone": r"time ?zone|utc ?offset",
    "time": rf"{_START}(?:time|zeit)(?: of (?:launch|release))?",
}
_LABEL = "|".join(f"(?P<{key}>{label})" for key, label in _LABELS.items()).replace(" ", "[ _]")
_ENTRY = re.compile(
    r"(?:^[\s#%!\"]*(?:(?:params|parameters|launch|release|position|location|station|site): (?=\w+ ?[:=]))?"
    r"|(?<=[\t;,|])\s*\"?|(?<=\s\s)|(?<=[\dNSEWnsew] ))"
    rf"(?:{_LABEL})(?:[ _](?:{time_zones.ZONE}|utc|gmt))??"
    r"\b\.? ?(?:[(\[](?P<unit>[^)\]]*)[)\]])?\"?(?P<gap>\s*[:=;,|\t][\s:=;,|]*|\s{2,}| (?=[-+]?\d))",
    re.IGNORECASE,
)
_END_OF_VALUE = re.compile(r"[\t;|]|\s{3,}(?=[A-Za-z]{3})|(?:,\s*|\s\s)(?=[A-Za-z][\w ]*(?:=|:(?:\s|$)))")
_OTHER_LABEL = re.compile(r"[^\W\d][\w ()./-]*(?:=|:(?:\s|$))")
# The sections of WOUDC's extended CSV that describe the launch, with our labels for their fields.
_SECTIONS = {
    "#PLATFORM": {"name": "Station"},
    "#LOCATION": {"latitude": "Latitude", "longitude": "Longitude", "height": "Elevation (m)"},
    "#TIMESTAMP": {"utcoffset": "Time zone", "date": "Date", "time": "Time"},
}
ZONE_COLUMN = re.compile(r"(time.?zone|tz|utc.?offset)\b", re.IGNORECASE)
_TIME_OF_DAY = re.compile(r"(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([AP]M)? ?(Z|UTC)?", re.IGNORECASE)
_HOUR = re.compile(r"(\d\d?)(\d\d)? ?(Z|UTC)?", re.IGNORECASE)
_LONGEST_STEP_S = 900


@dataclass(frozen=True)
class Launch:
    """What the lines above a table say about the launch."""

    station_id: str
    station_name: str
    latitude: float
    longitude: float
    elevation_m: float
    valid_time: np.datetime64
    release_time: np.datetime64
    date: str  # as written, for a table that gives only the time of day
    zone: str  # of the times in the table, unless they state their own


def read_launch(sheet: Sheet) -> Launch:
    entries = _entries(_as_labelled_lines(sheet.preamble[:500]))

    def value(key: str) -> str:
        return entries.get(key, ("", ""))[0]

    def angle(key: str) -> float:
        text, stated = entries.get(key, ("", ""))
        return parse_degrees(text + stated[-1:] if re.fullmatch(r"(°|deg ?)?[SW]", stated) else text)

    latitude, longitude = angle("latitude"), angle("longitude")
    elevation_m = _metres(*entries.get("elevation", ("", "")))
    place = value("place")
    place = place if "." in place or ", " not in place else re.sub(r"(?<=\d),(?=\d)", ".", place)
    decimals = re.findall(r"(?<![\d.])-?\d+(?:\.\d+)?(?![\d.]| \d+\.?\d*'|')", place)
    if len(decimals) >= 3:
        longitude, latitude, elevation_m = map(float, decimals[-3:])
    placed = abs(latitude) <= 90 and abs(longitude) <= 360
    number = re.search(r"(?<![\w.])\d{5}(?![\w.])", f"{value('wmo')} {value('station')} {value('site')}")
    date, time = value("date"), value("time")
    zone = time_zones.zone_in_cell(value("zone")) or time_zones.zone_of_all_times(sheet.preamble[:500])
    labelled = {key: entries.get(key, ("", ""))[1] for key in ("nominal", "date", "time")}
    launch_zone = _clearest(labelled["time"], labelled["date"], zone)
    nominal = _time(sheet, value("nominal"), _clearest(labelled["nominal"], zone))
    release = _time(sheet, _join_date_time(date, time), launch_zone)
    return Launch(
        number[0] if number else value("station"),
        value("site") or value("station"),
        latitude if placed else np.nan,
        longitude if placed else np.nan,
        elevation_m if -450 < elevation_m < 9000 else np.nan,
        nominal if nominal != release else np.datetime64("NaT", "s"),
        release,
        date,
        zone or labelled["date"],
    )


def _as_labelled_lines(lines: list[str]) -> list[str]:
    """Rewrite each row of labels that has a row of values under it as `label: value` lines."""
    lines = [line[:500] for line in lines if not line.startswith("*") or _ENTRY.search(line)]
    result = [[line] for line in lines]
    for at, (above, line, below) in enumerate(zip(["", *lines], lines, lines[1:], strict=False)):
        separator = max(",;\t", key=line.count)
        names, cells = ([cell.strip(' "') for cell in text.split(separator)] for text in (line, below))
        section = above.strip(",; \t")
        if len(names) < 2 or re.search(r"[:=]|(?<![A-Za-z+-])\d", line):
            continue
        if section in _SECTIONS or section == "#DATA_GENERATION":  # the latter has the date of processing
            names = [_SECTIONS.get(section, {}).get(name.lower(), "") for name in names]
        elif sum(bool(_ENTRY.fullmatch(f"{name}:")) for name in names) < 2 or _ENTRY.match(below):
            continue
        result[at] = [f"{name}: {cell}" for name, cell in zip(names, cells, strict=False) if name]
        result[at + 1] = []
    return [line for group in result for line in group]


def _entries(lines: list[str]) -> dict[str, tuple[str, str]]:
    """Return the first value of each known label, with the unit or time zone that the label gives.

    A time in an uncertain zone is returned only if there is no other.
    """
    entries: dict[str, tuple[str, str]] = {}
    uncertain: dict[str, tuple[str, str]] = {}
    for line in lines:
        found = list(_ENTRY.finditer(line))
        for match, end in zip(found, [*(later.start() for later in found[1:]), len(line)], strict=False):
            key = next(key for key in _LABELS if match[key])
            if match.start() and match is found[0] and line[match.start() - 1].isspace() and " " in match["gap"][:1]:
                continue
            text = _END_OF_VALUE.split(line[match.end() : end])[0].strip(' ,"')
            # After a blank value comes the next label. It has a colon, or follows an empty cell and has its own value.
            after_empty = re.search(r"([;,|]) *\1", match["gap"]) and re.match(
                r"[A-Za-z ]+[;,|]\w", line[match.end() :]
            )
            if values.is_missing(text) or _OTHER_LABEL.match(text) or after_empty:
                continue
            stated, zone = match["unit"] or "", ""
            if key in ("nominal", "date", "time"):
                stated = time_zones.zone_in_name(match[0])
                zone = time_zones.split_zone(text)[1] or stated
            (uncertain if zone and not time_zones.certain_zone(zone) else entries).setdefault(key, (text, stated))
    return uncertain | entries


def _clearest(*zones: str) -> str:
    """Return the first zone that is stated. Local time yields to a later zone that says which local time it is."""
    stated = [zone for zone in zones if zone]
    if stated and stated[0].upper() in time_zones.LOCAL:
        return next((zone for zone in stated if zone.upper() not in (*time_zones.LOCAL, "UTC")), stated[0])
    return stated[0] if stated else ""


def _metres(text: str, stated: str) -> float:
    """Parse an elevation. Return NaN if it has no unit, because it could be in feet."""
    match = re.match(r"([-+]?\d+(?:[.,]\d+)?)[ ,]*([a-z]*)", text.lower())
    found = match and unit("height", match[2] or stated)
    return float(match[1].replace(",", ".")) * found.scale if match and found else np.nan


def _join_date_time(date: str, time: str) -> str:
    if values.has_clock(date) or not time:
        return date
    return time if len(re.findall(r"\d+", time)) > 4 or not date else f"{date} {time}"


def _time(sheet: Sheet, text: str, zone: str) -> np.datetime64:
    if not values.has_clock(text):
        return np.datetime64("NaT", "s")
    try:
        return np.datetime64(values.parse_times([text], sheet.options.date_order, sheet.origin, zone)[0], "s")
    except values.AmbiguousTime as error:
        stated = time_zones.split_zone(text)[1] or zone
        if sheet.options.time or stated.upper() in time_zones.LOCAL:  # `warn_of_unread` reports a local time
            return np.datetime64("NaT", "s")
        raise sheet.error(f"above the table, {error}", OptionNeeded) from error


class RowTimes(NamedTuple):
    times: Times  # NaT where the table does not say
    seconds: Array  # from any origin; NaN unless each level has its own time
    labels: values.Cells  # dates that come with no time of day


def read_times(
    sheet: Sheet, columns: dict[str, TableColumn], launch: Launch | None, faults: dict[int, str]
) -> RowTimes:
    """Return the time of each row, from whichever date and time columns the table has.

    Without a `launch`, the caller applies the zone that a column name or a line above the table states.
    """
    blank, launch_date = np.full(len(sheet.lines), "", dtype=object), launch.date if launch else ""
    text = {key: columns[key].texts() if key in columns else blank for key in ("date", "time", "hour", "minute")}
    date, time = text["date"], text["time"]
    if {"year", "month", "day"} <= columns.keys() and "date" not in columns:
        date = columns["year"].texts() + "-" + columns["month"].texts() + "-" + columns["day"].texts()
        date[date == "--"] = ""
    if "hour" in columns and not _first_filled(time):
        time = np.where(
            text["hour"] == "", "", text["hour"] + ":" + np.where(text["minute"] == "", "0", text["minute"])
        )
    first = _first_filled(time)
    hours = bool(_HOUR.fullmatch(first) and _first_filled(date)) and len(set(time)) <= max(1, len(time) / 2)
    stamps, labels = blank, blank
    # A spreadsheet's day number repeats from row to row, or changes only in its decimals. A count of seconds does not.
    day_number = re.fullmatch(r"[2-5]\d{4}([.,]\d+)?", first) and (
        len(set(time)) <= len(time) / 3 or (len(first) > 9 and len({cell[:5] for cell in time if cell}) <= 2)
    )
    if day_number or re.search(r"\d[-/. ]\w+[-/., ]+\d|^\d{8}|[a-z]{3} \d", first.lower()):
        stamps = time
    elif any(values.has_clock(str(cell)) for cell in pd.unique(date)):
        stamps = date
    elif (":" in first or hours) and (_first_filled(date) or (launch_date and not values.has_clock(launch_date))):
        days = pd.Series(date).replace("", None).ffill().fillna(launch_date).to_numpy(dtype=object)
        if hours:
            time = np.array([_HOUR.sub(lambda at: f"{at[1]}:{at[2] or 0}", cell) for cell in time], dtype=object)
        # If the date is only above the table, a time such as 00:00:05 could be the time since launch.
        if _first_filled(date) or not first.startswith(("00:00", "0:00")):
            stamps = np.where(time == "", "", days + " " + time)
    else:
        labels = date
    name = next((columns[key].name for key in ("date", "time") if key in columns), "day")
    names = [columns[key].name for key in ("time", "hour", "date") if key in columns]
    named = list(filter(None, map(time_zones.zone_in_name, names)))
    zone = _clearest(*named, launch.zone) if launch else "UTC"
    if launch and not named:
        stamps = _with_zone_column(sheet, stamps)
    stated = time_zones.split_zone(_first_filled(stamps))[1] or zone
    # Times in an uncertain zone still give the order of the rows, if the launch time is known from elsewhere.
    order_only = bool(stated and not time_zones.certain_zone(stated)) and bool(
        sheet.options.time or (launch and not np.isnat(launch.release_time))
    )
    if order_only:
        stamps, zone = np.array([time_zones.split_zone(cell)[0] for cell in stamps], dtype=object), "UTC"
    times = parse_time_column(sheet, name, stamps, faults, zone)
    seconds = (times - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    if not _is_continuous(seconds):
        seconds, labels = _elapsed(columns, len(blank)), stamps if order_only else labels
    return RowTimes(np.full_like(times, np.datetime64("NaT")) if order_only else times, seconds, labels)


def _with_zone_column(sheet: Sheet, stamps: values.Cells) -> values.Cells:
    """Add its zone to each time that has none, if the table has a column of zones or offsets."""
    for name, cells in zip(sheet.names, sheet.columns, strict=True):
        if ZONE_COLUMN.match(name):
            zones = pd.Series(TableColumn(name, "", "", "", cells).texts()).replace("", None).ffill().fillna("")
            written = [
                f"{stamp} {time_zones.zone_in_cell(zone)}" if stamp and not time_zones.split_zone(stamp)[1] else stamp
                for stamp, zone in zip(stamps, zones, strict=True)
            ]
            return np.array(written, dtype=object)
    return stamps


def parse_time_column(sheet: Sheet, name: str, texts: values.Cells, faults: dict[int, str], zone: str = "") -> Times:
    """Return a column's times in UTC. Without `zone`, the column's name or a line above the table may state one."""
    zone = zone or _clearest(time_zones.zone_in_name(name), time_zones.zone_above(sheet.preamble))
    try:
        times, unreadable = values.parse_time_cells(texts, sheet.options.date_order, sheet.origin, zone)
    except values.AmbiguousTime as error:
        raise sheet.error(f'in column "{name}", {error}', OptionNeeded) from error
    for at in np.flatnonzero(unreadable):
        faults.setdefault(int(at), f'{texts[at][:30]!r} in column "{name}" is not a time like 2026-01-25T12:00Z')
    return times


def follows_balloon(times: Times) -> bool:
    """Return whether the times are those of the levels in one flight, and not those of separate soundings."""
    return _is_continuous((times - np.datetime64(0, "s")) / np.timedelta64(1, "s"))


def _is_continuous(seconds: Array) -> bool:
    """Return whether the usual time step is too short to be the time between two soundings."""
    steps = np.diff(np.unique(seconds[~np.isnan(seconds)]))
    return len(steps) > 1 and float(np.median(steps)) < _LONGEST_STEP_S


def _first_filled(texts: values.Cells) -> str:
    return str(next(filter(None, texts), ""))


def _elapsed(columns: dict[str, TableColumn], count: int) -> Array:
    """Return the seconds since any origin. The unit must be certain, because the wind unit is inferred from them."""
    if {"minute", "second"} <= columns.keys() and "hour" not in columns:
        minutes, seconds = (
            values.parse_numbers(columns[key].texts(), decimal_comma=True)[0] for key in ("minute", "second")
        )
        return 60 * minutes + seconds
    for column in (columns[key] for key in ("elapsed", "time") if key in columns):
        texts = column.texts()
        if _first_filled(texts).count(":") == 2:
            found = [_TIME_OF_DAY.fullmatch(cell) for cell in texts]
            day_s = [3600 * float(at[1]) + 60 * float(at[2]) + float(at[3] or 0) if at else np.nan for at in found]
            return np.array(day_s)
        if column.unit:
            return values.parse_numbers(texts, decimal_comma=True)[0] * stated_scale(column)
    return np.full(count, np.nan)
