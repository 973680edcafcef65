"""Stretches of wind that swing to and fro, as they do when a sonde's wind-finding fails."""

import numpy as np

from sondecast.ingest.quality.limits import Limits
from sondecast.ingest.quality.record import Columns, QcFlags
from sondecast.models import wind
from sondecast.models.segments import Interpolator, Segments

_STEP_M = 300.0
_STEPS = 10


def remove_erratic_winds(segments: Segments, columns: Columns, limits: Limits, record: QcFlags) -> None:
    """Drop the winds of any 3 km over which the hodograph doubles back on itself by more than the limit."""
    z, u, v = columns["height_m"], columns["u_m_s"], columns["v_m_s"]
    axis = Interpolator(segments, z, ~np.isnan(u))
    steps = Segments.from_sizes(np.nan_to_num((axis.highest - axis.lowest) // _STEP_M + 1).astype(np.int64))
    at = axis.locate(steps.sounding_index, axis.lowest[steps.sounding_index] + _STEP_M * steps.position)
    east, north = at(u), at(v)
    path = steps.cumsum(wind.speed(east - steps.before(east), north - steps.before(north)))
    top = np.flatnonzero(steps.position >= _STEPS)
    base = top - _STEPS
    swing = path[top] - path[base] - wind.speed(east[top] - east[base], north[top] - north[base])
    wild = swing > limits.wind_swing_m_s
    edges = np.bincount(at.above[base[wild]], minlength=len(z) + 1)
    edges -= np.bincount(at.below[top[wild]] + 1, minlength=len(z) + 1)
    record.blank("erratic_wind", segments, (np.cumsum(edges)[:-1] > 0) & ~np.isnan(u), u, v)
