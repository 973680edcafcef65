"""Find the hazards to take-off and landing: low-level wind shear, and the roughest air below 1000 ft."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sondecast.models import wind
from sondecast.models.arrays import Array, Index
from sondecast.models.column import Column
from sondecast.models.constants import FOOT, KNOT, NEAR_GROUND_M
from sondecast.models.results import UNKNOWN
from sondecast.models.segments import Segments, take_or_nan

_Values = Mapping[str, NDArray[Any]]

SHEAR_ALERT_KT = 30.0
_SHEAR_TOP_M = 2000 * FOOT
_WIDEST_GAP_M = 1000.0

# Dissipation grows without bound toward the ground, but in eddies that become too small to move an aircraft.
_EDR_BASE_M = 100.0
_EDR_TOP_M = 1000 * FOOT
_DEEPEST_SLAB_M = 350.0  # 1000 ft of pressure altitude in the hottest air


def wind_shear(column: Column, ground_m: Array) -> dict[str, NDArray[Any]]:
    """Return the greatest vector difference from the surface wind within 2000 ft, its level, and the wind there.

    Any wind can raise the alert. To rule it out, the winds must reach 2000 ft and include one inside the layer,
    because a low-level jet could lie between the surface wind and the next.
    """
    axis = column.winds
    above_ground = axis.x - ground_m[axis.segments.sounding_index]
    inside = above_ground <= _SHEAR_TOP_M
    reported, rows = axis.segments.select(inside), axis.rows[inside]

    # Each sounding's winds are followed by the wind at 2000 ft, which is NaN where it is unknown.
    every, ends = np.arange(reported.count), reported.offsets[1:]
    top = axis.locate(every, ground_m + _SHEAR_TOP_M, max_gap=_WIDEST_GAP_M)
    segments = Segments.from_sizes(reported.sizes + 1)
    z = np.insert(above_ground[inside], ends, _SHEAR_TOP_M)
    u, v = (np.insert(values[rows], ends, top(values)) for values in (column.u_m_s, column.v_m_s))

    surface = segments.first(z <= NEAR_GROUND_M)[segments.sounding_index]
    difference_kt = wind.speed(u - take_or_nan(u, surface), v - take_or_nan(v, surface)) / KNOT
    greatest_kt = segments.max(difference_kt)
    covered = ~np.isnan(difference_kt[segments.is_last])
    resolved = reported.count_true(above_ground[inside] > NEAR_GROUND_M) > 0
    # Rounded, so that equal winds tie and a reported difference of exactly 30 kt counts.
    rounded_kt, peak_kt = np.round(difference_kt, 2), np.round(greatest_kt, 2)
    alert = peak_kt >= SHEAR_ALERT_KT
    known = alert | (covered & resolved)
    row = np.where(known, segments.first((rounded_kt == peak_kt[segments.sounding_index]) & ~segments.is_first), -1)
    top_ft = 100 * np.maximum(np.rint(take_or_nan(z, row) / (100 * FOOT)), 1)
    u_top, v_top = take_or_nan(u, row), take_or_nan(v, row)
    return {
        "low_level_shear_kt": np.where(covered, greatest_kt, np.nan),
        "low_level_shear_alert": np.where(known, alert, UNKNOWN),
        "low_level_shear_top_ft": np.where(row >= 0, top_ft, UNKNOWN),
        "low_level_shear_wind_direction_deg": wind.direction_deg(u_top, v_top),
        "low_level_shear_wind_kt": wind.speed(u_top, v_top) / KNOT,
    }


def roughest_air(
    profile_sounding: Index, profile: _Values, slab_sounding: Index, slabs: _Values, ground_m: Array
) -> dict[str, Array]:
    """Return the highest EDR from 100 m to 1000 ft above ground, and its height.

    It comes from `low_level_profiles` or from the lowest flight level, which reaches into this layer. It is unknown
    without a profile, or if the sounding ends below the top of the layer.
    """
    heights, z = Segments(profile_sounding, len(ground_m)), profile["z_m"]
    edr = np.where(z >= _EDR_BASE_M, profile["edr"], np.nan)
    profile_edr = heights.max(edr)
    profile_m = take_or_nan(z, heights.first(edr == profile_edr[profile_sounding]))

    base_m = slabs["bottom_m"] - ground_m[slab_sounding]
    lowest = Segments(slab_sounding, len(ground_m)).first(base_m <= _DEEPEST_SLAB_M)
    slab_edr = take_or_nan(slabs["edr"], lowest)
    slab_m = np.clip(take_or_nan(base_m, lowest), _EDR_BASE_M, _EDR_TOP_M)

    # An extrapolation above zi cannot see a jet, so it must not tell a pilot that the air is smooth.
    unseen = heights.count_true(profile["above_zi"] & profile["extrapolated"]) > 0
    highest = np.where(np.isnan(profile_edr) | unseen, np.nan, np.fmax(profile_edr, slab_edr))
    height_m = np.select([highest == profile_edr, highest == slab_edr], [profile_m, slab_m], np.nan)
    return {"low_level_edr": highest, "low_level_edr_height_m": height_m}
