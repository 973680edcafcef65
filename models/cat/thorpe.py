"""EDR from the overturns in a high-resolution ascent (Clayson and Kantha 2008; noise test of Wilson et al. 2010)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.column import Column
from sondecast.models.constants import GRAVITY
from sondecast.models.segments import Segments

RANGE_99 = {2: 3.64, 3: 4.12, 5: 4.60, 10: 5.16, 20: 5.65, 50: 6.23, 100: 6.64, 1000: 7.80}
"""The range, in standard deviations, that so many samples of Gaussian noise exceed once in a hundred times."""

_WIDEST_STEP_M = 50.0
_BLOCK_SAMPLES = 32
_LEAST_NOISE_K = 0.005
_STRETCH_M = 2000.0
_CLOUD_DEPRESSION_K = 0.5
_FREE_AIR_M = 5000.0
_MOST_OVERTURNED = 0.5


@dataclass(frozen=True)
class _Trace:
    """θv against height, the standard deviation of its noise, and the share of each sample that is in cloud."""

    segments: Segments
    z_m: Array
    theta_k: Array
    noise_k: Array
    cloud: Array

    @classmethod
    def of(cls, column: Column, which: Mask) -> Self:
        rows = np.flatnonzero(
            which[column.segments.sounding_index] & column.temperature_reported & ~np.isnan(column.theta_v_k)
        )
        segments, z, theta = column.segments.select(rows), column.height_m[rows], column.theta_v_k[rows]
        cloud = column.temperature_k[rows] - column.dewpoint_k[rows] < _CLOUD_DEPRESSION_K
        return cls(segments, z, theta, _noise_k(segments, z, theta), cloud.astype(float))

    def thinned(self) -> Self:
        """Means of enough samples that θv rises by about its noise from each to the next.

        With less trend than that, noise chains samples into deep false overturns whose range passes the test.
        """
        segments, slot = self.segments, np.floor(self.z_m / _STRETCH_M)
        stretches = segments.runs(slot != segments.previous(slot))
        step = (stretches.max(self.theta_k) - stretches.min(self.theta_k)) / stretches.sizes
        # A mean of k samples has k times the step and 1/√k of the noise.
        size = np.ceil((stretches.mean(self.noise_k) / np.maximum(step, 1e-4)) ** (2 / 3)).astype(np.int64)
        spacing = (stretches.max(self.z_m) - stretches.min(self.z_m)) / stretches.sizes
        most = np.maximum(_WIDEST_STEP_M / 2 // np.maximum(spacing, 0.01), 1).astype(np.int64)
        after_gap = self.z_m - segments.previous(self.z_m) > _WIDEST_STEP_M
        bins = segments.runs((stretches.position % np.minimum(size, most)[stretches.sounding_index] == 0) | after_gap)
        noise = np.maximum(bins.mean(self.noise_k) / np.sqrt(bins.sizes), _LEAST_NOISE_K)
        z, theta, cloud = map(bins.mean, (self.z_m, self.theta_k, self.cloud))
        return type(self)(segments.select(bins.offsets[:-1]), z, theta, noise, cloud)


def thorpe_edr(
    column: Column, which: Mask, sounding_index: Index, bottom_m: Array, top_m: Array, constant: float
) -> Array:
    """For each slab of these soundings, the EDR of the strongest overturn that reaches into it.

    NaN, and not zero, where there is none: turbulence that has not overturned the air leaves no trace here.
    """
    result = np.full(len(sounding_index), np.nan)
    if not which.any() or not len((trace := _Trace.of(column, which)).z_m):
        return result
    whose, base, top, edr = _overturns(trace.thinned(), constant)
    found, slabs = Segments(whose, len(which)), np.flatnonzero(which[sounding_index] & ~np.isnan(bottom_m + top_m))
    asked = Segments(sounding_index[slabs], len(which))
    first = np.searchsorted(found.keys(top), asked.keys(bottom_m[slabs]), side="right")
    within = Segments.from_sizes(np.maximum(np.searchsorted(found.keys(base), asked.keys(top_m[slabs])) - first, 0))
    result[slabs] = within.max(edr[first[within.sounding_index] + within.position])
    return result


def _noise_k(segments: Segments, z_m: Array, theta_k: Array) -> Array:
    """From detrended differences in short blocks; the median of five, so that a real overturn does not count."""
    blocks = segments.runs(segments.position % _BLOCK_SAMPLES == 0)
    rise, depth = theta_k - segments.previous(theta_k), z_m - segments.previous(z_m)
    trend = blocks.mean(rise) / np.maximum(blocks.mean(depth), 1e-3)
    noise = np.nan_to_num(np.sqrt(blocks.mean((rise - trend[blocks.sounding_index] * depth) ** 2) / 2))
    of_sounding = segments.select(blocks.offsets[:-1])
    first, end = (of_sounding.offsets[of_sounding.sounding_index + side][:, None] for side in (0, 1))
    start = np.maximum(np.minimum(np.arange(blocks.count)[:, None] - 2, end - 5), first)
    smoothed: Array = np.median(noise[np.minimum(start + np.arange(5), end - 1)], axis=1)[blocks.sounding_index]
    return np.maximum(smoothed, _LEAST_NOISE_K)


def _overturns(trace: _Trace, constant: float) -> tuple[Index, Array, Array, Array]:
    """The sounding, base, top and EDR of each overturn that is whole and more than noise."""
    segments, z, theta = trace.segments, trace.z_m, trace.theta_k
    order = segments.order(theta)
    closed = np.cumsum(order - np.arange(len(z))) == 0
    patches = segments.runs(np.roll(closed, 1))
    first, last = patches.offsets[:-1], patches.offsets[1:] - 1
    spread = theta[order[last]] - theta[order[first]]
    limit = np.interp(np.log(patches.sizes), np.log(list(RANGE_99)), list(RANGE_99.values()))
    # One that touches the ground is convection, and one at the top or at a gap has an unknown depth.
    broken = ~(np.maximum(z - segments.previous(z), segments.following(z) - z) <= _WIDEST_STEP_M)
    real = (spread > limit * patches.mean(trace.noise_k)) & (patches.count_true(broken) == 0) & (z[last] > z[first])
    real &= ~_is_unbelievable(segments, z, real[patches.sounding_index])[segments.sounding_index[first]]
    # A sensor that leaves cloud wet cools as it dries, which looks like a deep overturn.
    real &= patches.count_true(trace.cloud > 0) == 0

    thorpe_scale_m2 = patches.mean((z[order] - z) ** 2)[real]
    base, top = z[first[real]], z[last[real]]
    # The gradient of the sorted profile, by its spread rather than its ends, which hold the extremes of the noise.
    theta_var, z_var = (patches.mean((x - patches.mean(x)[patches.sounding_index]) ** 2)[real] for x in (theta, z))
    buoyancy_per_s2 = GRAVITY / patches.mean(theta)[real] * np.sqrt(theta_var / z_var)
    return segments.sounding_index[first[real]], base, top, np.cbrt(constant * thorpe_scale_m2 * buoyancy_per_s2**1.5)


def _is_unbelievable(segments: Segments, z_m: Array, overturned: Mask) -> Mask:
    """Ascents with most of the free air overturned: the sensor wanders too slowly for the noise test to see it."""
    depth = np.where(
        z_m > segments.min(z_m)[segments.sounding_index] + _FREE_AIR_M, z_m - segments.previous(z_m), np.nan
    )
    return segments.mean(depth * overturned) > _MOST_OVERTURNED * segments.mean(depth)
