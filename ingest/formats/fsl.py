"""Read NOAA's FSL radiosonde text (original and new format), and GSD text, which adds model soundings to it."""

import re
from collections.abc import Iterator
from datetime import timedelta

import numpy as np

from sondecast.ingest.document import Document
from sondecast.ingest.formats.base import Format
from sondecast.ingest.parsing import reports
from sondecast.ingest.parsing.reports import Damaged, TextReport
from sondecast.ingest.parsing.values import with_decimal_points
from sondecast.models.arrays import Array
from sondecast.models.constants import KNOT, ZERO_CELSIUS
from sondecast.models.cycles import HALF_CYCLE
from sondecast.models.soundings import Soundings

_START = re.compile(
    r"^(?:[ \t]*\S+ +(?:(?P<lead>\d{1,3}) *h +forecast|(?P<analysis>analysis)) valid.*\n\s*)?"
    r"[ \t]*(?P<kind>254|[A-Za-z][\w-]*)[ \t]+(?P<hour>\d{1,5})[ \t]+(?P<day>\d{1,2})"
    r"[ \t]+(?P<month>[A-Za-z]{3,9})[ \t]+(?P<year>\d{4})[ \t]*$",
    re.MULTILINE,
)
# Wide values run together, as in 32.87N117.15W.
_IDENTIFICATION = re.compile(
    r"\s*(?:CAPE.*\s+)?1[ \t]+(?:\S+[ \t]+)?(?P<wmo>\d{1,6})[ \t]+"
    r"(?P<latitude>-?\d*\.\d+|99999|32767) ?(?P<ns>[NS]?)[ \t]*(?P<longitude>-?\d*\.\d+|99999|32767) ?(?P<ew>[EW]?)"
    r"[ \t]*(?P<elevation>-?\d{1,5}(?:\.\d*)?)(?:[ \t]+(?P<release>-?\d{1,5}))?[ \t]*\n"
    r"\s*2[ \t].*\n"
    r"\s*3[ \t](?P<names>.*)\n"
)
_TEXT_LINE = re.compile(r"^[ \t]*[A-Za-z<]", re.MULTILINE)
_LEVEL = re.compile(r"^[ \t]*[4-9](?:[ \t]+-?\d+){6}", re.MULTILINE)
_OBSERVED = frozenset({"254", "raob", "amdar", "acars", "tamdar", "prof", "profiler", "radiometer"})
_MISSING = (32767, 99999, -9999)
_SPEEDS_M_S = {"kt": KNOT, "ms": 0.1}
_COLUMNS, _COLUMN_WIDTH = 7, 7
_SURFACE = 9
_NO_TIME = np.datetime64("NaT", "s")


def recognises(document: Document) -> bool:
    start = _START.search(document.head_text)
    return start is not None and re.match(r"\s*(CAPE|1)\s", document.head_text[start.end() :]) is not None


def parse(document: Document) -> Iterator[Soundings]:
    return reports.batches(reports.sections(with_decimal_points(document.text()), _START), _read, "fsl")


def _read(section: tuple[re.Match[str], str], report: TextReport) -> None:
    start, body = section
    header, kind = report.header, start["kind"].lower()
    is_model = kind not in _OBSERVED
    header["valid_time"] = valid = reports.named_month_time(*start.group("year", "month", "day", "hour"))
    header["model"] = kind if is_model else ""
    site = _IDENTIFICATION.match(body)
    if not site:
        raise Damaged("the identification lines of type 1, 2 and 3 are missing or damaged")
    header.update(_station(site))
    if not is_model:
        header["release_time"] = _release_time(site["release"], valid)
    elif start["lead"] or start["analysis"]:
        header["run_time"] = valid - np.timedelta64(int(start["lead"] or 0), "h")
    else:
        raise Damaged('the line above it that gives the run, "analysis valid" or "N h forecast valid", is missing')
    unit = re.search(r"(?<![a-z])(kt|ms)\b(?!.*\b(kt|ms)\b)", site["names"].lower())
    if not unit:
        raise Damaged("the line of type 3 gives no wind unit. End it with kt, or with ms for tenths of m/s")

    kinds, pressure, height, temperature, dewpoint, direction, speed = _table(body[site.end() :], report)
    pressure = pressure / _steps_per_hpa(pressure, height)
    # A model on pressure levels marks 1000 hPa as the surface, even when that is far below the ground.
    surface = (kinds == _SURFACE) & ~(is_model & (pressure == 1000))
    report.levels = {
        "pressure_hpa": pressure,
        "height_m": height,
        "temperature_k": temperature / 10 + ZERO_CELSIUS,
        "dewpoint_k": dewpoint / 10 + ZERO_CELSIUS,
        "wind_direction_deg": direction,
        "wind_speed_m_s": speed * _SPEEDS_M_S[unit[1]],
        "surface": np.where(surface, 1.0, np.nan),
    }


def _station(site: re.Match[str]) -> dict[str, object]:
    latitude, longitude, elevation_m, wmo = reports.numbers(
        site.group("latitude", "longitude", "elevation", "wmo"), _MISSING
    )
    name = re.match(r"\s*(?!(?:kt|ms)\b)([A-Za-z]\w*|\d[A-Za-z]\w*)\s", site["names"])
    # A longitude with no E or W is positive to the west.
    east = longitude if site["ew"] == "E" else -longitude
    number, letters = f"{wmo:05.0f}" if 1000 < wmo < 99999 and wmo != 9999 else "", name[1] if name else ""
    return {
        "station_id": number or letters,
        "other_id": letters if number else "",
        "latitude": -abs(latitude) if site["ns"] == "S" else latitude,
        "longitude": east + 360 if -360 <= east < -180 else east,
        "elevation_m": elevation_m,
    }


def _release_time(clock: str | None, valid: np.datetime64) -> np.datetime64:
    """Return the launch time HHMM on the day nearest to the nominal time. GSD writes 0 if it is unknown."""
    hour, minute = divmod(int(clock or 0) or -1, 100)
    if not (0 <= hour < 24 and minute < 60):
        return _NO_TIME
    valid_minute = int(valid.astype("datetime64[m]").astype(np.int64))
    after = (hour * 60 + minute - valid_minute + 720) % 1440 - 720
    return valid + np.timedelta64(after, "m") if timedelta(minutes=abs(after)) <= HALF_CYCLE else _NO_TIME


def _table(text: str, report: TextReport) -> Array:
    """Return the first seven columns of the level lines, one array for each column."""
    # The server sometimes writes its own messages between soundings.
    if text_line := _TEXT_LINE.search(text):
        if _LEVEL.search(text, text_line.start()):
            raise Damaged(
                f"{text[text_line.start() :].strip().splitlines()[0][:30]!r} is between the levels, but is not a level"
            )
        text = text[: text_line.start()]
    last = text.rpartition("\n")[2]
    if last.strip() and not last[-1].isspace() and (len(last) % _COLUMN_WIDTH or len(last) < _COLUMNS * _COLUMN_WIDTH):
        raise Damaged(reports.CUT_OFF)
    rows = list(filter(None, map(str.split, text.split("\n"))))
    if not rows:
        raise Damaged("there are no levels")
    # Some levels add a time, bearing and range.
    if wrong := next((row for row in rows if len(row) not in (_COLUMNS, _COLUMNS + 3, len(rows[0]))), None):
        raise Damaged(f"the level {' '.join(wrong)[:30]!r} has too few or too many values")
    if len(rows[0]) < _COLUMNS:
        raise Damaged(f"the first level has fewer than {_COLUMNS} values")
    values = report.numbers([word for row in rows for word in row[:_COLUMNS]], _MISSING).reshape(-1, _COLUMNS).T
    if not np.isin(values[0], range(4, 10)).all():
        raise Damaged("a line among the levels is not of type 4 to 9")
    return values


def _steps_per_hpa(pressure: Array, height_m: Array) -> int:
    """Return 1 if pressures are in whole hPa (original format), or 10 if they are in tenths (new format).

    The file does not say which, and programs mix the missing-value markers of the two. In tenths, a value of 1100 or
    less is above 14 km.
    """
    heights = height_m[~np.isnan(pressure + height_m)]
    return 10 if (pressure > 1100).any() or (len(heights) and heights.min() > 14_000) else 1


FORMATS = (Format("NOAA FSL/GSD", recognises, parse),)
