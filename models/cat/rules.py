"""Compute the probability and intensity of CAT, and decide whether to forecast it.

The rules are reconstructed from Table 5-1 of Stull (1988).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sondecast.models.arrays import Array, Index
from sondecast.models.constants import KT_PER_1000FT
from sondecast.models.results import UNKNOWN
from sondecast.models.science import Cat


def probability_pct(bulk_richardson: Array, cat: Cat) -> Array:
    """Return the probability of CAT [%], which falls linearly as the bulk Richardson number rises."""
    return np.clip(cat.probability_at_zero_pct - cat.probability_slope_pct * bulk_richardson, 0, 100)


def intensity_rank(shear_per_s: Array, max_wind_m_s: Array, cat: Cat) -> Index:
    """Return the intensity of CAT from the shear, as a rank from 0 (N) to 6 (S).

    Winds are reported in whole knots, so a shear can equal a class limit exactly. Rounding stops floating-point error
    from moving it into the lower class.
    """
    rank = np.searchsorted(cat.intensity_edges_kt_per_1000ft, np.round(shear_per_s / KT_PER_1000FT, 9), side="right")
    return np.where(np.isnan(shear_per_s), UNKNOWN, np.where(np.round(max_wind_m_s, 9) < cat.calm_m_s, 0, rank))


def columns(bulk_richardson: Array, shear_per_s: Array, max_wind_m_s: Array, cat: Cat) -> dict[str, NDArray[Any]]:
    """Return the four `cat_*` columns. CAT is forecast where both probability and intensity are high enough."""
    probability, rank = probability_pct(bulk_richardson, cat), intensity_rank(shear_per_s, max_wind_m_s, cat)
    issued = (probability > cat.forecast_above_pct) & (rank > cat.forecast_above_rank)
    return {
        "cat_probability_pct": probability,
        "cat_intensity": rank,
        "cat_intensity_rank": rank,
        "cat_forecast": np.where(np.isnan(probability) | (rank == UNKNOWN), UNKNOWN, issued),
    }
