"""Turbulence against height, for each sounding or for scales that the caller gives."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sondecast.models.segments import Array, Index
from sondecast.models.similarity.default import turbulence

HEIGHTS_M = np.array(
    [10, 20, 30, 50, 75, 100, 150, 200, 300, 400, 500, 600, 800, 1000, 1250, 1500, 2000, 2500, 3000, 4000, 5000.0]
)


def heights(zi_m: Array) -> tuple[Index, Array]:
    """The standard heights below each zi, then zi itself; none where zi is unknown."""
    grid = np.minimum(np.append(HEIGHTS_M, np.inf), zi_m[:, None])
    owner, slot = np.nonzero(np.append(0, HEIGHTS_M) < zi_m[:, None])
    return owner, grid[owner, slot]


def profile(
    z_m: ArrayLike, *, u_star_m_s: float, heat_flux_k_m_s: float, zi_m: float, theta_v_k: float
) -> pd.DataFrame:
    """Turbulence at these heights above ground; NaN above zi."""
    inputs = (
        np.atleast_1d(np.asarray(value, dtype=float)) for value in (z_m, u_star_m_s, heat_flux_k_m_s, zi_m, theta_v_k)
    )
    return pd.DataFrame(turbulence(*np.broadcast_arrays(*inputs)))
