"""Estimate EDR from the overturns in a high-resolution ascent, by Thorpe's method.

The method follows Clayson and Kantha (2008), with the noise test of Wilson et al. (2010).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.column import Column
from sondecast.models.constants import GRAVITY
from sondecast.models.segments import Segments

RANGE_99 = {2: 3.64, 3: 4.12, 5: 4.60, 10: 5.16, 20: 5.65, 50: 6.23, 100: 6.64, 1000: 7.80}
"""The 99th percentile of the range of Gaussian noise, in standard deviations, by the number of samples."""

_MAX_STEP_M = 50.0
_BLOCK_SAMPLES = 32
_MIN_NOISE_K = 0.005
_STRETCH_M = 2000.0
_CLOUD_DEPRESSION_K = 0.5
_FREE_AIR_M = 5000.0
_MAX_OVERTURNED_FRACTION = 0.5


@dataclass(frozen=True)
class _ThetaProfile:
    """θv against height, with the standard deviation of its noise and the fraction of each sample in cloud."""

    segments: Segments
    z_m: Array
    theta_k: Array
    noise_k: Array
    cloud: Array

    @classmethod
    def from_column(cls, column: Column, selected: Mask) -> Self:
        rows = np.flatnonzero(
            selected[column.segments.sounding_index] & column.temperature_reported & ~np.isnan(column.theta_v_k)
        )
        segments, z, theta = column.segments.select(rows), column.height_m[rows], column.theta_v_k[rows]
        cloud = column.temperature_k[rows] - column.dewpoint_k[rows] < _CLOUD_DEPRESSION_K
        return cls(segments, z, theta, _noise_k(segments, z, theta), cloud.astype(float))

    def averaged(self) -> Self:
        """Average the samples until θv rises by about its noise from one to the next.

        With a smaller rise, noise joins samples into deep false overturns that pass the noise test.
        """
        segments, slot = self.segments, np.floor(self.z_m / _STRETCH_M)
        stretches = segments.runs(slot != segments.previous(slot))
        step = (stretches.max(self.theta_k) - stretches.min(self.theta_k)) / stretches.sizes
        # A mean of k samples has k times the step and 1/√k of the noise.
        size = np.ceil((stretches.mean(self.noise_k) / np.maximum(step, 1e-4)) ** (2 / 3)).astype(np.int64)
        spacing = (stretches.max(self.z_m) - stretches.min(self.z_m)) / stretches.sizes
        max_size = np.maximum(_MAX_STEP_M / 2 // np.maximum(spacing, 0.01), 1).astype(np.int64)
        after_gap = self.z_m - segments.previous(self.z_m) > _MAX_STEP_M
        bins = segments.runs(
            (stretches.position % np.minimum(size, max_size)[stretches.sounding_index] == 0) | after_gap
        )
        noise = np.maximum(bins.mean(self.noise_k) / np.sqrt(bins.sizes), _MIN_NOISE_K)
        z, theta, cloud = map(bins.mean, (self.z_m, self.theta_k, self.cloud))
        return type(self)(segments.select(bins.offsets[:-1]), z, theta, noise, cloud)


def thorpe_edr(
    column: Column, selected: Mask, sounding_index: Index, bottom_m: Array, top_m: Array, constant: float
) -> Array:
    """Return the EDR of the strongest overturn that reaches into each slab of the selected soundings.

    A slab with no overturn gets NaN and not zero, because air can be turbulent without overturning.
    """
    result = np.full(len(sounding_index), np.nan)
    if not selected.any():
        return result
    profile = _ThetaProfile.from_column(column, selected)
    if not len(profile.z_m):
        return result
    soundings, base, top, edr = _overturns(profile.averaged(), constant)
    overturns, slabs = (
        Segments(soundings, len(selected)),
        np.flatnonzero(selected[sounding_index] & ~np.isnan(bottom_m + top_m)),
    )
    slab_segments = Segments(sounding_index[slabs], len(selected))
    first = np.searchsorted(overturns.keys(top), slab_segments.keys(bottom_m[slabs]), side="right")
    within = Segments.from_sizes(
        np.maximum(np.searchsorted(overturns.keys(base), slab_segments.keys(top_m[slabs])) - first, 0)
    )
    result[slabs] = within.max(edr[first[within.sounding_index] + within.position])
    return result


def _noise_k(segments: Segments, z_m: Array, theta_k: Array) -> Array:
    """Estimate the noise of θv from detrended differences in short blocks.

    The median of five blocks is used, so that a real overturn is not counted as noise.
    """
    blocks = segments.runs(segments.position % _BLOCK_SAMPLES == 0)
    rise, depth = theta_k - segments.previous(theta_k), z_m - segments.previous(z_m)
    trend = blocks.mean(rise) / np.maximum(blocks.mean(depth), 1e-3)
    noise = np.nan_to_num(np.sqrt(blocks.mean((rise - trend[blocks.sounding_index] * depth) ** 2) / 2))
    of_sounding = segments.select(blocks.offsets[:-1])
    first, end = (of_sounding.offsets[of_sounding.sounding_index + side][:, None] for side in (0, 1))
    start = np.maximum(np.minimum(np.arange(blocks.count)[:, None] - 2, end - 5), first)
    smoothed: Array = np.median(noise[np.minimum(start + np.arange(5), end - 1)], axis=1)[blocks.sounding_index]
    return np.maximum(smoothed, _MIN_NOISE_K)


def _overturns(profile: _ThetaProfile, constant: float) -> tuple[Index, Array, Array, Array]:
    """Return the sounding index, base, top and EDR of each overturn that is complete and exceeds the noise."""
    segments, z, theta = profile.segments, profile.z_m, profile.theta_k
    order = segments.order(theta)
    closed = np.cumsum(order - np.arange(len(z))) == 0
    patches = segments.runs(np.roll(closed, 1))
    first, last = patches.offsets[:-1], patches.offsets[1:] - 1
    spread = theta[order[last]] - theta[order[first]]
    limit = np.interp(np.log(patches.sizes), np.log(list(RANGE_99)), list(RANGE_99.values()))
    # An overturn at the ground is convection. One at the top of the data, or beside a gap, has an unknown depth.
    broken = ~(np.maximum(z - segments.previous(z), segments.following(z) - z) <= _MAX_STEP_M)
    real = (spread > limit * patches.mean(profile.noise_k)) & (patches.count_true(broken) == 0) & (z[last] > z[first])
    real &= ~_has_faulty_sensor(segments, z, real[patches.sounding_index])[segments.sounding_index[first]]
    # A sensor that is wet from cloud cools as it dries, and this looks like a deep overturn.
    real &= patches.count_true(profile.cloud > 0) == 0

    thorpe_scale_m2 = patches.mean((z[order] - z) ** 2)[real]
    base, top = z[first[real]], z[last[real]]
    # Take the sorted profile's gradient from its variance, because its end points hold the extremes of the noise.
    theta_var, z_var = (patches.mean((x - patches.mean(x)[patches.sounding_index]) ** 2)[real] for x in (theta, z))
    buoyancy_per_s2 = GRAVITY / patches.mean(theta)[real] * np.sqrt(theta_var / z_var)
    return segments.sounding_index[first[real]], base, top, np.cbrt(constant * thorpe_scale_m2 * buoyancy_per_s2**1.5)


def _has_faulty_sensor(segments: Segments, z_m: Array, overturned: Mask) -> Mask:
    """Return whether most of the free atmosphere in each ascent appears to be overturned.

    That is the sign of a sensor that drifts too slowly for the noise test to detect it.
    """
    depth = np.where(
        z_m > segments.min(z_m)[segments.sounding_index] + _FREE_AIR_M, z_m - segments.previous(z_m), np.nan
    )
    return segments.mean(depth * overturned) > _MAX_OVERTURNED_FRACTION * segments.mean(depth)
