"""The depth of the boundary layer from the profile, by several methods. Each gives NaN where it finds none."""

import numpy as np

from sondecast.models import richardson, scales
from sondecast.models.arrays import Array, Mask
from sondecast.models.boundary_layer.inputs import HEIGHTS_M, STEP_M, RegularProfile, at, crossing_m, first_height_m
from sondecast.models.constants import GRAVITY

_SEARCHED_M = 4000.0


def bulk_richardson(air: RegularProfile, base_m: Array, u_star_m_s: Array, excess_k: Array) -> Array:
    """Where the Richardson number from `base_m` up reaches 0.25 (Vogelezang and Holtslag 1996)."""
    theta = (at(air.theta_v_k, base_m) + excess_k)[:, None]
    shear = (air.u_m_s - at(air.u_m_s, base_m)[:, None]) ** 2 + (air.v_m_s - at(air.v_m_s, base_m)[:, None]) ** 2
    buoyancy = GRAVITY * (air.theta_v_k / theta - 1) * np.maximum(HEIGHTS_M - base_m[:, None], 0)
    number = buoyancy / np.maximum(shear + 100 * u_star_m_s[:, None] ** 2, 0.1)
    # The number is zero up to the base, so a crossing within the first step lies between the base and its top.
    height = crossing_m(number - richardson.ONSET)
    return np.where(height < STEP_M, base_m + height * (1 - base_m / STEP_M), height)


def parcel(air: RegularProfile) -> Array:
    """Where θv regains its surface value, plus half a kelvin (Holzworth 1964)."""
    return crossing_m(air.theta_v_k - air.theta_v_k[:, :1] - 0.5)


def liu_liang(air: RegularProfile, over_water: Mask) -> Array:
    """Liu and Liang 2010, whose own test of the lowest 200 m decides whether the layer is stable."""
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
    """Where θv is 2 K above the base of the first layer of 5 K/km or more that rises so far (Heffter 1980)."""
    theta = air.theta_v_k
    within = np.diff(theta, axis=1, prepend=np.nan) >= 0.005 * STEP_M
    base = np.maximum.accumulate(np.where(within, 0, np.arange(len(HEIGHTS_M))), axis=1)
    height = crossing_m(theta - np.take_along_axis(theta, base, axis=1) - 2)
    return np.where(height <= _SEARCHED_M, height, np.nan)


def gradient(air: RegularProfile) -> Array:
    """The height of the steepest rise of θv over 180 m, below 4 km (Seidel et al. 2010)."""
    searched = air.theta_v_k[:, HEIGHTS_M <= _SEARCHED_M]
    rise = searched[:, 4:] - searched[:, :-4]
    return np.where(np.isnan(rise).any(axis=1), np.nan, HEIGHTS_M[2 + np.round(rise, 6).argmax(axis=1)])


def surface_inversion(air: RegularProfile) -> Array:
    """The top of the layer in which temperature rises from the ground, passing over breaks thinner than 100 m."""
    temperature = air.temperature_k
    next_three = np.maximum.reduce([temperature[:, step : len(HEIGHTS_M) - 3 + step] for step in (1, 2, 3)])
    top = first_height_m(next_three <= temperature[:, :-3])
    return np.where(temperature[:, 1] > temperature[:, 0], top, np.nan)


def _jet_nose_m(wind_m_s: Array) -> Array:
    """A maximum below 1500 m to which the wind rises steadily, 2 m/s faster than some air above."""
    low = wind_m_s[:, HEIGHTS_M <= 1500]
    nose = first_height_m(_above(low) < low)
    slowest_above = np.where(HEIGHTS_M[: low.shape[1]] > nose[:, None], low, np.inf).min(axis=1)
    return np.where((nose > 0) & (at(wind_m_s, nose) - slowest_above >= 2), nose, np.nan)


def _above(values: Array) -> Array:
    return np.column_stack([values[:, 1:], np.full(len(values), np.nan)])


def _gradient_above(values: Array) -> Array:
    return np.round((_above(values) - values) / STEP_M, 9)


# The depth that a stable or neutral layer settles to, from its surface scales.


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
