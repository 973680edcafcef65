"""IGRA's derived parameters, the `-drvd.txt` files. They open like the ordinary ones, but no column is the same."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sondecast.ingest.document import Document
from sondecast.ingest.formats.format import Format
from sondecast.ingest.formats.text import igra_records
from sondecast.ingest.formats.text.fixed_width import Lines
from sondecast.ingest.pending import LazyBatch
from sondecast.models.arrays import Array
from sondecast.models.segments import Segments

_DERIVED_MISSING = -99999


def _is_derived(document: Document) -> bool:
    return igra_records.begins_with_header(document, derived=True)


def _parse_derived(document: Document) -> Iterator[LazyBatch]:
    return igra_records.cut(document, igra_records.RecordLayout(157, 151, _derived_columns))


def _derived_columns(headers: Lines, levels: Lines, segments: Segments) -> tuple[dict[str, Array], dict[str, Any]]:
    def field(first: int, per_unit: int) -> Array:
        stored = levels.integers(first, first + 6)
        return np.where(stored == _DERIVED_MISSING, np.nan, stored / per_unit)

    levels.expect(range(8, 151, 8), b" ")
    # Where the sonde reported a dew point, it survives here as the calculated humidity.
    reported_pct, calculated_pct = field(89, 10), field(97, 10)
    columns = {
        "pressure_hpa": field(1, 100),
        "height_m": field(9, 1),
        "temperature_k": field(25, 10),
        "relative_humidity_pct": np.where(np.isnan(reported_pct), calculated_pct, reported_pct),
        "u_m_s": field(113, 10),
        "v_m_s": field(129, 10),
        "surface": np.where(segments.is_first, 1.0, np.nan),
    }
    return columns, {}


_DERIVED_FORMAT = Format("IGRA derived", _is_derived, _parse_derived)
