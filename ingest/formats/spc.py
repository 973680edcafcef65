"""Read the Storm Prediction Center's sounding text, which SHARPpy and NSHARP also write. Wind speed is in knots."""

import re
from collections.abc import Iterator
from itertools import pairwise
from statistics import mode

import numpy as np

from sondecast.ingest.document import Document
from sondecast.ingest.formats.base import Format
from sondecast.ingest.parsing import reports
from sondecast.ingest.parsing.reports import Damaged, TextReport
from sondecast.ingest.parsing.values import with_decimal_points
from sondecast.models.arrays import Array
from sondecast.models.constants import KNOT, ZERO_CELSIUS
from sondecast.models.soundings import Soundings

_RAW = re.compile(r"^[ \t]*%RAW%[ \t,]*$", re.MULTILINE)
_END = re.compile(r"^[ \t]*(%END%|%TITLE%|</)", re.MULTILINE)
_TIME = re.compile(r"(?<!\d)((?:\d{8}|\d{6})(?:/\d\d(?:\d\d)?| \d{4}))(?!\d)(?:[FV](\d{2,3}))?")
_POSITION = re.compile(r"(?<!\S)(-?\d{1,2}(?:\.\d*)?)(?: *[,;] *| +)(-?\d{1,3}(?:\.\d*)?)(?![\d.])")
_POSITION_WITH_COMMAS = re.compile(r"(\d),(\d+[,; ]+-?\d+),(\d)")
_COLUMNS = 6


def recognises(document: Document) -> bool:
    return _RAW.search(document.head_text) is not None


def parse(document: Document) -> Iterator[Soundings]:
    parts = _RAW.split(document.text())
    return reports.batches(pairwise(parts), _read, "spc")


def _read(section: tuple[str, str], report: TextReport) -> None:
    before, after = section
    _, marker, title = before.rpartition("%TITLE%")
    if marker:
        _read_title(title.strip().partition("\n")[0], report.header)
    end = _END.search(after)
    pressure, height, temperature, dewpoint, direction, speed = _table(after[: end.start()] if end else after, report)
    # Mandatory levels below the ground have only a height, and are not always in order.
    measured = np.flatnonzero(~np.isnan(pressure + temperature))
    ground = int(measured[pressure[measured].argmax()]) if len(measured) else None
    report.levels = {
        "pressure_hpa": pressure,
        "height_m": height,
        "temperature_k": temperature + ZERO_CELSIUS,
        "dewpoint_k": dewpoint + ZERO_CELSIUS,
        "wind_direction_deg": direction,
        "wind_speed_m_s": speed * KNOT,
        "surface": reports.surface_at(ground, len(pressure)),
    }


def _read_title(title: str, header: dict[str, object]) -> None:
    """Read a title such as `OUN 990504/0000 35.18,-97.44`. Any part of it may be missing."""
    time = _TIME.search(title)
    words = (title[: time.start()] if time else title).split()
    if words and words[0] != "LEVEL":
        header["station_id"] = " ".join(words) if time else words[0]
    if not time:
        return
    if position := _POSITION.search(_POSITION_WITH_COMMAS.sub(r"\1.\2.\3", title[time.end() :])):
        header["latitude"], header["longitude"] = float(position[1]), float(position[2])
    when = reports.gempak_time(time[1])
    if time[2]:
        # GEMPAK writes a forecast as the run time, F and the lead, or as the valid time, V and the lead.
        ahead = np.timedelta64(int(time[2]), "h")
        run = when if "F" in time[0] else when - ahead
        header.update(model="spc", run_time=run, valid_time=run + ahead)
    else:
        # Field campaigns write the launch time here, to the minute.
        header["valid_time" if when == when.astype("datetime64[h]") else "release_time"] = when


def _table(text: str, report: TextReport) -> Array:
    text = text if "." in text else with_decimal_points(text)
    lines = list(filter(None, map(str.strip, text.split("\n"))))
    if not lines:
        raise Damaged("there are no levels after %RAW%")
    rows = [line.split("," if "," in line else None) for line in lines]
    width = max(mode(map(len, rows)), _COLUMNS)
    if not text.rstrip(" \t").endswith("\n"):
        last, above = rows[-1][-1].strip(), rows[-2][-1].strip() if len(rows) > 1 else ""
        if len(rows[-1]) < width or (width == _COLUMNS and not reports.is_whole(last, above)):
            raise Damaged(reports.CUT_OFF)
    return report.table(rows, width, columns=_COLUMNS).T


FORMATS = (Format("SPC/SHARPpy", recognises, parse),)
