"""Read pilot reports from the Iowa Environmental Mesonet's CSV, the Aviation Weather Center's JSON, and MADIS."""

import csv
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from sondecast.ingest.document import Document, documents
from sondecast.ingest.parsing.native import is_netcdf
from sondecast.ingest.parsing.values import AmbiguousDate, AmbiguousZone, has_clock, parse_times
from sondecast.ingest.pireps import madis

_CSV_COLUMNS = {
    "VALID": "time",
    "REPORT": "text",
    "LAT": "latitude",
    "LON": "longitude",
    "AIRCRAFT": "aircraft",
    "FL": "level_ft",
    "TURBULENCE": "turbulence",
}
_NEEDED = ("VALID", "REPORT", "LAT", "LON")
_HEADER = re.compile(r"^(?=.*\bVALID\b)(?=.*\bREPORT\b).*?([,;\t|]).*$", re.IGNORECASE | re.MULTILINE)
_MAX_UNIX_TIME_S = 7e9


def reports(source: Path | bytes) -> Iterator[pd.DataFrame]:
    """Yield tables of reports, with the columns named in `_CSV_COLUMNS`. A damaged row has no time."""
    for document in documents(source, "reply" if isinstance(source, bytes) else str(source)):
        head = document.head_text.strip()
        if not document.head or head.startswith("ERROR: no results"):  # the AWC's and IEM's replies for no reports
            continue
        if is_netcdf(document):
            measured = madis.measurements(document)
            yield _with_types(measured, measured["time"])
        elif head.startswith(("[", "{")):
            yield _from_json(document)
        elif header := _HEADER.search(head):
            yield from _from_csv(document, header[0].strip(), header[1])
        else:
            raise document.error("is not a file of pilot reports. Give the IEM archive's CSV or the AWC's JSON.")


def no_reports() -> pd.DataFrame:
    """Return an empty table with the columns and types of `reports`."""
    return _with_types(pd.DataFrame(), pd.Series([], dtype="datetime64[s]"))


def _with_types(table: pd.DataFrame, time: "pd.Series[Any]") -> pd.DataFrame:
    """Convert the columns to numbers and upper-case text. Missing text becomes ""."""
    table = table.reindex(columns=list(_CSV_COLUMNS.values())).astype("string").fillna("")
    numbers = {
        name: pd.to_numeric(table[name].str.strip().str.replace(",", "."), errors="coerce").astype(float)
        for name in ("latitude", "longitude", "level_ft")
    }
    words = {
        name: table[name].str.strip().replace(["None", "NA", "N/A", "NaN", "null", "NULL"], "").str.upper()
        for name in ("text", "aircraft", "turbulence")
    }
    return pd.DataFrame({"time": time.astype("datetime64[s]"), **numbers, **words})


def _from_csv(document: Document, header: str, separator: str) -> Iterator[pd.DataFrame]:
    names = [name.strip(' "').upper() for name in header.split(separator)]
    if missing := [name for name in _NEEDED if name not in names]:
        raise document.error(f"has no column {missing[0]}. Download the reports again with fmt=csv.")
    wanted = {names.index(name): column for name, column in _CSV_COLUMNS.items() if name in names}
    past_header, rows, rows_with_time = False, 0, 0
    for block in document.blocks():
        lines = [line for line in block.decode().split("\n") if line.strip(f' "{separator}')]
        if not past_header:
            lines, past_header = lines[[line.strip() for line in lines].index(header) :], True
        cells = [_cells(line, separator, len(names), max(wanted)) for line in lines if line.strip() != header]
        if cells:
            table = pd.DataFrame({name: [row[at] for row in cells] for at, name in wanted.items()})
            time = _times(document, table["time"].str.strip().str.removesuffix(".0"))
            rows, rows_with_time = rows + len(time), rows_with_time + time.count()
            yield _with_types(table, time)
    if rows and not rows_with_time:
        raise document.error("no row has all its columns and a VALID time such as 202004011230. Download it again.")


def _cells(line: str, separator: str, count: int, last_wanted: int) -> list[str]:
    """Split a line into cells, which are all blank if the line is damaged.

    IEM does not quote its cells. Each line is split alone, so that a stray quotation mark cannot affect the next.
    """
    cells = line.split(separator)
    if '"' in line and len(line) < csv.field_size_limit():
        quoted = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        cells = quoted if len(quoted) == count else cells
    return cells if len(cells) > last_wanted and not "".join(cells[count:]).strip() else [""] * count


def _times(document: Document, texts: "pd.Series[str]") -> "pd.Series[Any]":
    """Parse times in IEM's format, YYYYMMDDHHMM, or in a format that a spreadsheet has changed them to."""
    time = pd.to_datetime(texts.where(texts.str.fullmatch(r"(19|20)\d{10}")), format="%Y%m%d%H%M", errors="coerce")
    other_formats = [text for text in texts[time.isna()].unique() if has_clock(text)]
    try:
        found = dict(zip(other_formats, parse_times(other_formats), strict=True))
    except AmbiguousZone as error:
        raise document.error(f"in VALID, {error}") from None
    except AmbiguousDate:
        raise document.error("VALID may have the day or the month first. Write it as YYYYMMDDHHMM.") from None
    return time.fillna(pd.to_datetime(texts.map(found))) if found else time


def _from_json(document: Document) -> pd.DataFrame:
    try:
        records = json.loads(document.text())
    except (ValueError, RecursionError):
        raise document.error("the JSON is cut off or damaged. Download it again.") from None
    if not isinstance(records, list) or not all(isinstance(one, dict) and "obsTime" in one for one in records):
        raise document.error("is not a list of pilot reports. Download them from the AWC with format=json.")
    names = {"obsTime": "time", "lat": "latitude", "lon": "longitude", "acType": "aircraft", "rawOb": "text"}
    table = pd.DataFrame(records, columns=[*names, "fltLvl"]).rename(columns=names).astype("string")
    seconds = pd.to_numeric(table["time"], errors="coerce").astype(float)
    table["level_ft"] = 100 * pd.to_numeric(table["fltLvl"], errors="coerce").astype(float)
    table["turbulence"] = [_turbulence_group(record) for record in records]
    time = pd.to_datetime(seconds.where(seconds.between(1, _MAX_UNIX_TIME_S)), unit="s")
    if records and not time.count():
        raise document.error("no report has an obsTime in seconds since 1970. Download them again.")
    return _with_types(table, time)


def _turbulence_group(record: dict[str, Any]) -> str:
    """Write the AWC's decoded layers as a /TB group, for airline reports whose text has none."""
    parts = []
    for n in "12":
        if intensity := record.get(f"tbInt{n}"):
            ends = [record.get(f"tb{end}{n}") for end in ("Bas", "Top")]
            heights = "-".join(f"{end:03.0f}" for end in ends if isinstance(end, int | float))
            parts.append(f"{intensity} {record.get(f'tbType{n}') or 'TURB'} {heights}")
    return "/".join(parts)
