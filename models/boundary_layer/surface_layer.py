"""Monin–Obukhov similarity near the ground."""

import numpy as np

from sondecast.models import scales
from sondecast.models.constants import VON_KARMAN
from sondecast.models.segments import Array

_GUSTINESS = 1.2
_CALM_M_S = 0.5  # a reported calm is a wind below the anemometer's threshold
_ITERATIONS = 12  # fixed, so that a result does not depend on how fast the rest of its batch converges


def psi_m(zeta: Array) -> Array:
    """Stability correction to the log wind: Paulson 1970 when unstable, Beljaars and Holtslag 1991 when stable."""
    x = (1 - 16 * np.minimum(zeta, 0)) ** 0.25
    unstable = 2 * np.log((1 + x) / 2) + np.log((1 + x * x) / 2) - 2 * np.arctan(x) + np.pi / 2
    stable = np.maximum(zeta, 0)
    return np.where(zeta < 0, unstable, -stable - _decay(stable))


def _decay(zeta: Array) -> Array:
    return 2 / 3 * ((zeta - 5 / 0.35) * np.exp(-0.35 * zeta) + 5 / 0.35)


def wind_shape(z_m: Array, z0_m: Array, inverse_obukhov_per_m: Array) -> Array:
    """k·U/u* at this height."""
    return np.log(z_m / z0_m) - psi_m(z_m * inverse_obukhov_per_m) + psi_m(z0_m * inverse_obukhov_per_m)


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
