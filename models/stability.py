"""Static stability."""

import numpy as np

from sondecast.models.columns import NEUTRAL, STABLE, UNKNOWN, UNSTABLE
from sondecast.models.segments import Array, Index, Segments

_ADIABATIC_K_M = 0.0005
_BUOYANT_K = 0.2  # two steps of a reported temperature; less is rounding


def nonlocal_static(segments: Segments, height_m: Array, theta_v_k: Array) -> Index:
    """The stability of the layer beneath each level, by moving parcels (Stull 1988, sec. 5.5.1).

    A layer is unstable if a parcel from below would rise through it, or one from above sink through it, whatever its
    own lapse rate. Otherwise it is neutral if adiabatic, else stable.
    """
    warmest_below = segments.before(segments.running_max(theta_v_k))
    coldest_above = segments.remaining_min(theta_v_k)
    bottom = segments.before(theta_v_k)
    gradient = (theta_v_k - bottom) / (height_m - segments.before(height_m))
    middle = (theta_v_k + bottom) / 2
    crossed = np.maximum(warmest_below - middle, middle - coldest_above) > _BUOYANT_K
    crossed |= bottom - theta_v_k > _BUOYANT_K
    return np.select([np.isnan(gradient), crossed, gradient <= _ADIABATIC_K_M], [UNKNOWN, UNSTABLE, NEUTRAL], STABLE)
