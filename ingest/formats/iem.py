"""Read the JSON and CSV soundings of the Iowa Environmental Mesonet (IEM). Both give wind speed in knots."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from sondecast.ingest.document import Document
from sondecast.ingest.errors import NoSoundings
from sondecast.ingest.formats.base import Format
from sondecast.ingest.parsing import delimited, values
from sondecast.ingest.parsing.delimited import LABEL, TIME, Kinds, Number, Table
from sondecast.models.arrays import Array
from sondecast.models.constants import KNOT, ZERO_CELSIUS
from sondecast.models.soundings import Soundings

_MISSING_PRESSURE_HPA = 9999.9

_FIELDS = ("pres", "hght", "tmpc", "dwpc", "drct", "sknt")
_SURFACE_CODE = 9
_KINDS: Kinds = {
    "station": LABEL,
    "validutc": TIME,
    "levelcode": Number(9),
    "pressure_mb": Number(1100),
    "height_m": Number(60_000),
    "tmpc": Number(),
    "dwpc": Number(),
    "drct": Number(360),
    "speed_kts": Number(350),
}


def _is_json(document: Document) -> bool:
    return re.match(r'\s*\{.*?"profiles"\s*:', document.head_text, re.DOTALL) is not None


def _parse_json(document: Document) -> Iterator[Soundings]:
    profiles = _profiles(document)
    if all(profile.get("profile") == [] for profile in profiles):
        raise NoSoundings(f"{document.name}: holds no soundings. Try another time or station.")
    times, _ = values.parse_time_cells(
        np.array([str(profile.get("valid")) for profile in profiles], dtype=object), "ymd"
    )
    tables, reasons = zip(*(_levels(document, profile.get("profile")) for profile in profiles), strict=True)
    pressure, height, temperature, dewpoint, direction, speed = np.concatenate(tables).T
    stations = np.array([str(profile.get("station") or "").strip() for profile in profiles], dtype=object)
    yield Soundings.build(
        [len(table) for table in tables],
        {
            "pressure_hpa": np.where(pressure == _MISSING_PRESSURE_HPA, np.nan, pressure),
            "height_m": height,
            "temperature_k": temperature + ZERO_CELSIUS,
            "dewpoint_k": dewpoint + ZERO_CELSIUS,
            "wind_direction_deg": direction,
            "wind_speed_m_s": speed * KNOT,
        },
        source="iem",
        station_id=stations,
        valid_time=times,
        reject_reason=np.where(np.isnat(times) | (stations == ""), "the profile lacks its station or time", reasons),
    )


def _profiles(document: Document) -> list[dict[str, Any]]:
    text = document.text()
    try:
        profiles = json.loads(text).get("profiles")
    except (ValueError, RecursionError) as error:
        raise document.error("the JSON is cut off or damaged. Fetch or copy it again.") from error
    if not isinstance(profiles, list) or not all(isinstance(profile, dict) for profile in profiles):
        raise document.error('"profiles" is not a list of soundings as IEM writes them. Check where it came from.')
    return profiles


def _levels(document: Document, levels: Any) -> tuple[Array, str]:
    """Return one profile as a table of levels by fields. If it is unusable, return no rows and the reason."""
    empty = np.empty((0, len(_FIELDS)))
    if not levels:
        return empty, "the profile has no levels"
    try:
        table = np.array([[level.get(field) for level in levels] for field in _FIELDS], dtype=np.float64).T
    except (AttributeError, TypeError, ValueError, OverflowError):
        table = empty
    if table.ndim != 2 or not len(table):
        return empty, "a level of the profile holds something other than numbers"
    if not np.isnan(table[:, _FIELDS.index("drct")]).all() and not any("sknt" in level for level in levels):
        raise document.error('has wind directions but no "sknt", so the unit of speed is unknown. Check its origin.')
    return table, ""


def _is_header(names: set[str]) -> bool:
    return {"validutc", "levelcode"} <= names


def _is_csv(document: Document) -> bool:
    return Table.find(document, _is_header) is not None


def _parse_csv(document: Document) -> Iterator[Soundings]:
    table = Table.find(document, _is_header)
    assert table is not None
    table.require(*_KINDS)
    for rows, sizes, first in delimited.soundings(table, _KINDS, lambda frame: frame[["station", "validutc"]]):
        yield Soundings.build(
            sizes,
            {
                "pressure_hpa": rows["pressure_mb"].where(rows["pressure_mb"] != _MISSING_PRESSURE_HPA),
                "height_m": rows["height_m"],
                "temperature_k": rows["tmpc"] + ZERO_CELSIUS,
                "dewpoint_k": rows["dwpc"] + ZERO_CELSIUS,
                "wind_direction_deg": rows["drct"],
                "wind_speed_m_s": rows["speed_kts"] * KNOT,
                "surface": np.where(rows["levelcode"] == _SURFACE_CODE, 1.0, np.nan),
            },
            source="iem",
            station_id=first["station"],
            valid_time=first["validutc"],
            reject_reason=first["fault"],
        )


FORMATS = (Format("IEM CSV", _is_csv, _parse_csv), Format("IEM JSON", _is_json, _parse_json))
