"""A mixing ratio at every level, however patchy the humidity reports."""

import numpy as np

from sondecast.models import thermo
from sondecast.models.segments import Array, Segments, fill


def filled_mixing_ratio(
    segments: Segments, x: Array, pressure_hpa: Array, temperature_k: Array, dewpoint_k: Array
) -> Array:
    """Mixing ratio along the rising coordinate `x`; zero throughout a sounding with no humidity.

    Taking unreported levels as dry would put a step in θv that reads as an unstable layer. They get the relative
    humidity of their neighbours instead, and above the last report never more vapour than it had.
    """
    saturation = thermo.vapour_pressure_hpa(temperature_k)
    reported = thermo.vapour_pressure_hpa(dewpoint_k) / saturation
    mixing = thermo.mixing_ratio(fill(segments, x, reported, hold=True) * saturation, pressure_hpa)
    last = segments.last(~np.isnan(reported))[segments.sounding_index]
    above = np.arange(len(x)) > last
    return np.where(last < 0, 0.0, np.where(above, np.minimum(mixing, mixing[last]), mixing))
