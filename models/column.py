"""Put wind, temperature and humidity on the same levels, and find the tropopause and the maximum wind."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sondecast.models import thermo, wind
from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.constants import FOOT, KNOT
from sondecast.models.results import UNKNOWN
from sondecast.models.segments import Interpolator, Segments, fill_each, take_or_nan
from sondecast.models.soundings import Soundings


@dataclass(frozen=True)
class Column:
    """The air above each station, with every quantity interpolated to the heights of the others.

    A value is NaN above and below the reports of its quantity, and within a gap wider than `max_gap_m`.
    """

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
        mixing = thermo.filled_mixing_ratio(segments, z, pressure, temperature, dewpoint)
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
        return thermo.pressure_altitude_m(self.pressure_hpa)

    def altitude_m(self, has_pressure: Mask) -> Array:
        """Return the altitude that flight levels measure. It never decreases along a sounding.

        It is the pressure altitude, or the height where the sounding has no pressure.
        """
        known = has_pressure[self.segments.sounding_index]
        return self.segments.running_max(np.where(known, self.pressure_altitude_m, self.height_m))

    def is_high_resolution(self, depth_m: float) -> Mask:
        """Return whether most levels of each sounding are less than a quarter of this depth apart."""
        close = self.height_m - self.segments.previous(self.height_m) < depth_m / 4
        return (2 * self.segments.count_true(close) > self.segments.sizes) & (self.segments.sizes > 50)

    def averaged(self, which: Mask, depth_m: float) -> Self:
        """Average the chosen soundings over this depth, because differences over a few metres are noise.

        The lowest level is kept. A mean needs all its levels, or it would not belong at their mean height.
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
            wind_reported=(bins.count_true(self.wind_reported) > 0) & ~np.isnan(means["u_m_s"]),
            temperature_reported=(bins.count_true(self.temperature_reported) > 0) & ~np.isnan(means["theta_v_k"]),
            max_gap_m=self.max_gap_m,
            **means,
        )


_LAPSE_K_M = 0.002
_DEPTH_M = 2000.0
_LOWEST_HPA, _HIGHEST_HPA = 500.0, 50.0


def tropopause_m(column: Column) -> Array:
    """Return the height of the lapse-rate tropopause (WMO 1957).

    It is the lowest level above 500 hPa from which the air cools by at most 2 K/km to each level within 2 km.
    It is NaN if the ascent ends too low, or if a gap just below that level could hide a lower tropopause.
    """
    axis = column.temperatures
    segments, z = axis.segments, axis.x
    pressure = column.pressure_hpa[axis.rows]
    # Above the tropopause, this sum stays at or above its value at the tropopause.
    detrended = column.temperature_k + _LAPSE_K_M * column.height_m
    level = detrended[axis.rows]
    rows = np.flatnonzero(
        (pressure <= _LOWEST_HPA) & (pressure >= _HIGHEST_HPA) & (segments.following(level) >= level - 1e-9)
    )
    end = axis.locate(segments.sounding_index[rows], z[rows] + _DEPTH_M, max_gap=column.max_gap_m)
    within = Segments.from_sizes(np.maximum(np.searchsorted(axis.rows, end.below) - rows, 0))
    least = np.fmin(within.min(level[rows[within.sounding_index] + 1 + within.position]), end(detrended))
    holds = np.zeros(len(z), dtype=bool)
    holds[rows] = (least >= level[rows] - 1e-9) & ~np.isnan(end.gap)
    found = segments.first(holds)
    return np.where(take_or_nan(z - segments.previous(z), found) <= column.max_gap_m, take_or_nan(z, found), np.nan)


_JET_BASE_M, _JET_TOP_M = 5600.0, 11_750.0  # pressure altitudes just inside 500 and 200 hPa
_HIGHEST_M = 60_000 * FOOT  # higher up, the polar night jet would take the place of the one that aircraft meet


def flight_level(altitude_m: Array) -> Index:
    """Return a pressure altitude in hundreds of feet. A negative altitude gives 0."""
    return np.where(np.isnan(altitude_m), UNKNOWN, np.maximum(np.rint(altitude_m / (100 * FOOT)), 0)).astype(np.int64)


def max_wind(column: Column, altitude_m: Array) -> dict[str, NDArray[Any]]:
    """Return the speed, direction and level of the fastest wind up to FL600.

    They are known only if the winds cover 500 to 200 hPa and a slower wind was reported above the fastest.
    """
    segments, rows = column.winds.segments, column.winds.rows
    u, v, altitude, z = column.u_m_s[rows], column.v_m_s[rows], altitude_m[rows], column.winds.x
    # Rounded, so that equal speeds from different directions tie.
    speed = np.where(altitude <= _HIGHEST_M, np.round(wind.speed(u, v), 3), np.nan)
    fastest = speed == segments.max(speed)[segments.sounding_index]
    wide_gap = (
        (segments.following(z) - z > column.max_gap_m)
        & (segments.following(altitude) > _JET_BASE_M)
        & (altitude < _JET_TOP_M)
    )
    covered = (segments.min(altitude) <= _JET_BASE_M) & (segments.max(altitude) >= _JET_TOP_M)
    next_speed = take_or_nan(segments.following(np.round(wind.speed(u, v), 3)), segments.last(fastest))
    known = covered & (segments.count_true(wide_gap) == 0) & (next_speed < segments.max(speed))
    row = np.where(known, segments.first(fastest), -1)
    return {
        "max_wind_kt": wind.speed(take_or_nan(u, row), take_or_nan(v, row)) / KNOT,
        "max_wind_direction_deg": wind.direction_deg(take_or_nan(u, row), take_or_nan(v, row)),
        "max_wind_flight_level": flight_level(take_or_nan(altitude, row)),
    }
