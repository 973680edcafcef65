"""The air column on merged levels: wind, temperature and humidity each interpolated to the others' heights."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from sondecast.models import atmosphere, humidity, thermo
from sondecast.models.segments import Array, Interpolator, Mask, Segments, fill_each
from sondecast.models.soundings import Soundings


@dataclass(frozen=True)
class Column:
    """Values are NaN beyond a quantity's reports and across gaps that are too wide."""

    segments: Segments
    height_m: Array
    pressure_hpa: Array
    temperature_k: Array
    dewpoint_k: Array
    theta_v_k: Array
    u_m_s: Array
    v_m_s: Array
    deformation_per_s: Array
    wind_reported: Mask
    temperature_reported: Mask
    max_gap_m: float

    @classmethod
    def from_soundings(cls, soundings: Soundings, max_gap_m: float) -> Self:
        segments, level = soundings.segments, soundings.levels
        z, pressure = level["height_m"], level["pressure_hpa"]
        temperature, dewpoint, u, v = (level[name] for name in ("temperature_k", "dewpoint_k", "u_m_s", "v_m_s"))
        mixing = humidity.filled_mixing_ratio(segments, z, pressure, temperature, dewpoint)
        theta_v = thermo.virtual(level["potential_temperature_k"], mixing)
        merged = fill_each(segments, z, (dewpoint, temperature, theta_v, u, v), max_gap=max_gap_m)
        dewpoint_k, temperature_k, theta_v_k, u_m_s, v_m_s = merged
        return cls(
            segments=segments,
            height_m=z,
            pressure_hpa=pressure,
            temperature_k=temperature_k,
            dewpoint_k=np.minimum(dewpoint_k, temperature_k),
            theta_v_k=theta_v_k,
            u_m_s=u_m_s,
            v_m_s=v_m_s,
            deformation_per_s=level["deformation_1e6_per_s"] / 1e6,
            wind_reported=~np.isnan(u),
            temperature_reported=~np.isnan(temperature),
            max_gap_m=max_gap_m,
        )

    @cached_property
    def winds(self) -> Interpolator:
        return Interpolator(self.segments, self.height_m, self.wind_reported)

    @cached_property
    def temperatures(self) -> Interpolator:
        return Interpolator(self.segments, self.height_m, self.temperature_reported)

    @cached_property
    def pressure_altitude_m(self) -> Array:
        return atmosphere.pressure_altitude_m(self.pressure_hpa)

    def altitude_m(self, has_pressure: Mask) -> Array:
        """What flight levels measure: pressure altitude, or height for a sounding without pressure. It never falls."""
        known = has_pressure[self.segments.sounding_index]
        return self.segments.running_max(np.where(known, self.pressure_altitude_m, self.height_m))

    def is_high_resolution(self, depth_m: float) -> Mask:
        """Soundings in which most levels are less than a quarter of this depth apart."""
        close = self.height_m - self.segments.previous(self.height_m) < depth_m / 4
        return (2 * self.segments.count_true(close) > self.segments.sizes) & (self.segments.sizes > 50)

    def averaged(self, which: Mask, depth_m: float) -> Self:
        """These soundings as means over this depth, since differences over a few metres are noise.

        The lowest level stays as it is. A mean needs all its levels, so that it belongs at their mean height.
        """
        if not which.any():
            return self
        segments = self.segments
        slot = np.ceil((self.height_m - self.height_m[segments.offsets[segments.sounding_index]]) / depth_m)
        bins = segments.runs(~which[segments.sounding_index] | (slot != segments.previous(slot)))
        starts = bins.offsets[:-1]
        names = [entry.name for entry in fields(self) if entry.type is Array]
        means = {name: np.add.reduceat(getattr(self, name), starts) / bins.sizes for name in names}
        return type(self)(
            segments=segments.select(starts),
            wind_reported=(bins.tally(self.wind_reported) > 0) & ~np.isnan(means["u_m_s"]),
            temperature_reported=(bins.tally(self.temperature_reported) > 0) & ~np.isnan(means["theta_v_k"]),
            max_gap_m=self.max_gap_m,
            **means,
        )
