"""The depth that a stable or neutral layer settles to, from its surface scales."""

import numpy as np

from sondecast.models import scales
from sondecast.models.segments import Array

_LEAST_CORIOLIS_PER_S = 5e-5  # that of 20° latitude: nearer the equator, rotation is not what limits the depth
_MIDDLE_LATITUDE = 45.0


def nieuwstadt(u_star_m_s: Array, inverse_obukhov_per_m: Array, latitude: Array) -> Array:
    """Nieuwstadt 1981, written so that it reaches its neutral limit of 0.3 u*/f."""
    ekman = _ekman_m(u_star_m_s, latitude)
    depth: Array = 0.6 * ekman / (1 + np.sqrt(1 + 2.28 * ekman * np.maximum(inverse_obukhov_per_m, 0)))
    return depth


def zilitinkevich(u_star_m_s: Array, inverse_obukhov_per_m: Array, latitude: Array) -> Array:
    """0.4 √(u* L/f) (Zilitinkevich 1972), which has no neutral limit of its own and so stops at 0.3 u*/f."""
    ekman = _ekman_m(u_star_m_s, latitude)
    return np.minimum(0.4 * np.sqrt(ekman / np.maximum(inverse_obukhov_per_m, 1e-12)), 0.3 * ekman)


def venkatram(u_star_m_s: Array) -> Array:
    """A mid-latitude fit (Venkatram 1980)."""
    return 2400 * u_star_m_s**1.5


def _ekman_m(u_star_m_s: Array, latitude: Array) -> Array:
    coriolis = np.abs(scales.coriolis_per_s(np.nan_to_num(latitude, nan=_MIDDLE_LATITUDE)))
    length: Array = u_star_m_s / np.maximum(coriolis, _LEAST_CORIOLIS_PER_S)
    return length
