"""Compute the `layers` table: the layers between a sounding's own levels, as in Table 5-1 of Stull 1988."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sondecast.models import richardson, stability, wind
from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.cat import rules
from sondecast.models.column import Column
from sondecast.models.results import UNKNOWN
from sondecast.models.science import Science
from sondecast.models.segments import Weights

_AT_GROUND_M = 10.0  # a profile that starts this low would show a superadiabatic surface layer


def layers(
    column: Column, has_pressure: Mask, science: Science, ground_m: Array | None = None
) -> tuple[Index, dict[str, NDArray[Any]]]:
    """Return each layer's sounding and the columns of `layers`. By default the lowest level is the ground."""
    top = np.flatnonzero(~column.segments.is_first)
    bottom, sounding_index = top - 1, column.segments.sounding_index[top]
    z, theta_v, u, v = column.height_m, column.theta_v_k, column.u_m_s, column.v_m_s
    depth, middle = z[top] - z[bottom], (z[top] + z[bottom]) / 2

    winds = column.winds.locate_above(bottom, sounding_index, middle, max_gap=column.max_gap_m)
    temperatures = column.temperatures.locate_above(bottom, sounding_index, middle, max_gap=column.max_gap_m)
    delta_wind = np.where(np.isnan(winds.gap), np.nan, wind.speed(u[top] - u[bottom], v[top] - v[bottom]))
    delta_theta = np.where(np.isnan(temperatures.gap), np.nan, theta_v[top] - theta_v[bottom])
    bulk = richardson.bulk((theta_v[top] + theta_v[bottom]) / 2, delta_theta, depth, delta_wind)
    speed = wind.speed(u, v)
    fastest = np.maximum(speed[winds.below], speed[winds.above])
    measured = np.zeros(len(z), dtype=bool)
    measured[top] = ~np.isnan(delta_theta)
    from_ground = True if ground_m is None else ~(column.segments.min(z) - ground_m > _AT_GROUND_M)
    static = stability.nonlocal_static(column.segments, z, theta_v, measured=measured, from_ground=from_ground)

    return sounding_index, {
        "bottom_m": z[bottom],
        "top_m": z[top],
        "pressure_hpa": np.where(has_pressure[sounding_index], column.pressure_hpa[top], np.nan),
        "temperature_k": column.temperature_k[top],
        "dewpoint_k": column.dewpoint_k[top],
        "theta_v_k": theta_v[top],
        "wind_direction_deg": wind.direction_deg(u[top], v[top]),
        "wind_speed_m_s": speed[top],
        "theta_v_gradient_k_m": delta_theta / depth,
        "shear_per_s": delta_wind / depth,
        "bulk_richardson": bulk,
        "static_stability": static[top],
        "dynamic_state": richardson.dynamic_state(bulk),
        **rules.columns(
            bulk, _enclosing_shear(column, sounding_index, winds, science.cat.shear_depth_m), fastest, science.cat
        ),
        "ellrod_ti1_per_s2": delta_wind / depth * winds(column.deformation_per_s),
        "coarse": np.where(np.isnan(winds.gap), UNKNOWN, winds.gap > science.grid.coarse_m),
    }


def _enclosing_shear(column: Column, sounding_index: Index, winds: Weights, least_depth_m: float) -> Array:
    """Return the shear between the wind levels that enclose each layer, over at least `least_depth_m`.

    A thinner span is widened about its middle. At the end of the wind reports, or at a gap, it is moved inward.
    """
    axis = column.winds
    stretches = axis.segments.runs(axis.x - axis.segments.previous(axis.x) > column.max_gap_m)
    floor, ceiling = np.full((2, len(column.height_m) + 1), np.nan)
    floor[axis.rows], ceiling[axis.rows] = (
        stretches.min(axis.x)[stretches.sounding_index],
        stretches.max(axis.x)[stretches.sounding_index],
    )
    # Successive layers between the same two wind levels have the same shear.
    fresh = (np.diff(winds.below, prepend=-2) != 0) | (np.diff(winds.above, prepend=-2) != 0)
    sounding_index, base, gap = sounding_index[fresh], winds.below[fresh], winds.gap[fresh]
    floor, ceiling = floor[base], ceiling[base]

    depth = np.minimum(np.maximum(gap, least_depth_m), ceiling - floor)
    low = np.clip(column.height_m[base] + (gap - depth) / 2, floor, ceiling - depth)
    below, above = axis.locate(sounding_index, low), axis.locate(sounding_index, low + depth)
    change = wind.speed(above(column.u_m_s) - below(column.u_m_s), above(column.v_m_s) - below(column.v_m_s))
    shear: Array = (change / depth)[np.cumsum(fresh) - 1]
    return shear
