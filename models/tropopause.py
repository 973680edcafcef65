"""The lapse-rate tropopause (WMO 1957)."""

import numpy as np

from sondecast.models.column import Column
from sondecast.models.segments import Array, Segments, take_or_nan

_LAPSE_K_M = 0.002
_DEPTH_M = 2000.0
_LOWEST_HPA, _HIGHEST_HPA = 500.0, 50.0


def tropopause_m(column: Column) -> Array:
    """The lowest level above 500 hPa from which the air cools by at most 2 K/km to every level within 2 km above.

    NaN where the ascent ends too soon to tell, or has a gap just beneath that could hide a lower one.
    """
    axis = column.temperatures
    segments, z = axis.segments, axis.x
    pressure = column.pressure_hpa[axis.rows]
    # The condition is that this never falls below its value at the tropopause.
    tilted = column.temperature_k + _LAPSE_K_M * column.height_m
    level = tilted[axis.rows]
    rows = np.flatnonzero(
        (pressure <= _LOWEST_HPA) & (pressure >= _HIGHEST_HPA) & (segments.following(level) >= level - 1e-9)
    )
    end = axis.locate(segments.sounding_index[rows], z[rows] + _DEPTH_M, max_gap=column.max_gap_m)
    within = Segments.from_sizes(np.maximum(np.searchsorted(axis.rows, end.below) - rows, 0))
    least = np.fmin(within.min(level[rows[within.sounding_index] + 1 + within.position]), end(tilted))
    holds = np.zeros(len(z), dtype=bool)
    holds[rows] = (least >= level[rows] - 1e-9) & ~np.isnan(end.gap)
    found = segments.first(holds)
    return np.where(take_or_nan(z - segments.previous(z), found) <= column.max_gap_m, take_or_nan(z, found), np.nan)
