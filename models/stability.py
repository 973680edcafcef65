"""Static stability of the layers of a sounding, and the stability regime of a boundary layer.

A plain number is in the unit that ends its parameter's name. A pint quantity is converted to that unit, or refused
with a ValueError. Results are plain numbers or arrays, with NaN where an input is missing or masked.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sondecast.models.arrays import Array, Index, Mask, converts_units, floats
from sondecast.models.errors import SondecastError
from sondecast.models.results import NEUTRAL, STABILITIES, STABLE, UNKNOWN, UNSTABLE
from sondecast.models.segments import Segments

__all__ = ["static"]

_NEUTRAL_LENGTH_M = 500.0
_ADIABATIC_K_M = 0.0005
_BUOYANT_K = 0.2  # temperatures are reported to 0.1 K, so a smaller difference may be only rounding
_STABILITY_NAMES = np.array([*STABILITIES, "unknown"])  # UNKNOWN is -1, so it picks the last name


@converts_units
def static(
    height_m: ArrayLike, theta_v_k: ArrayLike, *, from_ground: bool = True, tolerance_k: float = _BUOYANT_K
) -> NDArray[np.str_]:
    """Classify the static stability of each layer between neighbouring levels.

    The method is nonlocal: a layer is unstable if a buoyant parcel from any level would cross it, whatever its own
    lapse rate is.

    Parameters
    ----------
    height_m : array_like
        Heights of the levels [m], in rising or falling order.
    theta_v_k : array_like
        Virtual potential temperature [K].
    from_ground : bool, default True
        Whether the lowest level is the surface.
    tolerance_k : float, default 0.2
        A parcel moves only if it is buoyant by more than this [K].

    Returns
    -------
    ndarray of str
        "stable", "neutral", "unstable" or "unknown" for each layer, in the order of the levels.

    References
    ----------
    Stull 1988, sec. 5.5.1.

    Examples
    --------
    >>> static([0, 100, 500, 1000], [302, 300, 300, 306]).tolist()
    ['unstable', 'unstable', 'stable']
    """
    z, theta_v = floats(height_m), floats(theta_v_k)
    if z.ndim != 1 or z.shape != theta_v.shape:
        raise SondecastError(f"height_m has shape {z.shape} and theta_v_k {theta_v.shape}. Give lists of equal length.")
    upward = slice(None, None, -1 if len(z) and z[0] > z[-1] else 1)
    z, theta_v = z[upward], np.where(np.isfinite(theta_v), theta_v, np.nan)[upward]
    if not (np.isfinite(z).all() and (np.diff(z) > 0).all()):
        raise SondecastError("height_m has a missing, repeated or misplaced level. Give the heights in order.")
    segments = Segments.from_sizes(np.array([len(z)]))
    codes = nonlocal_static(segments, z, theta_v, from_ground=from_ground, tolerance_k=tolerance_k)
    return _STABILITY_NAMES[codes[1:][upward]]


def nonlocal_static(
    segments: Segments,
    height_m: Array,
    theta_v_k: Array,
    *,
    measured: Mask | bool = True,
    from_ground: Mask | bool = True,
    tolerance_k: float = _BUOYANT_K,
) -> Index:
    """Return the index into STABILITIES of the layer below each level, by moving parcels (Stull 1988, sec. 5.5.1).

    A layer is unstable if a parcel from below would rise through its middle, or one from above would sink through it.
    Otherwise it is stable, or neutral if it is adiabatic. Adiabatic layers that reach the end of the data, or a layer
    that is not `measured`, are unknown: air that the sounding did not see may drive convection through them.
    """
    warmest_below = segments.previous(segments.running_max(theta_v_k))
    coldest_above = segments.remaining_min(theta_v_k)
    bottom = segments.previous(theta_v_k)
    gradient = (theta_v_k - bottom) / (height_m - segments.previous(height_m))
    middle = (theta_v_k + bottom) / 2
    buoyancy = np.maximum(np.maximum(warmest_below - middle, middle - coldest_above), bottom - theta_v_k)
    crossed = buoyancy > tolerance_k + 1e-9  # rounding must not decide a step that equals the tolerance
    no_data = np.isnan(gradient) | np.logical_not(measured)
    codes = np.select([no_data, crossed, gradient <= _ADIABATIC_K_M], [UNKNOWN, UNSTABLE, NEUTRAL], STABLE)

    ground = segments.is_first & np.broadcast_to(from_ground, segments.count)[segments.sounding_index]
    neutral = codes == NEUTRAL
    open_ended = neutral & (np.roll(no_data & ~ground, 1) | np.roll(no_data, -1))
    stretches = segments.runs(neutral != np.roll(neutral, 1))
    return np.where(stretches.count_true(open_ended)[stretches.sounding_index] > 0, UNKNOWN, codes)


def regime(zi_m: Array, inverse_obukhov_per_m: Array) -> Index:
    """Return the index into STABILITIES of each boundary layer. It is neutral if |L| exceeds both zi and 500 m."""
    ratio = np.fmax(zi_m, _NEUTRAL_LENGTH_M) * inverse_obukhov_per_m
    return np.select([ratio >= 1, ratio <= -1, np.abs(ratio) < 1], [STABLE, UNSTABLE, NEUTRAL], UNKNOWN)
