"""Make one level of those reported at the same height."""

import numpy as np

from sondecast.ingest.quality.record import Columns, QcFlags, keep
from sondecast.models import wind
from sondecast.models.segments import Segments, take_or_nan

_SAME_HEIGHT_M = 0.05
_TEMPERATURE_CONFLICT_K = 2.0
_WIND_CONFLICT_M_S = 5.0


def merge(segments: Segments, columns: Columns, record: QcFlags) -> tuple[Segments, Columns]:
    """Keep the first of each value. Where two reports conflict there is no telling which is right, so keep neither."""
    height = columns["height_m"]
    repeats = height - segments.previous(height) < _SAME_HEIGHT_M
    if not repeats.any():
        return segments, columns
    record.count("duplicate_level", segments.count_true(repeats))
    rows = np.flatnonzero(repeats | np.roll(repeats, -1))
    groups, heads = segments.select(rows).runs(~repeats[rows]), rows[~repeats[rows]]

    def spread(name: str) -> np.ndarray:
        return groups.max(columns[name][rows]) - groups.min(columns[name][rows])

    conflicts = {
        ("temperature_k", "potential_temperature_k", "dewpoint_k"): spread("temperature_k") > _TEMPERATURE_CONFLICT_K,
        ("u_m_s", "v_m_s"): wind.speed(spread("u_m_s"), spread("v_m_s")) > _WIND_CONFLICT_M_S,
    }
    for values in columns.values():
        values[heads] = take_or_nan(values[rows], groups.first(~np.isnan(values[rows])))
    for names, conflict in conflicts.items():
        record.count("conflicting_duplicate", segments.select(heads).tally(conflict))
        for name in names:
            columns[name][heads[conflict]] = np.nan
    return keep(segments, columns, ~repeats)
