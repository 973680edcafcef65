"""Decide whether the data behind each flight level could have hidden rougher air."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.cat.edr import MODERATE, SEVERE
from sondecast.models.column import Column
from sondecast.models.constants import FOOT
from sondecast.models.results import CONFIDENCES, INTENSITIES, UNKNOWN

HIGH, LOW = CONFIDENCES.index("high"), CONFIDENCES.index("low")

MANDATORY_HPA = (1000, 925, 850, 700, 500, 400, 300, 250, 200, 150, 100, 70, 50, 30, 20, 10)
"""The levels that every ascent reports, whatever the wind does there."""

_SLAB_M = 1000 * FOOT
_UPPER_AIR_HPA = (100, 500)
_MIN_SIGNIFICANT_WINDS = 4
_WEAK_SHEAR_KT_PER_1000FT = 5.0


def is_mandatory(pressure_hpa: Array) -> Mask:
    """Return whether each pressure is that of a mandatory level."""
    return np.isin(np.rint(pressure_hpa), MANDATORY_HPA)


def reports_significant_winds(column: Column) -> Mask:
    """Return whether each ascent has winds aloft between its mandatory levels.

    Such a station adds a level wherever the wind departs from a straight line (WMO-306, regulation 32.3.1). So a wide
    gap in its report means that the wind changed evenly there.
    """
    pressure = column.pressure_hpa[column.winds.rows]
    aloft = (pressure > _UPPER_AIR_HPA[0]) & (pressure < _UPPER_AIR_HPA[1])
    return column.winds.segments.count_true(aloft & ~is_mandatory(pressure)) >= _MIN_SIGNIFICANT_WINDS


def confidence(
    guidance: Mapping[str, NDArray[Any]], is_model: Mask, calibrated: Mask, significant_winds: Mask, doubtful_wind: Mask
) -> Index:
    """Return the code of each slab's `confidence`, which is unknown where its EDR is.

    High confidence needs wind and temperature. A model's spacing must also be `calibrated`. An ascent's winds
    must be close together, or be significant levels with weak shear between them. A severe level is never certain
    in a sounding whose winds quality control doubts.
    """
    weak_shear = guidance["shear_kt_per_1000ft"] < _WEAK_SHEAR_KT_PER_1000FT
    # Shear just short of a forecast, averaged over more than the slab, hid rough air in one thinned level of five.
    near_miss = (
        (guidance["cat_intensity_rank"] == INTENSITIES.index("L"))
        & (guidance["resolution_m"] > _SLAB_M)
        & (guidance["edr"] < MODERATE)
    )
    resolved = np.where(
        is_model,
        calibrated,
        ((guidance["coarse"] == 0) & ~near_miss) | (significant_winds & weak_shear),
    )
    measured = ~np.isnan(guidance["bulk_richardson"])
    severe = (guidance["edr"] >= SEVERE) | (guidance["cat_intensity_rank"] >= INTENSITIES.index("M-S"))
    return np.select([np.isnan(guidance["edr"]), resolved & measured & ~(doubtful_wind & severe)], [UNKNOWN, HIGH], LOW)
