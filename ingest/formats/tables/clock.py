"""When each row was measured."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sondecast.ingest.formats.tables.columns import TableColumn, stated_scale
from sondecast.ingest.formats.tables.sheet import Sheet
from sondecast.ingest.formats.text import cells, dates
from sondecast.models.arrays import Array

Times = NDArray[np.datetime64]

_TIME_OF_DAY = re.compile(r"(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([AP]M)? ?(Z|UTC)?", re.IGNORECASE)
_HOUR = re.compile(r"(\d\d?)(\d\d)? ?(Z|UTC)?", re.IGNORECASE)
_LONGEST_STEP_S = 900


class Clock(NamedTuple):
    times: Times  # NaT where the table does not say
    seconds: Array  # from any origin; NaN unless the table follows the balloon
    labels: cells.Cells  # dates that come with no time of day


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
    elif any(dates.has_clock(str(cell)) for cell in pd.unique(date)):
        stamps = date
    elif (":" in first or hours) and (_sample(date) or (launch_date and not dates.has_clock(launch_date))):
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


def parse(sheet: Sheet, name: str, texts: cells.Cells, faults: dict[int, str]) -> Times:
    try:
        times, unreadable = cells.times(texts, sheet.hints.date_order, sheet.origin)
    except dates.AmbiguousDate as error:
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


def _sample(texts: cells.Cells) -> str:
    return str(next(filter(None, texts), ""))


def _elapsed(columns: dict[str, TableColumn], count: int) -> Array:
    """Only a clock whose unit is plain, since the balloon's drift is timed by it."""
    if {"minute", "second"} <= columns.keys() and "hour" not in columns:
        minutes, seconds = (cells.numbers(columns[key].texts(), decimal_comma=True)[0] for key in ("minute", "second"))
        return 60 * minutes + seconds
    for column in (columns[key] for key in ("elapsed", "time") if key in columns):
        texts = column.texts()
        if _sample(texts).count(":") == 2:
            found = [_TIME_OF_DAY.fullmatch(cell) for cell in texts]
            day_s = [3600 * float(at[1]) + 60 * float(at[2]) + float(at[3] or 0) if at else np.nan for at in found]
            return np.array(day_s)
        if column.unit:
            return cells.numbers(texts, decimal_comma=True)[0] * stated_scale(column)
    return np.full(count, np.nan)
