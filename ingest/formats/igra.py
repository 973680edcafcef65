"""NCEI's Integrated Global Radiosonde Archive, version 2: the `-data.txt` files."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sondecast.ingest.document import Document
from sondecast.ingest.formats.format import Format
from sondecast.ingest.formats.text import igra_records
from sondecast.ingest.formats.text.fixed_width import Lines
from sondecast.ingest.pending import LazyBatch
from sondecast.models.arrays import Array
from sondecast.models.constants import ZERO_CELSIUS
from sondecast.models.segments import Segments

_MISSING, _REMOVED = -9999, -8888


def recognises(document: Document) -> bool:
    return igra_records.begins_with_header(document, derived=False)


def parse(document: Document) -> Iterator[LazyBatch]:
    return igra_records.cut(document, igra_records.RecordLayout(71, 51, _columns))


def _columns(headers: Lines, levels: Lines, segments: Segments) -> tuple[dict[str, Array], dict[str, Any]]:
    removed = np.zeros(segments.count, dtype=np.int64)

    def field(first: int, last: int, per_unit: int) -> Array:
        stored = levels.integers(first, last)
        struck_out = stored == _REMOVED
        removed[:] += segments.count_true(struck_out)
        values: Array = stored / per_unit
        values[struck_out | (stored == _MISSING)] = np.nan
        return values

    levels.expect([1], b"0123")  # 0 is undocumented, but real files have it on a surface wind with no pressure
    levels.expect([2], b"012")
    levels.expect([3, 9, 34, 40, 46], b" ")
    levels.expect([16, 22, 28], b" AB")
    levels.expect([52], b" \t\n")
    temperature_k = field(23, 27, 10) + ZERO_CELSIUS
    columns = {
        "pressure_hpa": field(10, 15, 100),
        "height_m": field(17, 21, 1),
        "temperature_k": temperature_k,
        "relative_humidity_pct": field(29, 33, 10),
        "dewpoint_k": temperature_k - field(35, 39, 10),
        "wind_direction_deg": field(41, 45, 1),
        "wind_speed_m_s": field(47, 51, 10),
        "surface": np.where(levels.column(2) == ord("1"), 1.0, np.nan),
    }
    latitude, longitude = headers.integers(56, 62) / 10_000, headers.integers(64, 71) / 10_000
    # A ship with no position has -98.8888.
    unplaced = headers.damaged | (latitude < -90)
    latitude[unplaced] = longitude[unplaced] = np.nan
    return columns, {"latitude": latitude, "longitude": longitude, "removed_by_source": removed}


_DATA_FORMAT = Format("IGRA", recognises, parse)
