"""Find the phases of a sonde's flight: the wait on the ground, the ascent, the burst and the descent.

`_find_phases` is the only burst detector. Tables use it through `in_flight`, and BUFR and netCDF through `main_phase`.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sondecast.models import thermo
from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.segments import Segments

Levels = dict[str, Array]

_MIN_ROWS = 12  # fewer rows of a table may look like a flight by chance
_ALOFT_M = 30.0
_STILL_M = 1.5
_WAITING_ROWS = 5
_FALLING_ROWS = 3
_MIN_DESCENT_M = 100.0
_SEA_M = 30.0  # a dropsonde's last report is up to a second or two above the water
_CLIMB_M = 200.0  # the rate of climb is measured over this depth

_OVERLAP_ROWS = 5
_MOST_RUNS = 10
_DENSE_M = 100.0
# Significant levels reproduce an ascent to about these differences.
_OTHER_AIR = (("temperature_k", 1.0), ("potential_temperature_k", 1.5), ("wind_speed_m_s", 3.0), ("u_m_s", 3.0))

LONG_WAIT_S = 60.0
SECOND_ASCENT = "the heights start over with other values: add a column that tells the ascents apart, such as time"


class _Phases(NamedTuple):
    top: int  # the row of the burst, or of the release from an aircraft
    climbs: bool  # the rows up to the top are an ascent
    falls: bool  # the rows from the top are a descent
    mainly_descent: bool


def approximate_height_m(height_m: Array, pressure_hpa: Array) -> Array:
    """Return the height or the pressure altitude, whichever more rows have. A mixture of the two would zigzag."""
    pressure_hpa = np.where((pressure_hpa > 0.1) & (pressure_hpa < 1100), pressure_hpa, np.nan)
    height_m = np.where((height_m > -1000) & (height_m < 60_000), height_m, np.nan)
    if np.isnan(height_m).sum() <= np.isnan(pressure_hpa).sum():
        return height_m
    return thermo.pressure_altitude_m(pressure_hpa)


def in_flight(sizes: Index, height_m: Array, pressure_hpa: Array | None = None) -> Mask:
    """Return which rows to keep, for soundings of `sizes` rows in time order.

    The wait on the ground and the fall after burst are dropped. A flight that is mainly a descent keeps only its
    descent. Rows that are not in flight order, such as mandatory levels followed by significant levels, are all kept.
    A GPS height wanders while the sonde waits, so the pressure is asked too when the climb starts.
    """
    segments = Segments.from_sizes(sizes)
    step = height_m - segments.previous(height_m)
    steady = np.maximum(segments.count_true(step > _STILL_M), segments.count_true(step < -_STILL_M))
    blank = np.full(len(height_m), np.nan)
    barometric_m = blank if pressure_hpa is None else approximate_height_m(blank, pressure_hpa)
    keep = np.ones(len(height_m), dtype=bool)
    placed = segments.count_true(~np.isnan(height_m))
    for at in np.flatnonzero((placed >= _MIN_ROWS) & (placed - steady > _FALLING_ROWS)):
        rows = slice(segments.offsets[at], segments.offsets[at + 1])
        keep[rows] = _airborne_rows(height_m[rows], barometric_m[rows])
    return keep


def second_ascent_rows(sizes: Index, height_m: Array, levels: Levels) -> Index:
    """Return the row at which each sounding's heights start over with other weather, or −1 if they do not.

    Heights also start over where significant levels follow mandatory ones, but those lie on the same profile.
    """
    segments = Segments.from_sizes(sizes)
    lowest, highest = (end(height_m)[segments.sounding_index] for end in (segments.min, segments.max))
    high = height_m > lowest + 0.4 * (highest - lowest)
    rows = np.flatnonzero(high | (height_m < lowest + 0.2 * (highest - lowest)))
    ends, is_high = segments.select(rows), high[rows].astype(float)
    change = is_high - ends.previous(is_high)
    upward = ends.count_true(change > 0) >= ends.count_true(change < 0)
    # A list that runs upward starts over when it is low again, and one that runs downward when it is high again.
    onward = change * np.where(upward, 1, -1)[ends.sounding_index]
    found = np.full(len(sizes), -1)
    for at in np.flatnonzero(ends.count_true(onward > 0) > 1):
        part = slice(ends.offsets[at], ends.offsets[at + 1])
        starts = [segments.offsets[at], *rows[part][onward[part] < 0], segments.offsets[at + 1]]
        runs = [slice(start, end) for start, end in pairwise(starts) if end - start >= _OVERLAP_ROWS]
        for one, other in pairwise(runs[:_MOST_RUNS]):
            if any(_differ(height_m, levels[name], one, other, limit) for name, limit in _OTHER_AIR if name in levels):
                found[at] = other.start
                break
    return found


def _differ(height_m: Array, values: Array, one: slice, other: slice, limit: float) -> bool:
    """Return whether two runs of rows differ by more than two lists of one ascent can, at the heights they share."""
    profiles = []
    for run in (one, other):
        known = ~np.isnan(height_m[run] + values[run])
        z, first = np.unique(height_m[run][known], return_index=True)
        if len(z) < _OVERLAP_ROWS:
            return False
        profiles.append((float(np.median(np.diff(z))), z, values[run][known][first]))
    (step_m, z, fine), (coarse_step_m, coarse_z, coarse) = sorted(profiles, key=lambda profile: profile[0])
    shared = (coarse_z >= z[0]) & (coarse_z <= z[-1])
    if min(shared.sum(), ((z >= coarse_z[0]) & (z <= coarse_z[-1])).sum()) < _OVERLAP_ROWS:
        return False
    difference = np.median(np.abs(np.interp(coarse_z[shared], z, fine) - coarse[shared]))
    # Nothing is lost to interpolation if both runs are dense, or have the same levels.
    exact = coarse_step_m < _DENSE_M or np.isin(coarse_z, z).mean() > 0.8
    return bool(difference > limit * (0.2 if exact else 1 + step_m / 500))


def descent_header(levels: Levels, *, landed: bool, ground_m: float = np.nan) -> dict[str, Any]:
    """Return the header entries of a descent. If the source says that it `landed`, mark its surface in `levels`."""
    measured = [values for name, values in levels.items() if name not in ("height_m", "pressure_hpa", "surface")]
    has_data = np.isfinite(measured).any(axis=0)
    height = np.where(has_data, levels.get("height_m", np.nan), np.nan)
    if not np.isfinite(height).any():
        return {"elevation_m": ground_m, "starts_aloft": not landed}
    lowest = int(np.nanargmin(height))
    surface = levels.setdefault("surface", np.full(len(height), np.nan))
    if landed and not (surface == 1).any() and not height[lowest] > ground_m + _SEA_M:
        surface[lowest] = 1
    if np.isnan(ground_m) and not landed and height[lowest] > _SEA_M:
        return {"elevation_m": ground_m, "starts_aloft": True}
    if np.isnan(ground_m):
        # A surface report may have only a pressure. Its height is then computed later.
        on_land = landed and height[lowest] > _SEA_M
        ground_m = float(np.fmin.reduce(height[surface == 1], initial=np.nan)) if on_land else 0.0
    at_sea = ground_m == 0 and (abs(height[lowest]) <= _SEA_M or (surface == 1).any())
    return {"elevation_m": ground_m, "surface_type": "water" if at_sea else ""}


def main_phase(height_m: Array, time: Array) -> tuple[Mask, bool]:
    """Return which levels of one flight to keep, and whether they are a descent. `time` may have any unit."""
    keep = np.ones(len(time), dtype=bool)
    rows = np.flatnonzero(np.isfinite(height_m + time))
    rows = rows[np.argsort(time[rows], kind="stable")]
    if len(np.unique(time[rows])) < max(2, len(rows) / 2):
        return keep, False
    phases = _find_phases(height_m[rows])
    if phases.climbs and phases.falls:
        top_time = time[rows[phases.top]]
        keep = ~(time < top_time) if phases.mainly_descent else ~(time > top_time)
    return keep, phases.falls and phases.mainly_descent


def wait_s(height_m: Array, pressure_hpa: Array, seconds: Array) -> float:
    """Return the time from the first record of an ascent to the start of its climb."""
    rows = np.flatnonzero(~np.isnan(seconds))
    if len(rows) < _MIN_ROWS:
        return 0.0
    rows = rows[np.argsort(seconds[rows], kind="stable")]
    barometric_m = approximate_height_m(np.full(len(rows), np.nan), pressure_hpa[rows])
    return float(seconds[rows[_start_of_climb(height_m[rows], barometric_m)]] - seconds[rows[0]])


def _airborne_rows(height_m: Array, barometric_m: Array) -> Mask:
    rows = np.flatnonzero(~np.isnan(height_m))
    z = height_m[rows]
    phases = _find_phases(z)
    first, last = 0, len(z) - 1
    if phases.mainly_descent and phases.falls:
        first, last = phases.top if phases.climbs else first, last - _launch_row(z[::-1])
    elif phases.climbs and not phases.mainly_descent:
        first, last = _launch_row(z), phases.top if phases.falls else last
        start = _start_of_climb(z, barometric_m[rows])
        first = start if first + _WAITING_ROWS < start < last else first
    position = np.arange(len(height_m))
    keep: Mask = ((position >= rows[first]) | (first == 0)) & ((position <= rows[last]) | (last == len(z) - 1))
    return keep


def _find_phases(z: Array) -> _Phases:
    """Find the top of a flight, and what the sonde did before and after it, from heights in time order."""
    # A running median keeps a wrong height from being taken for the burst. A short record has no rows to spare.
    reach = 2 if len(z) > 20 else 1 if len(z) >= _MIN_ROWS else 0
    smooth = np.median(sliding_window_view(np.pad(z, reach, "reflect"), 2 * reach + 1), axis=1)
    start = max(int(np.argmax(smooth)) - reach, 0)
    top = start + int(np.argmax(z[start : start + 2 * reach + 1]))
    rise, fall = smooth.max() - smooth[: top + 1].min(), smooth.max() - smooth[top:].min()
    mainly_descent = bool(fall > 2 * rise and fall >= _MIN_DESCENT_M)
    return _Phases(top, _climbs(smooth[: top + 1]), _climbs(smooth[top:][::-1]), mainly_descent)


def _climbs(z: Array) -> bool:
    """Return whether heights mostly rise. A balloon may sink for a while, but a jump down starts a new list."""
    # Steps at the very bottom do not count, because a sonde on the ground reports noise.
    steps = np.diff(z)[np.maximum(z[:-1], z[1:]) > z.min() + 0.01 * np.ptp(z)]
    up, down = (steps > 0).sum(), (steps < 0).sum()
    return bool(up > down and -steps.min() < 0.1 * np.ptp(z))


def _launch_row(z: Array) -> int:
    """Return the last row on the ground, or 0 if the sonde did not wait there."""
    ground = np.median(z[:_WAITING_ROWS])
    aloft = int(np.argmax(z > ground + _ALOFT_M))
    waiting = np.flatnonzero(z[:aloft] <= ground + _STILL_M)
    return int(waiting[-1]) if len(waiting) > _WAITING_ROWS else 0


def _start_of_climb(height_m: Array, barometric_m: Array) -> int:
    """Return the last row before the steady climb, or 0. This finds the end of a wait in which the height wanders."""
    z = barometric_m if np.isfinite(barometric_m).mean() > 0.5 else height_m
    rows = np.flatnonzero(~np.isnan(z))
    if len(rows) < _MIN_ROWS:
        return 0
    z = z[rows]
    ground = np.median(z[:_WAITING_ROWS])
    high = int(np.argmax(z > ground + 2 * _CLIMB_M))
    if high <= _WAITING_ROWS:
        return 0
    low = int(np.flatnonzero(z[:high] <= ground + _CLIMB_M)[-1])
    climb_per_row = (z[high] - z[low]) / (high - low)
    # Up to the launch the sonde falls behind a line that rises at a quarter of that rate. Afterwards it gains on it.
    start = int(np.argmax(climb_per_row / 4 * np.arange(low + 1) - z[: low + 1]))
    # Levels that are merely close together near the ground, as in a model, rise at every step.
    waits = (np.diff(z[: start + 1]) <= 0).sum() >= _WAITING_ROWS
    wander_m = ground - z[: start + 1].min()
    return int(rows[start]) if waits and z[start] < ground + _ALOFT_M + wander_m else 0
