"""The rows of a logged flight that are its profile."""

import numpy as np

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
