"""Find the depth of the boundary layer [m], from the profile or from the surface scales.

Each method returns NaN where it finds no depth.
"""

import numpy as np

from sondecast.models import richardson, scales
from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.boundary_layer.constants import BACKGROUND_U_STAR_M_S
from sondecast.models.boundary_layer.inputs import (
    HEIGHTS_M,
    STEP_M,
    RegularProfile,
    crossing_m,
    first_height_m,
    value_at,
)
from sondecast.models.constants import GRAVITY
from sondecast.models.results import ZI_METHODS

_SEARCHED_M = 4000.0


def bulk_richardson(air: RegularProfile, base_m: Array, u_star_m_s: Array, excess_k: Array) -> Array:
    """Find where the Richardson number from `base_m` upward reaches 0.25 (Vogelezang and Holtslag 1996)."""
    theta = (value_at(air.theta_v_k, base_m) + excess_k)[:, None]
    shear = (air.u_m_s - value_at(air.u_m_s, base_m)[:, None]) ** 2 + (
        air.v_m_s - value_at(air.v_m_s, base_m)[:, None]
    ) ** 2
    buoyancy = GRAVITY * (air.theta_v_k / theta - 1) * np.maximum(HEIGHTS_M - base_m[:, None], 0)
    number = buoyancy / np.maximum(shear + 100 * u_star_m_s[:, None] ** 2, 0.1)
    # The number is zero up to the base, so a crossing within the first step lies between the base and its top.
    height = crossing_m(number - richardson.ONSET)
    return np.where(height < STEP_M, base_m + height * (1 - base_m / STEP_M), height)


def parcel(air: RegularProfile) -> Array:
    """Find where θv is 0.5 K above its surface value (Holzworth 1964)."""
    return crossing_m(air.theta_v_k - air.theta_v_k[:, :1] - 0.5)


def liu_liang(air: RegularProfile, over_water: Mask) -> Array:
    """Find the depth by Liu and Liang 2010, whose own test of the lowest 200 m decides whether the layer is stable."""
    theta, gradient = air.theta_v_k, _gradient_above(air.theta_v_k)
    stable_k, warmer_k, cap_k_m = (
        np.where(over_water, water, land)[:, None] for land, water in ((1.0, 0.2), (0.5, 0.1), (0.004, 0.0005))
    )
    overshot = np.logical_or.accumulate((HEIGHTS_M > 150) & (theta - theta[:, :1] >= warmer_k), axis=1)
    mixed = first_height_m(overshot & (gradient >= cap_k_m))

    change = np.diff(gradient, axis=1, prepend=np.nan)
    eases = (change < 0) & ((gradient < cap_k_m) | ((change < -0.04) & (_above(change) > 0)))
    stable = np.fmin(first_height_m(eases), _jet_nose_m(air.wind_m_s))
    return np.where(theta[:, 4] - theta[:, 1] > stable_k[:, 0], stable, mixed)


def heffter(air: RegularProfile) -> Array:
    """Find where θv is 2 K above the base of the first inversion of at least 5 K/km and 2 K (Heffter 1980)."""
    theta = air.theta_v_k
    within = np.diff(theta, axis=1, prepend=np.nan) >= 0.005 * STEP_M
    base = np.maximum.accumulate(np.where(within, 0, np.arange(len(HEIGHTS_M))), axis=1)
    height = crossing_m(theta - np.take_along_axis(theta, base, axis=1) - 2)
    return np.where(height <= _SEARCHED_M, height, np.nan)


def gradient(air: RegularProfile) -> Array:
    """Find the steepest rise of θv over 180 m, below 4 km (Seidel et al. 2010)."""
    searched = air.theta_v_k[:, HEIGHTS_M <= _SEARCHED_M]
    rise = searched[:, 4:] - searched[:, :-4]
    return np.where(np.isnan(rise).any(axis=1), np.nan, HEIGHTS_M[2 + np.round(rise, 6).argmax(axis=1)])


def surface_inversion(air: RegularProfile) -> Array:
    """Find the top of the layer in which temperature rises from the ground. Breaks under 100 m deep are ignored."""
    temperature = air.temperature_k
    next_three = np.maximum.reduce([temperature[:, step : len(HEIGHTS_M) - 3 + step] for step in (1, 2, 3)])
    top = first_height_m(next_three <= temperature[:, :-3])
    return np.where(temperature[:, 1] > temperature[:, 0], top, np.nan)


def _jet_nose_m(wind_m_s: Array) -> Array:
    """Find the first wind maximum below 1500 m, if it is 2 m/s faster than some air above it."""
    low = wind_m_s[:, HEIGHTS_M <= 1500]
    nose = first_height_m(_above(low) < low)
    slowest_above = np.where(HEIGHTS_M[: low.shape[1]] > nose[:, None], low, np.inf).min(axis=1)
    return np.where((nose > 0) & (value_at(wind_m_s, nose) - slowest_above >= 2), nose, np.nan)


def _above(values: Array) -> Array:
    return np.column_stack([values[:, 1:], np.full(len(values), np.nan)])


def _gradient_above(values: Array) -> Array:
    return np.round((_above(values) - values) / STEP_M, 9)


_LEAST_CORIOLIS_PER_S = 5e-5  # that of 20° latitude: nearer the equator, rotation is not what limits the depth
_MIDDLE_LATITUDE = 45.0


def nieuwstadt(u_star_m_s: Array, inverse_obukhov_per_m: Array, latitude: Array) -> Array:
    """Return the steady depth of a stable layer (Nieuwstadt 1981), in a form that tends to 0.3 u*/f when neutral."""
    ekman = _ekman_m(u_star_m_s, latitude)
    depth: Array = 0.6 * ekman / (1 + np.sqrt(1 + 2.28 * ekman * np.maximum(inverse_obukhov_per_m, 0)))
    return depth


def zilitinkevich(u_star_m_s: Array, inverse_obukhov_per_m: Array, latitude: Array) -> Array:
    """Return 0.4 √(u* L/f) (Zilitinkevich 1972). It has no neutral limit, so it is limited to 0.3 u*/f."""
    ekman = _ekman_m(u_star_m_s, latitude)
    return np.minimum(0.4 * np.sqrt(ekman / np.maximum(inverse_obukhov_per_m, 1e-12)), 0.3 * ekman)


def venkatram(u_star_m_s: Array) -> Array:
    """Return the depth of a stable layer from u* alone, a fit for middle latitudes (Venkatram 1980)."""
    return 2400 * u_star_m_s**1.5


def stable_depth(
    shown_m: Array, shown_method: str, u_star_m_s: Array, inverse_obukhov_per_m: Array, latitude: Array
) -> tuple[Array, Index]:
    """Return the depth under a downward heat flux, and the index of its method in `ZI_METHODS`.

    The profile may still show the day's mixed layer, so its depth `shown_m` is limited to what the wind can keep mixed.
    That is the mechanical depth, or Nieuwstadt's where it is deeper, as it is near neutral.
    """
    mechanical = venkatram(np.hypot(u_star_m_s, BACKGROUND_U_STAR_M_S))
    steady = nieuwstadt(u_star_m_s, inverse_obukhov_per_m, latitude)
    limit = np.maximum(mechanical, steady)
    limit_method = np.where(steady > mechanical, ZI_METHODS.index("nieuwstadt"), ZI_METHODS.index("mechanical"))
    # A profile cannot resolve a layer within its first step, so there the limit also holds from below.
    shown_m = np.maximum(shown_m, np.minimum(limit, STEP_M))
    within = shown_m < limit
    return np.where(within, shown_m, limit), np.where(within, ZI_METHODS.index(shown_method), limit_method)


def _ekman_m(u_star_m_s: Array, latitude: Array) -> Array:
    coriolis = np.abs(scales.coriolis_per_s(np.nan_to_num(latitude, nan=_MIDDLE_LATITUDE)))
    length: Array = u_star_m_s / np.maximum(coriolis, _LEAST_CORIOLIS_PER_S)
    return length
