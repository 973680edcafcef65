"""The maximum wind and low-level wind shear, as a flight briefing gives them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sondecast.models import wind
from sondecast.models.boundary_layer.weather import NEAR_GROUND_M
from sondecast.models.column import Column
from sondecast.models.constants import FOOT, KNOT
from sondecast.models.results import UNKNOWN
from sondecast.models.segments import Array, Index, take_or_nan

_JET_BASE_M, _JET_TOP_M = 5600.0, 11_750.0  # pressure altitudes just inside 500 and 200 hPa
_HIGHEST_M = 60_000 * FOOT  # higher up, the polar night jet would take the place of the one that aircraft meet
_LOW_LEVEL_M = 2000 * FOOT
_WIDEST_LOW_GAP_M = 1000.0


def flight_level(altitude_m: Array) -> Index:
    """Hundreds of feet of pressure altitude; 0 for any below that."""
    return np.where(np.isnan(altitude_m), UNKNOWN, np.maximum(np.rint(altitude_m / (100 * FOOT)), 0)).astype(np.int64)


def max_wind(column: Column, altitude_m: Array) -> dict[str, NDArray[Any]]:
    """The fastest wind up to FL600, where winds cover 500 to 200 hPa and a slower one lies above it."""
    segments, rows = column.winds.segments, column.winds.rows
    u, v, altitude, z = column.u_m_s[rows], column.v_m_s[rows], altitude_m[rows], column.winds.x
    # Rounded, so that equal speeds from different directions tie.
    speed = np.where(altitude <= _HIGHEST_M, np.round(wind.speed(u, v), 3), np.nan)
    fastest = speed == segments.max(speed)[segments.sounding_index]
    hole = (
        (segments.following(z) - z > column.max_gap_m)
        & (segments.following(altitude) > _JET_BASE_M)
        & (altitude < _JET_TOP_M)
    )
    covered = (segments.min(altitude) <= _JET_BASE_M) & (segments.max(altitude) >= _JET_TOP_M)
    next_speed = take_or_nan(segments.following(np.round(wind.speed(u, v), 3)), segments.last(fastest))
    known = covered & (segments.count_true(hole) == 0) & (next_speed < segments.max(speed))
    row = np.where(known, segments.first(fastest), -1)
    return {
        "max_wind_kt": wind.speed(take_or_nan(u, row), take_or_nan(v, row)) / KNOT,
        "max_wind_direction_deg": wind.direction_deg(take_or_nan(u, row), take_or_nan(v, row)),
        "max_wind_flight_level": flight_level(take_or_nan(altitude, row)),
    }


def low_level_shear_kt(column: Column, ground_m: Array) -> Array:
    """The greatest vector difference from the surface wind within 2000 ft of the ground."""
    axis = column.winds
    segments, z = axis.segments, axis.x - ground_m[axis.segments.sounding_index]
    u, v = column.u_m_s[axis.rows], column.v_m_s[axis.rows]
    surface = segments.first(z <= NEAR_GROUND_M)
    u0, v0 = take_or_nan(u, surface), take_or_nan(v, surface)
    beneath = np.where(
        z <= _LOW_LEVEL_M, wind.speed(u - u0[segments.sounding_index], v - v0[segments.sounding_index]), np.nan
    )
    top = axis.locate(np.arange(segments.count), ground_m + _LOW_LEVEL_M, max_gap=_WIDEST_LOW_GAP_M)
    return np.maximum(segments.max(beneath), wind.speed(top(column.u_m_s) - u0, top(column.v_m_s) - v0)) / KNOT
