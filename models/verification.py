"""Match aircraft observations to soundings, and score a diagnostic on the matches."""

import numpy as np

from sondecast.models import geodesy
from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.constants import EARTH_RADIUS_M

FEWEST_MATCHES = 30
FEWEST_DAYS = 10
"""Scores need this many matches and days for the yes observations, and again for the no observations."""

SCORES = ("pod_yes", "pod_no", "tss", "roc_area")
_RESAMPLES = 2000
_SEED = 0

Places = tuple[Array, Array, Array]
"""Latitudes, longitudes and times [s]."""


def nearest(observations: Places, soundings: Places, distance_m: float, window_s: float) -> Index:
    """Return the index of each observation's nearest sounding within the distance and time window, or -1.

    Of two soundings at the same distance, the one nearer in time is chosen.
    """
    order = np.argsort(observations[2], kind="stable")
    points, times_s = geodesy.vectors(*observations[:2])[order], observations[2][order]
    sites = geodesy.vectors(*soundings[:2])
    by_time = np.argsort(soundings[2], kind="stable")
    by_time = by_time[np.isfinite(sites[by_time]).all(axis=1)]
    moments_s, starts = np.unique(soundings[2][by_time], return_index=True)
    best, best_m, best_s = np.full(len(order), -1), np.full(len(order), np.inf), np.full(len(order), np.inf)
    for moment_s, rows in zip(moments_s, np.split(by_time, starts)[1:], strict=True):
        near = slice(np.searchsorted(times_s, moment_s - window_s), times_s.searchsorted(moment_s + window_s, "right"))
        closest = rows[np.argmax(points[near] @ sites[rows].T, axis=1)]
        half_chord = np.linalg.norm(points[near] - sites[closest], axis=1) / 2
        # To the kilometre, since each launch from one station has a position of its own.
        away_m = 2 * EARTH_RADIUS_M * np.arcsin(np.minimum(half_chord, 1))
        rounded_m, apart_s = np.round(away_m, -3), np.abs(times_s[near] - moment_s)
        better = (rounded_m < best_m[near]) | ((rounded_m == best_m[near]) & (apart_s < best_s[near]))
        better &= away_m <= distance_m
        best[near][better], best_m[near][better] = closest[better], rounded_m[better]
        best_s[near][better] = apart_s[better]
    return best[np.argsort(order)]


def contingency(observed: Mask, forecast: Mask) -> dict[str, int]:
    """Count the hits, misses, false alarms and correct nulls."""
    return {
        "hits": int(np.sum(observed & forecast)),
        "misses": int(np.sum(observed & ~forecast)),
        "false_alarms": int(np.sum(~observed & forecast)),
        "correct_nulls": int(np.sum(~observed & ~forecast)),
    }


def shortfall(observed: Mask, day: Index) -> str:
    """Return the reason why these matches are too few to score, or empty text if they are enough."""
    for name, days in (("yes", day[observed]), ("no", day[~observed])):
        if len(days) < FEWEST_MATCHES:
            return f'too few "{name}" matches: {len(days)} of the {FEWEST_MATCHES} needed'
        if (distinct := len(np.unique(days))) < FEWEST_DAYS:
            return f'too few days with a "{name}" match: {distinct} of the {FEWEST_DAYS} needed'
    return ""


def scores(observed: Mask, forecast: Mask, value: Array, day: Index) -> dict[str, float]:
    """Return the `SCORES`, each with the `_low` and `_high` ends of its 95 % interval. `value` grows with turbulence.

    Reports of one day share their weather, so the percentile bootstrap draws whole days.
    """
    days, day = np.unique(day, return_inverse=True)
    n = len(days)
    drawn = np.random.default_rng(_SEED).multinomial(n, np.full(n, 1 / n), _RESAMPLES)
    weights = np.vstack([np.ones(n), drawn])  # the sample itself comes first
    yes, no, hits, nulls = (
        weights @ np.bincount(day[chosen], minlength=n)
        for chosen in (observed, ~observed, observed & forecast, ~observed & ~forecast)
    )
    ordered = np.sum(weights @ _ordered_pairs(observed, value, day, n) * weights, axis=1)
    with np.errstate(invalid="ignore"):
        samples = (hits / yes, nulls / no, hits / yes + nulls / no - 1, ordered / (yes * no))
    result: dict[str, float] = {}
    for name, sample in zip(SCORES, samples, strict=True):
        low, high = np.nanpercentile(sample[1:], [2.5, 97.5])
        result |= {name: float(sample[0]), f"{name}_low": float(low), f"{name}_high": float(high)}
    return result


def _ordered_pairs(observed: Mask, value: Array, day: Index, days: int) -> Array:
    """For every two days, count the pairs of a yes on one and a no on the other where the yes has the greater value.

    A tie counts half. The ROC area is the share of such pairs, so a resample needs no sorting.
    """
    order = np.argsort(value[observed])
    yes, yes_day = value[observed][order], day[observed][order]
    no, no_day = value[~observed], day[~observed]
    pairs = np.zeros((days, days))
    for one in np.unique(no_day):
        calm = np.sort(no[no_day == one])
        beaten = (calm.searchsorted(yes, "left") + calm.searchsorted(yes, "right")) / 2
        pairs[:, one] = np.bincount(yes_day, beaten, minlength=days)
    return pairs
