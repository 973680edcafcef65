"""The station, time and position that the lines above a table give."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sondecast.ingest.formats.tables.columns import Sheet, TableColumn, degrees, stated_scale
from sondecast.ingest.parsing import values
from sondecast.ingest.units import unit
from sondecast.models.arrays import Array

_OF = r"(?:(?:balloon|sonde|sounding|flight|utc|gmt|actual) )*(?:(?:release|launch|start|station|site)(?: point)? )?"
_LABELS = {
    "place": rf"{_OF}location(?= ?\(lon)",
    "site": r"(?:release|launch) site(?: type/site id)?",
    "latitude": rf"{_OF}(?:latitude|lat|breite)",
    "longitude": rf"{_OF}(?:longitude|long|lon)",
    "elevation": rf"{_OF}(?:elevation|elev|altitude|alt|height)(?: (?:from|above) (?:mean )?sea level| a?msl| asl)?",
    "wmo": r"wmo(?: station)?(?: (?:id|number|no|code|index))?|station (?:number|no|index)",
    "station": r"(?:station|site)(?: (?:name|id|identifier|code))?",
    "nominal": r"(?:nominal|valid|synoptic|observation)(?: release| launch)? (?:date and )?time",
    "date": rf"{_OF}(?:date(?:(?: and | ?[/&] ?| )?time)?|datum)|started at|launched(?: at)?",
    "time": rf"{_OF}(?:time|zeit)(?: of (?:launch|release))?",
}
_ENTRY = re.compile(
    r"(?:^[\s#%!\"]*|(?<=[\t;,|])\s*\"?|(?<=\s\s)|(?<=[\dNSEWnsew] ))(?:"
    + "|".join(f"(?P<{key}>{label})" for key, label in _LABELS.items()).replace(" ?", "[ _]?")
    + r")\b\.? ?(?:[(\[](?P<unit>[^)\]]*)[)\]])?\"?(?P<gap>\s*[:=;,|\t][\s:=;,|]*|\s{2,}| (?=[-+]?\d))",
    re.IGNORECASE,
)
_LOCAL = re.compile(r"local|\bl[sd]?t\b", re.IGNORECASE)


@dataclass(frozen=True)
class Launch:
    station_id: str
    station_name: str
    latitude: float
    longitude: float
    elevation_m: float
    valid_time: np.datetime64
    release_time: np.datetime64
    date: str  # as written, for a table that gives only the time of day


def launch(sheet: Sheet) -> Launch:
    entries = _entries(sheet.preamble)

    def value(key: str) -> str:
        return entries.get(key, ("", ""))[0]

    def angle(key: str) -> float:
        text, stated = entries.get(key, ("", ""))
        return degrees(text + stated[-1:] if re.fullmatch(r"(°|deg ?)?[SW]", stated) else text)

    latitude, longitude, elevation_m = (
        angle("latitude"),
        angle("longitude"),
        _metres(*entries.get("elevation", ("", ""))),
    )
    if len(decimals := re.findall(r"(?<![\d.])-?\d+(?:\.\d+)?(?![\d.]| \d+\.?\d*'|')", value("place"))) >= 3:
        longitude, latitude, elevation_m = map(float, decimals[-3:])
    placed = abs(latitude) <= 90 and abs(longitude) <= 360
    number = re.search(r"(?<![\w.])\d{5}(?![\w.])", f"{value('wmo')} {value('station')} {value('site')}")
    date, time = value("date"), value("time")
    nominal, release = (_time(sheet, text) for text in (value("nominal"), _joined(date, time)))
    return Launch(
        number[0] if number else value("station"),
        value("site") or value("station"),
        latitude if placed else np.nan,
        longitude if placed else np.nan,
        elevation_m if -450 < elevation_m < 9000 else np.nan,
        nominal if nominal != release else np.datetime64("NaT", "s"),
        release,
        date,
    )


def _entries(lines: list[str]) -> dict[str, tuple[str, str]]:
    """The first value of each label, with the unit that the label gives."""
    entries: dict[str, tuple[str, str]] = {}
    for line in lines[:500]:
        found = list(_ENTRY.finditer(line := line[:500]))
        for match, end in zip(found, [*(later.start() for later in found[1:]), len(line)], strict=False):
            key = next(key for key in _LABELS if match[key])
            if match.start() and match is found[0] and line[match.start() - 1].isspace() and " " in match["gap"][:1]:
                continue
            text = re.split(r"[\t;|]|\s{3,}(?=[A-Za-z]{3})", line[match.end() : end])[0].strip(' ,"')
            if not values.is_missing(text) and not _LOCAL.search(f"{match['unit']} {text}" if "t" in key else ""):
                entries.setdefault(key, (text, match["unit"] or ""))
    return entries


def _metres(text: str, stated: str) -> float:
    """Without a unit a height may be feet, so it is left to the table's own heights."""
    match = re.match(r"([-+]?\d+(?:[.,]\d+)?)[ ,]*([a-z]*)", text.lower())
    found = match and unit("height", match[2] or stated)
    return float(match[1].replace(",", ".")) * found.scale if match and found else np.nan


def _joined(date: str, time: str) -> str:
    if values.has_clock(date) or not time:
        return date
    return time if len(re.findall(r"\d+", time)) > 4 or not date else f"{date} {time}"


def _time(sheet: Sheet, text: str) -> np.datetime64:
    if not values.has_clock(text):
        return np.datetime64("NaT", "s")
    try:
        return np.datetime64(values.parse_times([text], sheet.hints.date_order, sheet.origin)[0], "s")
    except values.AmbiguousDate as error:
        if sheet.hints.time:
            return np.datetime64("NaT", "s")
        raise sheet.error(f"above the table, {error}") from error


# When each row was measured.


Times = NDArray[np.datetime64]

_TIME_OF_DAY = re.compile(r"(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([AP]M)? ?(Z|UTC)?", re.IGNORECASE)
_HOUR = re.compile(r"(\d\d?)(\d\d)? ?(Z|UTC)?", re.IGNORECASE)
_LONGEST_STEP_S = 900


class Clock(NamedTuple):
    times: Times  # NaT where the table does not say
    seconds: Array  # from any origin; NaN unless the table follows the balloon
    labels: values.Cells  # dates that come with no time of day


def read(sheet: Sheet, columns: dict[str, TableColumn], launch_date: str, faults: dict[int, str]) -> Clock:
    blank = np.full(len(sheet.lines), "", dtype=object)
    text = {key: columns[key].texts() if key in columns else blank for key in ("date", "time", "hour", "minute")}
    date, time = text["date"], text["time"]
    if {"year", "month", "day"} <= columns.keys() and "date" not in columns:
        date = columns["year"].texts() + "-" + columns["month"].texts() + "-" + columns["day"].texts()
        date[date == "--"] = ""
    if "hour" in columns and not _sample(time):
        time = np.where(
            text["hour"] == "", "", text["hour"] + ":" + np.where(text["minute"] == "", "0", text["minute"])
        )
    first = _sample(time)
    hours = bool(_HOUR.fullmatch(first) and _sample(date)) and len(set(time)) <= max(1, len(time) / 2)
    stamps, labels = blank, blank
    # A spreadsheet's day number, unlike seconds of the day, stays the same from row to row.
    day_number = re.fullmatch(r"[2-5]\d{4}([.,]\d+)?", first) and len(set(time)) <= len(time) / 3
    if day_number or re.search(r"\d[-/. ]\w+[-/., ]+\d|^\d{8}|[a-z]{3} \d", first.lower()):
        stamps = time
    elif any(values.has_clock(str(cell)) for cell in pd.unique(date)):
        stamps = date
    elif (":" in first or hours) and (_sample(date) or (launch_date and not values.has_clock(launch_date))):
        days = pd.Series(date).replace("", None).ffill().fillna(launch_date).to_numpy(dtype=object)
        if hours:
            time = np.array([_HOUR.sub(lambda at: f"{at[1]}:{at[2] or 0}", cell) for cell in time], dtype=object)
        # With a date only above the table, a time such as 00:00:05 may as well be time since launch.
        if _sample(date) or not first.startswith(("00:00", "0:00")):
            stamps = np.where(time == "", "", days + " " + time)
    else:
        labels = date
    name = next((columns[key].name for key in ("date", "time") if key in columns), "day")
    times = parse(sheet, name, stamps, faults)
    seconds = (times - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    if not _runs(seconds):
        seconds = _elapsed(columns, len(blank))
    return Clock(times, seconds, labels)


def parse(sheet: Sheet, name: str, texts: values.Cells, faults: dict[int, str]) -> Times:
    try:
        times, unreadable = values.times(texts, sheet.hints.date_order, sheet.origin)
    except values.AmbiguousDate as error:
        raise sheet.error(f'in column "{name}", {error}') from error
    for at in np.flatnonzero(unreadable):
        faults.setdefault(int(at), f'{texts[at][:30]!r} in column "{name}" is not a time like 2026-01-25T12:00Z')
    return times


def follows_balloon(times: Times) -> bool:
    return _runs((times - np.datetime64(0, "s")) / np.timedelta64(1, "s"))


def _runs(seconds: Array) -> bool:
    """Whether times advance in steps too short to lie between soundings."""
    steps = np.diff(np.unique(seconds[~np.isnan(seconds)]))
    return len(steps) > 1 and float(np.median(steps)) < _LONGEST_STEP_S


def _sample(texts: values.Cells) -> str:
    return str(next(filter(None, texts), ""))


def _elapsed(columns: dict[str, TableColumn], count: int) -> Array:
    """Only a clock whose unit is plain, since the balloon's drift is timed by it."""
    if {"minute", "second"} <= columns.keys() and "hour" not in columns:
        minutes, seconds = (values.numbers(columns[key].texts(), decimal_comma=True)[0] for key in ("minute", "second"))
        return 60 * minutes + seconds
    for column in (columns[key] for key in ("elapsed", "time") if key in columns):
        texts = column.texts()
        if _sample(texts).count(":") == 2:
            found = [_TIME_OF_DAY.fullmatch(cell) for cell in texts]
            day_s = [3600 * float(at[1]) + 60 * float(at[2]) + float(at[3] or 0) if at else np.nan for at in found]
            return np.array(day_s)
        if column.unit:
            return values.numbers(texts, decimal_comma=True)[0] * stated_scale(column)
    return np.full(count, np.nan)
