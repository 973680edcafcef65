"""Monin–Obukhov similarity near the ground."""

import numpy as np

from sondecast.models import scales
from sondecast.models.constants import VON_KARMAN
from sondecast.models.flux_profile import psi_h, psi_m, wind_shape
from sondecast.models.segments import Array

__all__ = ["friction_velocity", "psi_h", "psi_m", "wind_shape"]

_GUSTINESS = 1.2
_CALM_M_S = 0.5  # a reported calm is a wind below the anemometer's threshold
_ITERATIONS = 12  # fixed, so that a result does not depend on how fast the rest of its batch converges


def friction_velocity(
    wind_m_s: Array, z_m: Array, z0_m: Array, heat_flux_k_m_s: Array, theta_v_k: Array, zi_m: Array
) -> Array:
    """u* [m/s] from the wind at one height, with convective gusts standing in for a mean wind in calm air.

    A light wind cannot carry a strong downward flux, and there u* stops at half its neutral value (Venkatram 1980).
    """
    gust = _GUSTINESS * scales.w_star(heat_flux_k_m_s, zi_m, theta_v_k)
    speed = np.hypot(np.maximum(wind_m_s, _CALM_M_S), gust)
    neutral = VON_KARMAN * speed / np.log(z_m / z0_m)
    u_star = neutral
    for _ in range(_ITERATIONS):
        inverse = scales.inverse_obukhov(u_star, heat_flux_k_m_s, theta_v_k)
        u_star = np.maximum(VON_KARMAN * speed / wind_shape(z_m, z0_m, inverse), neutral / 2)
    return u_star
