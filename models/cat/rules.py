"""Probability, intensity and the issue rule, reconstructed from Table 5-1 of Stull 1988."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sondecast.models.arrays import Array, Index
from sondecast.models.constants import KT_PER_1000FT
from sondecast.models.results import UNKNOWN
from sondecast.models.science import Cat


def probability_pct(bulk_richardson: Array, cat: Cat) -> Array:
    return np.clip(cat.probability_at_zero_pct - cat.probability_slope_pct * bulk_richardson, 0, 100)


def intensity_rank(shear_per_s: Array, fastest_m_s: Array, cat: Cat) -> Index:
    """0 (N) to 6 (S). Winds come in whole knots, so a shear can sit on an edge: rounding keeps it there."""
    rank = np.searchsorted(cat.intensity_edges_kt_per_1000ft, np.round(shear_per_s / KT_PER_1000FT, 9), side="right")
    return np.where(np.isnan(shear_per_s), UNKNOWN, np.where(np.round(fastest_m_s, 9) < cat.calm_m_s, 0, rank))


def verdict(bulk_richardson: Array, shear_per_s: Array, fastest_m_s: Array, cat: Cat) -> dict[str, NDArray[Any]]:
    """The four CAT columns."""
    probability, rank = probability_pct(bulk_richardson, cat), intensity_rank(shear_per_s, fastest_m_s, cat)
    issued = (probability > cat.forecast_above_pct) & (rank > cat.forecast_above_rank)
    return {
        "cat_probability_pct": probability,
        "cat_intensity": rank,
        "cat_intensity_rank": rank,
        "cat_forecast": np.where(np.isnan(probability) | (rank == UNKNOWN), UNKNOWN, issued),
    }
