"""Scales of the turbulent boundary layer."""

import numpy as np

from sondecast.models.constants import EARTH_ROTATION, GRAVITY, VON_KARMAN
from sondecast.models.segments import Array


def obukhov_length(u_star_m_s: Array, heat_flux_k_m_s: Array, theta_v_k: Array) -> Array:
    """Obukhov length [m]: negative when heated from below, infinite when neutral (Stull 1988, eq. 5.7c)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.divide(-theta_v_k * u_star_m_s**3, VON_KARMAN * GRAVITY * heat_flux_k_m_s)


def inverse_obukhov(u_star_m_s: Array, heat_flux_k_m_s: Array, theta_v_k: Array) -> Array:
    """1/L [1/m], which passes smoothly through neutral."""
    with np.errstate(divide="ignore", invalid="ignore"):
        inverse = np.divide(-VON_KARMAN * GRAVITY * heat_flux_k_m_s, theta_v_k * u_star_m_s**3)
    return np.where(heat_flux_k_m_s == 0, 0.0, inverse)


def w_star(heat_flux_k_m_s: Array, zi_m: Array, theta_v_k: Array) -> Array:
    """Convective velocity scale [m/s]; zero unless heated from below."""
    return np.cbrt(GRAVITY * np.maximum(heat_flux_k_m_s, 0) * zi_m / theta_v_k)


def coriolis_per_s(latitude: Array) -> Array:
    return 2 * EARTH_ROTATION * np.sin(np.radians(latitude))
