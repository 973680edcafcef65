"""The rows of a logged flight that are its profile."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sondecast.models import thermo
from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.segments import Segments

_FEWEST_ROWS = 12  # fewer may be in order by chance
_ALOFT_M = 30.0
_STILL_M = 1.5
_WAITING_ROWS = 5
_FALLING_ROWS = 3


def rough_height_m(height_m: Array, pressure_hpa: Array) -> Array:
    """Whichever of height and pressure altitude more rows have."""
    pressure_hpa = np.where((pressure_hpa > 0.1) & (pressure_hpa < 1100), pressure_hpa, np.nan)
    height_m = np.where((height_m > -1000) & (height_m < 60_000), height_m, np.nan)
    if np.isnan(height_m).sum() <= np.isnan(pressure_hpa).sum():
        return height_m
    return thermo.pressure_altitude_m(pressure_hpa)


def in_flight(sizes: Index, height_m: Array) -> Mask:
    """False for the wait on the ground and for the fall after burst. A flight that is mainly a descent keeps that.

    Rows that do not trace a flight, such as mandatory levels followed by significant ones, are all kept.
    """
    segments = Segments.from_sizes(sizes)
    step = height_m - segments.previous(height_m)
    steady = np.maximum(segments.count_true(step > _STILL_M), segments.count_true(step < -_STILL_M))
    keep = np.ones(len(height_m), dtype=bool)
    placed = segments.count_true(~np.isnan(height_m))
    for at in np.flatnonzero((placed >= _FEWEST_ROWS) & (placed - steady > _FALLING_ROWS)):
        rows = slice(segments.offsets[at], segments.offsets[at + 1])
        keep[rows] = _profile(height_m[rows])
    return keep


def _profile(height_m: Array) -> Mask:
    rows = np.flatnonzero(~np.isnan(height_m))
    z = height_m[rows]
    # The median of three, so that one wild height is not taken for the burst.
    smooth = np.concatenate([z[:1], np.median([z[:-2], z[1:-1], z[2:]], axis=0), z[-1:]])
    near = max(int(np.argmax(smooth)) - 1, 0)
    top = near + int(np.argmax(z[near : near + 3]))
    first, last = 0, len(z) - 1
    rise, fall = z[top] - smooth[: top + 1].min(), z[top] - smooth[top:].min()
    if rise >= fall / 2:
        if _climbs(smooth[: top + 1]):
            first = _launch(z)
            last = top if _climbs(smooth[top:][::-1]) else last
    elif _climbs(smooth[top:][::-1]):
        last -= _launch(z[::-1])
        first = top if _climbs(smooth[: top + 1]) else first
    position = np.arange(len(height_m))
    keep: Mask = ((position >= rows[first]) | (first == 0)) & ((position <= rows[last]) | (last == len(z) - 1))
    return keep


def _climbs(z: Array) -> bool:
    steps = np.diff(z)
    setback = (np.maximum.accumulate(z) - z).max()
    return bool((steps > 0).sum() >= _FALLING_ROWS - 1 and setback < 0.1 * (z[-1] - z.min()))


def _launch(z: Array) -> int:
    """The last row on the ground, if the sonde waited there."""
    ground = np.median(z[:_WAITING_ROWS])
    aloft = int(np.argmax(z > ground + _ALOFT_M))
    waiting = np.flatnonzero(z[:aloft] <= ground + _STILL_M)
    return int(waiting[-1]) if len(waiting) > _WAITING_ROWS else 0


# What the path of one sonde says: where its ascent ends, and whether a dropped one came down.


Levels = dict[str, Array]

_SMOOTHING_LEVELS = 5
_LEG_M = 100.0  # less than this is bobbing, not a climb or a fall
_SEA_M = 30.0  # a dropsonde's last report comes from up to a second or two above the water


def rough_altitude_m(levels: Levels) -> Array:
    """From pressure or from height, whichever more levels have: a mixture would zigzag."""
    blank = np.full(len(next(iter(levels.values()))), np.nan)
    pressure, height = levels.get("pressure_hpa", blank), levels.get("height_m", blank)
    if np.count_nonzero(pressure > 0) < np.isfinite(height).sum():
        return height
    return thermo.pressure_altitude_m(np.where(pressure > 0, pressure, np.nan))


def legs(altitude_m: Array, clock: Array) -> tuple[Mask, bool]:
    """The levels up to the burst, and whether the flight is all descent, in which case every level is kept."""
    everything = np.ones(len(clock), dtype=bool)
    rows = np.flatnonzero(np.isfinite(altitude_m + clock))
    rows = rows[np.argsort(clock[rows], kind="stable")]
    if len(np.unique(clock[rows])) < max(2, len(rows) / 2):
        return everything, False
    # A running median, so that one wild value is not taken for the top.
    reach = _SMOOTHING_LEVELS // 2 if len(rows) > 4 * _SMOOTHING_LEVELS else 0
    path = np.median(sliding_window_view(np.pad(altitude_m[rows], reach, "reflect"), 2 * reach + 1), axis=1)
    top = int(np.argmax(path))
    climb, fall = path[top] - path[: top + 1].min(), path[top] - path[top:].min()
    steps = np.diff(path[top:])
    # Levels listed kind by kind jump down once and climb again, which is no fall.
    if fall < _LEG_M or (steps > 0).sum() >= (steps < 0).sum():
        return everything, False
    if climb < max(_LEG_M, 0.1 * fall):
        return everything, True
    near = rows[max(top - reach, 0) : top + reach + 1]
    return ~(clock > clock[near[np.argmax(altitude_m[near])]]), False


def landing(levels: Levels, *, landed: bool, ground_m: float = np.nan) -> dict[str, Any]:
    """The header of a descent, whose lowest level is marked as the surface if the source says that it `landed`."""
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
        # A surface report may have a pressure alone, from which its height follows later.
        on_land = landed and height[lowest] > _SEA_M
        ground_m = float(np.fmin.reduce(height[surface == 1], initial=np.nan)) if on_land else 0.0
    at_sea = ground_m == 0 and (abs(height[lowest]) <= _SEA_M or (surface == 1).any())
    return {"elevation_m": ground_m, "surface_type": "water" if at_sea else ""}
