"""Where the ground is."""

import numpy as np

from sondecast.ingest.quality.record import Columns, QcFlags, has_data
from sondecast.models.arrays import Array, Mask
from sondecast.models.segments import Segments, take_or_nan

TOLERANCE_M = 5.0
"""A level this little below the ground is the ground, rounded another way."""

_SAME_SITE_M = 60.0
_HIGHEST_SITE_M = 5000.0


def place_surface_report(segments: Segments, columns: Columns, surface_m: Array) -> None:
    """A surface report with neither height nor pressure is at the station, unless other levels lie lower still."""
    lowest = segments.min(np.where(has_data(columns), columns["height_m"], np.nan))
    height = np.where(lowest < surface_m, np.nan, surface_m)[segments.sounding_index]
    rows = (columns["surface"] == 1) & np.isnan(columns["altitude_m"])
    columns["height_m"][rows] = columns["altitude_m"][rows] = height[rows]


def mark_stated_surface(segments: Segments, columns: Columns, stated_m: Array) -> None:
    """A level reported at the stated elevation is the surface, even if the levels above later correct its height."""
    marked = segments.count_true(columns["surface"] == 1) > 0
    at_ground = (np.abs(columns["height_m"] - stated_m[segments.sounding_index]) < 0.5) & has_data(columns)
    columns["surface"][at_ground & ~marked[segments.sounding_index]] = 1


def ground_m(
    segments: Segments, columns: Columns, stated_m: Array, catalogue_m: Array, from_ground: Mask, record: QcFlags
) -> Array:
    """The marked surface level, else the stated elevation, else the lowest level with data.

    Stations move and catalogues err, so the catalogue's elevation only shows when an ascent starts aloft.
    Only an ascent `from_ground` can have its lowest level taken for the surface: a model's may be far underground.
    """
    height = columns["height_m"]
    marked = take_or_nan(height, segments.first(columns["surface"] == 1))
    lowest = take_or_nan(height, segments.first(has_data(columns)))
    known = np.where(np.isnan(marked), stated_m, marked)
    known = np.where(np.isnan(known) & (~from_ground | (lowest > catalogue_m + _SAME_SITE_M)), catalogue_m, known)
    assumed = np.isnan(known) & (lowest < _HIGHEST_SITE_M) & from_ground
    record.flag("ground_unknown", np.isnan(known) & ~assumed & ~np.isnan(lowest))
    record.flag("surface_assumed", assumed & ~(np.abs(lowest - catalogue_m) <= _SAME_SITE_M))
    return np.where(assumed, lowest, known)
