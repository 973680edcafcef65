"""The station, time and position that the lines above a table give."""

import re
from dataclasses import dataclass

import numpy as np

from sondecast.ingest.formats.tables.sheet import Sheet
from sondecast.ingest.formats.text import cells, dates
from sondecast.ingest.unit_names import plain, unit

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
_ANGLE = re.compile(
    r"([NSEW]?) ?([-+]?\d+(?:\.\d+)?)(?:[o :]+(\d+(?:\.\d+)?)(?:[' :]+(\d+(?:\.\d+)?))?)?[o'\" ]*([NSEW]?)"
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


def degrees(text: str) -> float:
    """A latitude or longitude such as `-97.5`, `97.5°W` or `097 30'00"W`; NaN if it is none."""
    text = re.sub(r"deg(rees?)?", "o", plain(text)).replace(",", ".").upper().replace("O", "o").strip()
    if not (match := _ANGLE.fullmatch(text)):
        return np.nan
    value = abs(float(match[2])) + float(match[3] or 0) / 60 + float(match[4] or 0) / 3600
    return -value if match[2].startswith("-") or (match[1] or match[5]) in ("S", "W") else value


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
            if not cells.is_missing(text) and not _LOCAL.search(f"{match['unit']} {text}" if "t" in key else ""):
                entries.setdefault(key, (text, match["unit"] or ""))
    return entries


def _metres(text: str, stated: str) -> float:
    """Without a unit a height may be feet, so it is left to the table's own heights."""
    match = re.match(r"([-+]?\d+(?:[.,]\d+)?)[ ,]*([a-z]*)", text.lower())
    found = match and unit("height", match[2] or stated)
    return float(match[1].replace(",", ".")) * found.scale if match and found else np.nan


def _joined(date: str, time: str) -> str:
    if dates.has_clock(date) or not time:
        return date
    return time if len(re.findall(r"\d+", time)) > 4 or not date else f"{date} {time}"


def _time(sheet: Sheet, text: str) -> np.datetime64:
    if not dates.has_clock(text):
        return np.datetime64("NaT", "s")
    try:
        return np.datetime64(dates.parse_times([text], sheet.hints.date_order, sheet.origin)[0], "s")
    except dates.AmbiguousDate as error:
        if sheet.hints.time:
            return np.datetime64("NaT", "s")
        raise sheet.error(f"above the table, {error}") from error
