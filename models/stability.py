"""Static stability."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sondecast.models.arrays import Array, Index, Mask, converts_units, floats
from sondecast.models.errors import SondecastError
from sondecast.models.results import NEUTRAL, STABILITIES, STABLE, UNKNOWN, UNSTABLE
from sondecast.models.segments import Segments

_NEUTRAL_LENGTH_M = 500.0


def regime(zi_m: Array, inverse_obukhov_per_m: Array) -> Index:
    """Neutral while buoyancy matters less than shear throughout the layer, and in the lowest 500 m."""
    ratio = np.fmax(zi_m, _NEUTRAL_LENGTH_M) * inverse_obukhov_per_m
    return np.select([ratio >= 1, ratio <= -1, np.abs(ratio) < 1], [STABLE, UNSTABLE, NEUTRAL], UNKNOWN)


__all__ = ["static"]

_ADIABATIC_K_M = 0.0005
_BUOYANT_K = 0.2  # two steps of a reported temperature; less is rounding
_WORDS = np.array([*STABILITIES, "unknown"])  # the last is at index UNKNOWN


@converts_units
def static(
    height_m: ArrayLike, theta_v_k: ArrayLike, *, from_ground: bool = True, tolerance_k: float = _BUOYANT_K
) -> NDArray[np.str_]:
    """`stable`, `neutral`, `unstable` or `unknown` for each layer between neighbouring levels, in the order given.

    The judgement is nonlocal (Stull 1988, sec. 5.5.1). `from_ground` says that the lowest level is the surface, and a
    parcel moves only if it is buoyant by more than `tolerance_k`.
    """
    z, theta_v = floats(height_m), floats(theta_v_k)
    if z.ndim != 1 or z.shape != theta_v.shape:
        raise SondecastError(f"height_m has shape {z.shape} and theta_v_k {theta_v.shape}. Give two equal lists.")
    upward = slice(None, None, -1 if len(z) and z[0] > z[-1] else 1)
    z, theta_v = z[upward], np.where(np.isfinite(theta_v), theta_v, np.nan)[upward]
    if not (np.isfinite(z).all() and (np.diff(z) > 0).all()):
        raise SondecastError("height_m has a missing, repeated or misplaced level. Give the heights in order.")
    segments = Segments.from_sizes(np.array([len(z)]))
    codes = nonlocal_static(segments, z, theta_v, from_ground=from_ground, tolerance_k=tolerance_k)
    return _WORDS[codes[1:][upward]]


def nonlocal_static(
    segments: Segments,
    height_m: Array,
    theta_v_k: Array,
    *,
    measured: Mask | bool = True,
    from_ground: Mask | bool = True,
    tolerance_k: float = _BUOYANT_K,
) -> Index:
    """The code of the stability of the layer beneath each level, by moving parcels (Stull 1988, sec. 5.5.1).

    A layer is unstable if a parcel from below would rise through its middle, or one from above sink through it,
    whatever its own lapse rate. Otherwise it is stable, or neutral if adiabatic. But an adiabatic stretch that runs
    into the end of the data, or a layer that is not `measured`, is unknown: convection may be driven from beyond.
    """
    warmest_below = segments.previous(segments.running_max(theta_v_k))
    coldest_above = segments.remaining_min(theta_v_k)
    bottom = segments.previous(theta_v_k)
    gradient = (theta_v_k - bottom) / (height_m - segments.previous(height_m))
    middle = (theta_v_k + bottom) / 2
    buoyancy = np.maximum(np.maximum(warmest_below - middle, middle - coldest_above), bottom - theta_v_k)
    crossed = buoyancy > tolerance_k + 1e-9  # so that a step of just the tolerance does not hang on binary rounding
    unseen = np.isnan(gradient) | np.logical_not(measured)
    codes = np.select([unseen, crossed, gradient <= _ADIABATIC_K_M], [UNKNOWN, UNSTABLE, NEUTRAL], STABLE)

    ground = segments.is_first & np.broadcast_to(from_ground, segments.count)[segments.sounding_index]
    neutral = codes == NEUTRAL
    open_ended = neutral & (np.roll(unseen & ~ground, 1) | np.roll(unseen, -1))
    stretches = segments.runs(neutral != np.roll(neutral, 1))
    return np.where(stretches.count_true(open_ended)[stretches.sounding_index] > 0, UNKNOWN, codes)
