"""Parse numbers, dates and times from the text in the cells of a table."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sondecast.ingest.options import option_name
from sondecast.ingest.parsing.time_zones import certain_zone, split_zone
from sondecast.models.arrays import Array, Mask

_MONTH_NAMES = (
    "JAN ENE GEN,FEB FEV FÉV,MAR MÄR MRZ,APR AVR ABR,MAY MAI MEI MAG,JUN JUIN GIU,JUL JUIL LUG,AUG AGO AOÛ AOU,"
    "SEP SET,OCT OKT OUT OTT,NOV,DEC DEZ DIC DÉC"
)
_MONTHS = {name: at + 1 for at, names in enumerate(_MONTH_NAMES.split(",")) for name in names.split()}
_WEEKDAY = re.compile(r"\b(MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*\b")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T_ -]?(\d\d)(\d\d)?(\d\d)?)?Z?")
_CLOCK = re.compile(r"(?<![\d:])(\d\d?)(?::(\d\d?)(?::(\d\d?)(?:[.,]\d+)?)?|(\d\d)?(?= ?(?:Z|[AP]M)\b)) ?([AP]M)? ?Z?")
_OFFSET_AFTER_DIGITS = re.compile(r"(\d{8}T\d{2,6}|.*\d ?Z) ?([+-]\d\d(?::?\d\d)?)")
_DATE = re.compile(r"(\d{1,4}|[^\W\d]{3,9})\.?([-/., ]+)(\d\d?|[^\W\d]{3,9})[-/., ]+(\d{1,4})(?:[ ,T_]+(\d\d?))?")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
Cells = NDArray[np.object_]

_SPREADSHEET_ERRORS = {"#n/a", "#value!", "#div/0!", "#num!", "#nv"}
MISSING = {"", "m", "na", "n/a", "<na>", "nan", "nat", "null", "none", "missing", "-", "--"} | _SPREADSHEET_ERRORS
MISSING_NUMBERS = (-999.0, -999.9, -9999.0, -9999.9, -99999.0)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?", re.ASCII)
# Full-width characters, as East Asian keyboards type them, and the typographic minus sign.
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)} | {0x2212: ord("-")}
_THOUSANDS = re.compile(r"-?[1-9]\d?[.,]\d{3}")
_GROUPED = re.compile(r"-?[1-9]\d{0,2}([., '])\d{3}(?:([.,])\d+)?")
# The only comma in a word, unless it may mark thousands.
_DECIMAL_COMMA = re.compile(r"(?<![\d.,])(?![1-9]\d?,\d{3}(?!\d))(\d+),(?=\d+(?![\d.]|,[-\d]))")


class AmbiguousTime(ValueError):
    """A written time that can mean more than one moment."""


class AmbiguousDate(AmbiguousTime):
    """A date that is valid both with the day first and with the month first."""

    def __init__(self, text: str) -> None:
        option = option_name("date_order", choices=("dmy", "mdy"))
        super().__init__(f"{text[:30]!r} may have the day or the month first. Pass {option}.")


class AmbiguousZone(AmbiguousTime):
    """A time zone, such as CST or local time, whose offset from UTC is not certain."""

    def __init__(self, zone: str) -> None:
        super().__init__(
            f"the time zone {zone[:30]!r} does not say how far the times are from UTC. "
            "Replace it with an offset such as UTC+8, or a name such as America/Chicago."
        )


def labels(cells: Cells) -> Cells:
    """Return the cells as text with normalised Unicode and no surrounding spaces."""
    which, distinct = pd.factorize(cells)
    return np.array([unicodedata.normalize("NFKC", cell).strip() for cell in distinct], dtype=object)[which]


def parse_numbers(cells: Cells, *, decimal_comma: bool = False) -> tuple[Array, Mask]:
    """Return the numbers, with NaN for missing or unreadable cells, and which cells are unreadable."""
    which, distinct = pd.factorize(cells)
    texts = [cell.strip().lower() for cell in distinct]
    texts = [text if text.isascii() else text.translate(_TO_ASCII) for text in texts]
    if decimal_comma:
        texts = [_ungrouped(text).replace(",", ".") for text in texts]
    values = np.array([float(text) if _NUMBER.fullmatch(text) else np.nan for text in texts])
    unreadable = np.isnan(values) & np.array([not is_missing(text) for text in texts], dtype=bool)
    values[np.isin(values, MISSING_NUMBERS)] = np.nan
    return values[which], unreadable[which]


def with_decimal_points(text: str) -> str:
    """Replace the decimal commas in a text whose numbers are set apart by spaces. Every character keeps its place."""
    return _DECIMAL_COMMA.sub(r"\1.", text) if "," in text else text


def are_isolated(bad: int, total: int) -> bool:
    """Return whether so few cells or rows are unreadable that the rest can be trusted. More suggest a wrong layout."""
    return bad <= max(total // 20, 1 if total > 2 else 0)


def grouped_digits(cells: Cells) -> str:
    """Return a cell such as 1,900 if its comma or point could mark either thousands or decimals, else ""."""
    texts = [text.strip() for text in pd.unique(cells)]
    marked = [text for text in texts if "," in text or "." in text]
    whole = any(text.isdigit() and len(text) > 1 for text in texts)
    return str(marked[0]) if whole and marked and all(map(_THOUSANDS.fullmatch, marked)) else ""


def parse_time_cells(
    cells: Cells, order: str | None = None, file_name: str = "", zone: str = ""
) -> tuple[NDArray[np.datetime64], Mask]:
    """Return the UTC times and which cells are unreadable. Raise AmbiguousTime as `parse_times` does."""
    which, distinct = pd.factorize(cells)
    texts = [cell.strip() for cell in distinct]
    values = np.array(parse_times(texts, order, file_name, zone), dtype="datetime64[s]")
    unreadable = np.isnat(values) & np.array([not is_missing(text) for text in texts], dtype=bool)
    return values[which], unreadable[which]


def is_missing(text: str) -> bool:
    return text.lower() in MISSING or not text.strip("-/*_?. ")


def _ungrouped(text: str) -> str:
    """Remove a thousands separator that cannot be a decimal mark, as in 1.013,2 or 1,013.2 or 1 013 or 1'013."""
    match = _GROUPED.fullmatch(text)
    return text.replace(match[1], "") if match and (match[1] in " '" or match[2] not in (None, match[1])) else text


def parse_times(
    texts: Sequence[str], order: str | None = None, file_name: str = "", zone: str = ""
) -> list[datetime | None]:
    """Parse each text as a UTC time, or None if it is unreadable.

    `zone` is for the texts that state none. Raise AmbiguousZone if the offset of a zone is not certain.

    Without `order`, one date that is valid in only one order of day and month decides the order for all. If there is
    none, `file_name` decides, if it contains the first ambiguous date as yyyymmdd. Otherwise raise AmbiguousDate.
    """
    if order:
        return [_parse_time(text, order, zone) for text in texts]
    day_first, month_first = ([_parse_time(text, way, zone) for text in texts] for way in ("dmy", "mdy"))
    pairs = list(zip(day_first, month_first, strict=True))
    differing = [at for at, (one, other) in enumerate(pairs) if one != other]
    if not differing:
        return day_first
    fits = [all(reading[at] for at in differing) for reading in (day_first, month_first)]
    if all(fits):
        digits = re.sub(r"[-_.]", "", file_name)
        fits = [f"{time:%Y%m%d}" in digits for time in pairs[differing[0]]]
    if fits[0] != fits[1]:
        return day_first if fits[0] else month_first
    if any(one and one == other and one.day != one.month for one, other in pairs):
        return [one if one == other else None for one, other in pairs]  # most dates are clear, so reject the others
    raise AmbiguousDate(texts[differing[0]])


def has_clock(text: str) -> bool:
    """Return whether the text of a date includes a time of day."""
    return bool(re.search(r"\d:\d|\d ?(z|utc|[ap]m)\b|\d{8}[t_ -]?\d\d|^\d{5}\.\d|[-/.]\d+[ t]\d\d?$", text.lower()))


def _parse_time(text: str, order: str, default_zone: str) -> datetime | None:
    if re.fullmatch(r"1\d{9}(\.\d+)?", text) and not _COMPACT.fullmatch(text):  # Unix time is always in UTC
        return datetime(1970, 1, 1) + timedelta(seconds=int(float(text)))
    text = " ".join(text.replace("\u2212", "-").split())
    compact = _OFFSET_AFTER_DIGITS.fullmatch(text)
    text, stated = (compact[1], compact[2]) if compact else split_zone(text)
    local, name = _parse_local_time(text, order), stated or default_zone
    if local is None or name in ("", "UTC"):
        return local
    zone = certain_zone(name)
    if zone is None:
        raise AmbiguousZone(name)
    # In the hour that is repeated or skipped when summer time changes, the two offsets differ.
    offset, other = (zone.utcoffset(local.replace(fold=fold)) for fold in (0, 1))
    return local - offset if offset is not None and offset == other else None


def _parse_local_time(text: str, order: str) -> datetime | None:
    text = re.sub(r" ?[(\[]?(UTC|GMT|UT\b)[)\]]?", "Z", text.upper().strip())
    try:
        if compact := _COMPACT.fullmatch(text):
            year, month, day, hour, minute, second = (int(part or 0) for part in compact.groups())
            return datetime(year, month, day, hour, minute, second)
        if re.fullmatch(r"[2-5]\d{4}([.,]\d+)?", text):
            return _SPREADSHEET_EPOCH + timedelta(seconds=round(float(text.replace(",", ".")) * 86_400))
        return _parse_written_time(_WEEKDAY.sub("", text), order)
    except (ValueError, OverflowError):
        return None


def _parse_written_time(text: str, order: str) -> datetime | None:
    since_midnight = timedelta()
    if clock := _CLOCK.search(text):
        hour, minute, second = int(clock[1]), int(clock[2] or clock[4] or 0), int(clock[3] or 0)
        if hour > 24 or minute > 59 or second > 60:
            return None
        hour = hour % 12 + 12 * (clock[5] == "PM") if clock[5] else hour
        since_midnight = timedelta(hours=hour, minutes=minute, seconds=second)
        text = f"{text[: clock.start()].rstrip(' ,T_').removesuffix(' A')} {text[clock.end() :]}"
    text = re.sub(r"(?<=\d)(ST|ND|RD|TH)\b", "", text).strip(" ,Z")
    text = re.sub(r"^(\d\d?)([A-Z]{3})(\d+)$", r"\1 \2 \3", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text))
    date = _DATE.fullmatch(text)
    if not date or (date[5] and (clock or int(date[5]) > 24)):
        return None
    parts = [date[1], date[3], date[4]]
    if parts[0].isalpha():
        order = "mdy"
    elif len(parts[0]) == 4:
        order = "ymd"
    elif order != "ymd" and (parts[1].isalpha() or date[2] == "."):  # dates with dots never have the month first
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    full_year = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 60 else 1900)
    number = _MONTHS.get(month[:4], _MONTHS.get(month[:3], 0)) if month.isalpha() else int(month)
    if not 1850 < full_year < 2200:
        return None
    return datetime(full_year, number, int(day)) + since_midnight + timedelta(hours=int(date[5] or 0))
