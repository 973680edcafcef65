"""The Iowa Environmental Mesonet's CSV download: a station over a range of times, with wind in knots."""

from collections.abc import Iterator

import numpy as np

from sondecast.ingest.document import Document
from sondecast.ingest.formats.format import Format
from sondecast.ingest.formats.iem_json import MISSING_PRESSURE_HPA
from sondecast.ingest.formats.text import grouping
from sondecast.ingest.formats.text.delimited import LABEL, TIME, Kinds, Number, Table
from sondecast.models.constants import KNOT, ZERO_CELSIUS
from sondecast.models.soundings import Soundings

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


def _is_header(names: set[str]) -> bool:
    return {"validutc", "levelcode"} <= names


def _is_csv(document: Document) -> bool:
    return Table.find(document, _is_header) is not None


def parse_csv(document: Document) -> Iterator[Soundings]:
    table = Table.find(document, _is_header)
    assert table is not None
    table.require(*_KINDS)
    for rows, sizes, first in grouping.soundings(table, _KINDS, lambda frame: frame[["station", "validutc"]]):
        yield Soundings.build(
            sizes,
            {
                "pressure_hpa": rows["pressure_mb"].where(rows["pressure_mb"] != MISSING_PRESSURE_HPA),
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


_CSV_FORMAT = Format("IEM CSV", _is_csv, parse_csv)
