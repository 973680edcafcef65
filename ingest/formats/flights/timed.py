"""What the path of one sonde says: where its ascent ends, and whether a dropped one came down."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sondecast.models import thermo
from sondecast.models.arrays import Array, Mask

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
