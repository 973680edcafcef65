"""Read BUFKIT forecast soundings, and GEMPAK listings of observed soundings, which have the same layout."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, pairwise
from statistics import mode

import numpy as np

from sondecast.ingest.document import Document
from sondecast.ingest.formats.base import Format
from sondecast.ingest.parsing import reports
from sondecast.ingest.parsing.reports import Damaged, TextReport
from sondecast.ingest.parsing.values import are_isolated, with_decimal_points
from sondecast.models.arrays import Array
from sondecast.models.constants import KNOT, ZERO_CELSIUS
from sondecast.models.soundings import Soundings

_PARAMETERS = re.compile(r"^[ \t]*SNPARM *= *([A-Z][A-Z0-9; ]*(?:(?<=;)\s+[A-Z0-9; ]+$)*)", re.MULTILINE)
_SECTION = re.compile(r"^[ \t]*(STID *=|STN +YYMMDD/HHMM|SNPARM *=)", re.MULTILINE)
_SETTING = re.compile(r"\b(STNM|TIME|SLAT|SLON|SELE?V|STIM) *= *(\S+)(?=\s)")
_STATION = re.compile(r" *(?!STNM)([^\s=]+)\s")
_SURFACE_ROW = re.compile(r"^[ \t]*(\S+) +(\d{6}/\d{4})(?=\s)", re.MULTILINE)
_MODEL = re.compile(r"(?<![a-z])(gfs|nam[34]km|namnest|nam|rap|ruc|hrrr|sref|eta)[3m]?(?![a-z])")
_LONGEST_LEAD_H = 1000

# Each entry is (our column, scale, offset). If two give the same quantity, the later one is used.
_LEVEL_COLUMNS = {
    "PRES": ("pressure_hpa", 1.0, 0.0),
    "HGHT": ("height_m", 1.0, 0.0),
    "TMPK": ("temperature_k", 1.0, 0.0),
    "TMPC": ("temperature_k", 1.0, ZERO_CELSIUS),
    "DWPK": ("dewpoint_k", 1.0, 0.0),
    "DWPC": ("dewpoint_k", 1.0, ZERO_CELSIUS),
    "RELH": ("relative_humidity_pct", 1.0, 0.0),
    "DRCT": ("wind_direction_deg", 1.0, 0.0),
    "SPED": ("wind_speed_m_s", 1.0, 0.0),
    "SKNT": ("wind_speed_m_s", KNOT, 0.0),
    "UWND": ("u_m_s", 1.0, 0.0),
    "VWND": ("v_m_s", 1.0, 0.0),
}
_SURFACE_COLUMNS = {
    "PRES": ("pressure_hpa", 0.0),
    "T2MS": ("temperature_k", ZERO_CELSIUS),
    "TD2M": ("dewpoint_k", ZERO_CELSIUS),
    "UWND": ("u_m_s", 0.0),
    "VWND": ("v_m_s", 0.0),
}

_Surface = dict[tuple[str, str], dict[str, float]]


def recognises(document: Document) -> bool:
    return _PARAMETERS.search(document.head_text) is not None


def parse(document: Document) -> Iterator[Soundings]:
    text = with_decimal_points(document.text())
    declared = _PARAMETERS.search(text)
    sections = list(reports.sections(text, _SECTION))
    hours = [body for heading, body in sections if heading[1].startswith("STID")]
    if not declared or not hours:
        raise document.error("has a BUFKIT heading but no profile. Fetch or copy it again.")
    names = declared[1].replace(";", " ").split()
    surface: _Surface = {}
    for heading, body in sections:
        if heading[1].startswith("STN"):
            surface = _surface_rows(body) | surface
    named = _MODEL.search(document.stem.lower())
    model = named[1] if named else "bufkit" if surface or "OMEG" in names else ""
    seen: set[tuple[object, ...]] = set()

    def read(body: str, report: TextReport) -> None:
        settings = dict(reversed(_SETTING.findall(body)))
        report.header["model"] = model
        _read_heading(body, settings, report.header)
        report.levels = _levels(body, names, report)
        key = tuple(report.header.get(name) for name in ("station_id", "run_time", "valid_time"))
        key += (settings.get("SLAT"), settings.get("SLON"))
        if key in seen:
            raise Damaged("repeats the site, run and time of an earlier profile; only one ensemble member is read")
        seen.add(key)
        _add_ground(report, surface.get((settings.get("STNM", "").lstrip("0"), settings["TIME"]), {}))

    yield from reports.batches(hours, read, "bufkit")


def _read_heading(body: str, settings: dict[str, str], header: dict[str, object]) -> None:
    station = _STATION.match(body)
    number = _wmo_number(settings.get("STNM", ""), bool(header["model"]))
    header["station_id"], header["other_id"] = (station[1], number) if station else (number, "")
    header["valid_time"] = valid = reports.gempak_time(settings.get("TIME", ""))
    position = [settings.get("SLAT", ""), settings.get("SLON", ""), settings.get("SELV", settings.get("SELEV", ""))]
    header["latitude"], header["longitude"], header["elevation_m"] = reports.numbers(position)
    if header["model"]:
        lead = settings.get("STIM", "")
        if not re.fullmatch(r"[0-9]{1,4}", lead) or int(lead) > _LONGEST_LEAD_H:
            raise Damaged("STIM does not give the forecast hour")
        header["run_time"] = valid - np.timedelta64(int(lead), "h")


def _wmo_number(number: str, is_model: bool) -> str:
    """Return the WMO number in a site number, or an empty string if the site number is not based on one.

    BUFKIT adds a zero to the WMO number of a model site. Other sites are later named by their position.
    """
    match = re.fullmatch(r"(?!99|00)(\d{5})0" if is_model else r"(?!99|00)(\d{5})0?", number)
    return match[1] if match else ""


def _levels(body: str, names: list[str], report: TextReport) -> dict[str, Array]:
    heading = re.search(r"^[ \t]*" + r"\s+".join(names) + r"[ \t]*$", body, re.MULTILINE)
    table = body[heading.end() :] if heading else ""
    words, width = table.split(), len(names)
    if not words:
        raise Damaged("this hour has no levels under the columns that SNPARM names")
    unfinished = not table[-1].isspace()
    if unfinished and (len(words) % width or len(words) == width or not reports.is_whole(words[-1], words[-1 - width])):
        raise Damaged(reports.CUT_OFF)
    # A level takes several lines but always starts a new one. A lost or repeated line would shift all later values.
    line_ends = np.cumsum(list(map(len, map(str.split, table.split("\n")))))
    if len(words) % width or not np.isin(np.arange(width, len(words), width), line_ends).all():
        words = _realigned(table, width, report)
    values = dict(zip(names, report.numbers(words).reshape(-1, width).T, strict=True))
    levels = {
        column: values[name] * scale + offset
        for name, (column, scale, offset) in _LEVEL_COLUMNS.items()
        if name in values
    }
    if not levels.keys() & {"pressure_hpa", "height_m"}:
        raise Damaged("SNPARM names neither PRES nor HGHT")
    return levels


def _realigned(table: str, width: int, report: TextReport) -> list[str]:
    """Return `width` words for each level. A level with too few or too many keeps only its first line."""
    lines = list(filter(None, map(str.split, table.split("\n"))))
    # A level starts at each full line. That is certain only if the rest of the level is shorter than a line.
    full = mode(len(line) for line in lines if 2 * len(line) > width) if 2 * max(map(len, lines)) > width else 0
    starts = [at for at, line in enumerate(lines) if len(line) == full]
    levels = [list(chain(*lines[start:end])) for start, end in pairwise([*starts, len(lines)])]
    damaged = sum(len(level) != width for level in levels) + (starts[:1] != [0])
    if not 0 < full <= width or not are_isolated(damaged, len(levels)):
        raise Damaged(f"its levels do not each have the {width} values that SNPARM names")
    report.count_removed(damaged)
    blanks = [""] * (width - full)
    return [word for level in levels for word in (level if len(level) == width else level[:full] + blanks)]


def _surface_rows(table: str) -> _Surface:
    """Return the surface values by site and time. A damaged row is skipped, so its profile has no surface level."""
    first = _SURFACE_ROW.search(table)
    names = table[: first.start()].split() if first else []
    rows: _Surface = {}
    for key, body in reports.sections(table, _SURFACE_ROW):
        words = body.split()
        if not words or len(words) != len(names):
            continue
        if not body[-1].isspace() and not reports.is_whole(words[-1], words[0]):
            continue
        row = {name: word for name, word in zip(names, words, strict=True) if name in _SURFACE_COLUMNS}
        with suppress(Damaged):
            rows[key[1].lstrip("0"), key[2]] = {
                _SURFACE_COLUMNS[name][0]: value + _SURFACE_COLUMNS[name][1]
                for name, value in zip(row, reports.numbers(list(row.values())), strict=True)
            }
    return rows


def _add_ground(report: TextReport, ground: dict[str, float]) -> None:
    """Put the surface values below the lowest level of the report."""
    blank = np.full(report.size, np.nan)
    # Some files already begin at the surface pressure.
    if not ground.get("pressure_hpa", np.nan) > report.levels.get("pressure_hpa", blank)[0]:
        return
    ground = {**ground, "height_m": report.header["elevation_m"], "surface": 1.0}
    report.levels = {
        name: np.append(ground.get(name, np.nan), report.levels.get(name, blank))
        for name in ground.keys() | report.levels.keys()
    }


FORMATS = (Format("BUFKIT", recognises, parse),)
