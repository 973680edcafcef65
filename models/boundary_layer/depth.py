"""The depth of the boundary layer, by several methods."""

import numpy as np

from sondecast.models import richardson, scales
from sondecast.models.column import Column
from sondecast.models.constants import GRAVITY
from sondecast.models.segments import Array

DEEPEST_M = 6000.0
_LEAST_CORIOLIS_PER_S = 5e-5  # that of 20° latitude: nearer the equator, rotation is not what limits the depth


def bulk_richardson(column: Column, ground_m: Array, base_m: Array, u_star_m_s: Array, excess_k: Array) -> Array:
    """Where the Richardson number from `base_m` up reaches 0.25 (Vogelezang and Holtslag 1996)."""
    every = np.arange(column.segments.count)
    gap = column.max_gap_m
    base = np.maximum(ground_m + base_m, np.maximum(column.winds.lowest, column.temperatures.lowest))
    theta = column.temperatures.locate(every, base, max_gap=gap)(column.theta_v_k) + excess_k
    at_base = column.winds.locate(every, base, max_gap=gap)

    z = column.height_m - base[column.segments.owner]
    rows = np.flatnonzero((z > 0) & (z < DEEPEST_M))
    above = column.segments.select(rows)
    z, owner = z[rows], above.owner
    shear = (column.u_m_s[rows] - at_base(column.u_m_s)[owner]) ** 2
    shear += (column.v_m_s[rows] - at_base(column.v_m_s)[owner]) ** 2
    buoyancy = GRAVITY * (column.theta_v_k[rows] / theta[owner] - 1) * z
    number = buoyancy / np.maximum(shear + 100 * u_star_m_s[owner] ** 2, 0.1)
    unbroken = above.cumsum(np.isnan(number) + (z - np.nan_to_num(above.before(z)) > gap) * 1.0) == 0
    return above.crossing(z, np.where(unbroken, number, np.nan), richardson.ONSET, origin=0) + base - ground_m


def nieuwstadt(u_star_m_s: Array, inverse_obukhov_per_m: Array, latitude: Array) -> Array:
    """The steady depth of a stable layer, which tends to 0.3 u*/f at neutral (Nieuwstadt 1981)."""
    ekman = u_star_m_s / np.fmax(np.abs(scales.coriolis_per_s(np.nan_to_num(latitude, nan=45))), _LEAST_CORIOLIS_PER_S)
    zi_m: Array = 0.6 * ekman / (1 + np.sqrt(1 + 2.28 * ekman * np.maximum(inverse_obukhov_per_m, 0)))
    return zi_m
