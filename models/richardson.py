"""Richardson numbers, and what they say of the flow."""

import numpy as np

from sondecast.models.columns import UNKNOWN
from sondecast.models.constants import GRAVITY
from sondecast.models.segments import Array, Index

ONSET = 0.25
TERMINATION = 1.0


def bulk(theta_v_k: Array, delta_theta_v_k: Array, depth_m: Array, delta_wind_m_s: Array) -> Array:
    """Bulk Richardson number (Stull 1988, eq. 5.6.3). With no shear it is −∞ if θv falls with height, else +∞."""
    buoyancy = GRAVITY * delta_theta_v_k * depth_m / theta_v_k
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((buoyancy == 0) & (delta_wind_m_s == 0), np.inf, buoyancy / delta_wind_m_s**2)


def dynamic_state(richardson: Array) -> Index:
    """Turbulent below onset, laminar above termination, and between them either (Stull 1988, sec. 5.6.2)."""
    return np.where(np.isnan(richardson), UNKNOWN, (richardson >= ONSET).astype(np.int64) + (richardson > TERMINATION))
