"""Map any diagnostic of turbulence to EDR, so that each EDR is as common as aircraft find it.

Aircraft measure a log-normal EDR (Sharman and Pearson 2017). A diagnostic is seldom log-normal in its tail, so it is
described by a few quantiles, and each of them is given the aircraft's EDR of the same rank.
"""

from statistics import NormalDist

import numpy as np

from sondecast.models.arrays import Array, Index

NORMAL_SCORES = np.array([-1.5, 0.0, 1.25, 2.25])
"""The quantiles that describe a diagnostic, in standard deviations. The last is close to moderate at cruise."""
PROBABILITIES = np.array([NormalDist().cdf(score) for score in NORMAL_SCORES])

BAND_TOPS_FL = (100, 200, 450)
"""The altitude bands of the aircraft measurements. Higher levels are mapped like the last band."""
_AIRCRAFT_MEAN = np.array([-2.248, -2.578, -2.953])
_AIRCRAFT_SD = np.array([0.4235, 0.557, 0.602])
BLEND_FL = 40.0


def band(flight_level: Array) -> Index:
    """Return the altitude band of each flight level. A level on an edge belongs to the lower band."""
    return np.searchsorted(BAND_TOPS_FL[:-1], flight_level)


def fit(log_diagnostic: Array) -> Array:
    """Return the quantiles that describe a long sample of ln D from one altitude band."""
    quantiles: Array = np.quantile(log_diagnostic, PROBABILITIES)
    return quantiles


def log_edr(log_diagnostic: Array, flight_level: Array, quantiles: Array) -> Array:
    """Return ln EDR for each ln D. `quantiles` has one row for each altitude band, as `fit` returns it."""
    lower, weight = blend(flight_level, np.array(BAND_TOPS_FL[:-1]), BLEND_FL)
    slopes = np.diff(NORMAL_SCORES) / np.diff(quantiles)

    def in_band(at: Index) -> Array:
        # The first and last straight pieces continue beyond the quantiles, so rarer values still rank higher.
        piece = np.zeros(np.shape(log_diagnostic), dtype=np.int64)
        for inner in quantiles.T[1:-1]:
            piece += log_diagnostic > inner[at]
        score = NORMAL_SCORES[piece] + slopes[at, piece] * (log_diagnostic - quantiles[at, piece])
        result: Array = _AIRCRAFT_MEAN[at] + _AIRCRAFT_SD[at] * score
        return result

    below = in_band(lower)
    return below + weight * (in_band(lower + 1) - below)


def blend(x: Array, edges: Array, half_width: float) -> tuple[Index, Array]:
    """Return the lower of two neighbouring classes of `x`, and the weight of the upper one.

    Classes are blended near their edges, so that EDR has no step there.
    """
    ramps = (edges[:, None] + [-half_width, half_width]).ravel()
    place = np.interp(x, ramps, np.arange(1, len(ramps) + 1) // 2)
    lower = np.minimum(place.astype(np.int64), len(edges) - 1)
    return lower, place - lower
