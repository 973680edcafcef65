"""Monin–Obukhov similarity near the ground."""

import numpy as np

from sondecast.models import scales
from sondecast.models.boundary_layer.weather import SurfaceObservation
from sondecast.models.constants import VON_KARMAN
from sondecast.models.flux_profile import wind_shape
from sondecast.models.segments import Array

CALM_M_S = 1.0
"""A reported calm is a wind below the anemometer's threshold, and still meanders about this fast."""

_GUSTINESS = 1.2
_ITERATIONS = 8  # fixed, so that a result does not depend on how fast the rest of its batch converges


def friction_velocity(weather: SurfaceObservation, z0_m: Array, heat_flux_k_m_s: Array, zi_m: Array) -> Array:
    """u* [m/s] from the wind at one height, with convective gusts standing in for a mean wind in calm air.

    A light wind cannot carry a strong downward flux, and there u* stops at half its neutral value (Venkatram 1980).
    """
    z_m, theta_v_k = weather.wind_height_m, weather.theta_v_k
    gust = _GUSTINESS * scales.w_star(heat_flux_k_m_s, zi_m, theta_v_k)
    speed = np.hypot(np.maximum(weather.wind_m_s, CALM_M_S), gust)
    neutral = VON_KARMAN * speed / np.log(z_m / z0_m)
    u_star = neutral
    for _ in range(_ITERATIONS):
        inverse = scales.inverse_obukhov(u_star, heat_flux_k_m_s, theta_v_k)
        u_star = np.maximum(VON_KARMAN * speed / wind_shape(z_m, z0_m, inverse), neutral / 2)
    return u_star
