"""Give a sounding's own wind, shear and stability at any height above ground, continued upward where it ends."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from sondecast.models import thermo, wind
from sondecast.models.arrays import Array, Index
from sondecast.models.boundary_layer.inputs import ANEMOMETER_M, AT_GROUND_M, HEIGHTS_M, RegularProfile
from sondecast.models.column import Column
from sondecast.models.segments import Interpolator, Segments, take_or_nan

_HIGHEST_START_M = 300.0  # reports that begin higher say nothing about the air near the ground
_LAYER_RATIO = 1.5  # a gradient at z is taken from z/1.5 to 1.5·z, because differences over a few metres are noise
_STEEPEST_EXPONENT = 0.5  # of the wind's power law, where the wind is continued upward


class Reports:
    """One quantity of each sounding, from its lowest report up to its first wide gap. It is linear between reports."""

    def __init__(self, segments: Segments, z_m: Array, *components: Array, max_gap_m: float) -> None:
        rows = np.flatnonzero(~np.isnan(components[0] + z_m))
        reported, z = segments.select(rows), z_m[rows]
        too_high = np.where(reported.is_first, z > _HIGHEST_START_M, z - reported.previous(z) > max_gap_m)
        break_m = take_or_nan(z, reported.first(too_high))
        self._axis = Interpolator(reported, z, ~(z >= break_m[reported.sounding_index]))
        self._components = [values[rows] for values in components]
        self.bottom_m, self.top_m = self._axis.lowest, self._axis.highest

    def at(self, index: Index, z_m: Array) -> list[Array]:
        """Return each component at these heights. Beyond either end, it has the value of that end."""
        between = self._axis.locate(index, z_m, hold=True)
        return [between(values) for values in self._components]

    def gradient(self, index: Index, z_m: Array) -> list[Array]:
        """Return each component's change per metre. Above the reports it is the top layer's, decreasing as 1/z."""
        top_m = self.top_m[index]
        high_m = np.minimum(z_m * _LAYER_RATIO, top_m)
        low_m = np.maximum(high_m / _LAYER_RATIO**2, self.bottom_m[index])
        per_m = np.minimum(top_m / z_m, 1) / np.where(high_m > low_m, high_m - low_m, np.nan)
        return [(high - low) * per_m for high, low in zip(self.at(index, high_m), self.at(index, low_m), strict=True)]


@dataclass(frozen=True)
class MeanProfile:
    """The measured wind (u and v), θv and mixing ratio of a batch of soundings, against height above ground."""

    wind_m_s: Reports
    theta_v_k: Reports
    mixing_ratio: Reports

    @classmethod
    def from_levels(
        cls,
        segments: Segments,
        z_m: Array,
        *,
        u_m_s: Array,
        v_m_s: Array,
        theta_v_k: Array,
        mixing_ratio: Array,
        max_gap_m: float = np.inf,
    ) -> Self:
        """Take levels in rising order, with NaN for no report. A wind listed at the ground is from a 10 m mast."""
        mast = segments.first((z_m <= AT_GROUND_M) & ~np.isnan(u_m_s))
        wind_z_m = np.where((mast >= 0)[segments.sounding_index] & (z_m <= ANEMOMETER_M), np.nan, z_m)
        wind_z_m[mast[mast >= 0]] = ANEMOMETER_M
        return cls(
            Reports(segments, wind_z_m, u_m_s, v_m_s, max_gap_m=max_gap_m),
            Reports(segments, z_m, theta_v_k, max_gap_m=max_gap_m),
            Reports(segments, z_m, mixing_ratio, max_gap_m=max_gap_m),
        )

    @classmethod
    def from_column(cls, column: Column, ground_m: Array) -> Self:
        return cls.from_levels(
            column.segments,
            column.height_m - ground_m[column.segments.sounding_index],
            u_m_s=np.where(column.wind_reported, column.u_m_s, np.nan),
            v_m_s=column.v_m_s,
            theta_v_k=np.where(column.temperature_reported, column.theta_v_k, np.nan),
            mixing_ratio=thermo.mixing_ratio(thermo.vapour_pressure_hpa(column.dewpoint_k), column.pressure_hpa),
            max_gap_m=column.max_gap_m,
        )

    @classmethod
    def from_regular(cls, air: RegularProfile) -> Self:
        count = len(air.theta_v_k)
        return cls.from_levels(
            Segments.from_sizes(np.full(count, len(HEIGHTS_M))),
            np.tile(HEIGHTS_M, count),
            u_m_s=air.u_m_s.ravel(),
            v_m_s=air.v_m_s.ravel(),
            theta_v_k=air.theta_v_k.ravel(),
            mixing_ratio=air.mixing_ratio.ravel(),
        )

    @property
    def top_m(self) -> Array:
        """The height up to which both wind and temperature are measured. It is 0 if one of them is missing."""
        # Rounded, because a height above ground is the difference of two heights above the sea.
        top: Array = np.nan_to_num(np.minimum(self.wind_m_s.top_m, self.theta_v_k.top_m)).round(2)
        return top

    def wind_at(self, index: Index, z_m: Array, z0_m: Array) -> tuple[Array, Array]:
        """Return the wind's speed and direction. Beyond the reports the speed is logarithmic, and does not turn."""
        reports = self.wind_m_s
        u, v = reports.at(index, z_m)
        speed = wind.speed(u, v)
        bottom_m, top_m = reports.bottom_m[index], reports.top_m[index]

        below = z_m < bottom_m
        share = np.log(np.maximum(z_m / z0_m, 1)) / np.log(np.maximum(bottom_m / z0_m, math.e))
        speed[below] *= share[below]

        above = z_m > top_m
        base_m = np.maximum(top_m[above] / _LAYER_RATIO**2, bottom_m[above])
        gain = speed[above] - wind.speed(*reports.at(index[above], base_m))
        # A single report has no top layer, so it follows the neutral law from the ground.
        single = base_m == top_m[above]
        depth = np.log(top_m[above] / np.where(single, z0_m[above], base_m))
        slope = np.clip(np.where(single, speed[above], gain) / depth, 0, _STEEPEST_EXPONENT * speed[above])
        speed[above] += slope * np.log(z_m[above] / top_m[above])
        return speed, wind.direction_deg(u, v)
