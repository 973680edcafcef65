"""Turbulence against height, for each sounding or for scales that the caller gives."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from sondecast.models.science import Science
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


def of_layers(boundary: Mapping[str, NDArray[Any]], science: Science) -> tuple[Index, dict[str, NDArray[Any]]]:
    """Each row's boundary layer and the columns of `turbulence_profiles`, from the columns of `boundary_layer`."""
    owner, z_m = heights(np.where(np.isnan(boundary["inverse_obukhov_per_m"]), np.nan, boundary["zi_m"]))
    inputs = (boundary[name][owner] for name in ("u_star_m_s", "heat_flux_k_m_s", "zi_m", "theta_v_k"))
    return owner, turbulence(z_m, *inputs)


def profile(
    z_m: ArrayLike, *, u_star_m_s: float, heat_flux_k_m_s: float, zi_m: float, theta_v_k: float
) -> pd.DataFrame:
    """Turbulence at these heights above ground; NaN above zi."""
    inputs = (
        np.atleast_1d(np.asarray(value, dtype=float)) for value in (z_m, u_star_m_s, heat_flux_k_m_s, zi_m, theta_v_k)
    )
    return pd.DataFrame(turbulence(*np.broadcast_arrays(*inputs)))
