"""Gather what the boundary-layer methods need from a sounding: surface weather, low profile, surface, cloud and sun."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sondecast.models import thermo, wind
from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.boundary_layer.surface import SurfaceProperties
from sondecast.models.column import Column
from sondecast.models.constants import NEAR_GROUND_M, ZERO_CELSIUS
from sondecast.models.cycles import Times
from sondecast.models.science import Science
from sondecast.models.segments import Interpolator, Weights, take_or_nan
from sondecast.models.soundings import Soundings

ANEMOMETER_M = 10.0
AT_GROUND_M = 5.0


@dataclass(frozen=True)
class SurfaceObservation:
    """The weather at the ground, with one value for each sounding. It is NaN if nothing was reported there."""

    pressure_hpa: Array
    temperature_k: Array
    dewpoint_k: Array
    theta_v_k: Array
    wind_direction_deg: Array
    wind_m_s: Array
    wind_height_m: Array

    @classmethod
    def from_soundings(cls, column: Column, z_m: Array) -> Self:
        """Take the lowest reports. A wind that is listed at the ground was measured on a 10 m mast."""
        near = z_m <= NEAR_GROUND_M
        air = column.segments.first(near & column.temperature_reported)
        mast = column.segments.first(near & column.wind_reported)
        u, v = take_or_nan(column.u_m_s, mast), take_or_nan(column.v_m_s, mast)
        return cls(
            pressure_hpa=take_or_nan(column.pressure_hpa, column.segments.first(near)),
            temperature_k=take_or_nan(column.temperature_k, air),
            dewpoint_k=take_or_nan(column.dewpoint_k, air),
            theta_v_k=take_or_nan(column.theta_v_k, air),
            wind_direction_deg=wind.direction_deg(u, v),
            wind_m_s=wind.speed(u, v),
            wind_height_m=np.where(take_or_nan(z_m, mast) <= AT_GROUND_M, ANEMOMETER_M, take_or_nan(z_m, mast)),
        )

    @property
    def relative_humidity(self) -> Array:
        return thermo.vapour_pressure_hpa(self.dewpoint_k) / thermo.vapour_pressure_hpa(self.temperature_k)

    @property
    def density_kg_m3(self) -> Array:
        return thermo.density_kg_m3(self.pressure_hpa, self.theta_v_k * thermo.exner(self.pressure_hpa))


STEP_M = 45.0
"""This is about 5 hPa, the spacing that Liu and Liang use."""

HEIGHTS_M = STEP_M * np.arange(121)


@dataclass(frozen=True)
class RegularProfile:
    """The lower atmosphere at `HEIGHTS_M` above ground, with one row for each sounding.

    Each quantity is NaN from the first height at which it is unknown.
    """

    theta_v_k: Array
    temperature_k: Array
    mixing_ratio: Array
    u_m_s: Array
    v_m_s: Array

    @classmethod
    def from_column(cls, column: Column, ground_m: Array) -> Self:
        sounding_index = np.repeat(np.arange(len(ground_m)), len(HEIGHTS_M))

        def locate(axis: Interpolator) -> Weights:
            lowest = np.where(axis.lowest - ground_m <= NEAR_GROUND_M, axis.lowest, np.nan)
            heights = np.maximum(ground_m[:, None] + HEIGHTS_M, lowest[:, None])
            return axis.locate(sounding_index, heights.ravel(), max_gap=column.max_gap_m)

        def unbroken(values: Array) -> Array:
            rows = values.reshape(-1, len(HEIGHTS_M))
            return np.where(np.logical_or.accumulate(np.isnan(rows), axis=1), np.nan, rows)

        air, flow = locate(column.temperatures), locate(column.winds)
        mixing = thermo.mixing_ratio(thermo.vapour_pressure_hpa(column.dewpoint_k), column.pressure_hpa)
        return cls(
            *(unbroken(air(values)) for values in (column.theta_v_k, column.temperature_k, mixing)),
            *(unbroken(flow(values)) for values in (column.u_m_s, column.v_m_s)),
        )

    @property
    def wind_m_s(self) -> Array:
        return wind.speed(self.u_m_s, self.v_m_s)


def first_height_m(found: Mask) -> Array:
    """Return the lowest height at which each row is true, or NaN if there is none."""
    return np.where(found.any(axis=1), HEIGHTS_M[found.argmax(axis=1)], np.nan)


def crossing_m(excess: Array) -> Array:
    """Return the height at which each row first exceeds zero, interpolated linearly, or NaN if it never does."""
    found = excess[:, 1:] > 0
    rows, below = np.arange(len(excess)), found.argmax(axis=1)
    low = np.minimum(excess[rows, below], 0)
    high = np.where(found[rows, below], excess[rows, below + 1], np.nan)
    height: Array = STEP_M * (below + low / (low - high))
    return height


def value_at(values: Array, z_m: Array) -> Array:
    """Interpolate each row to its own height."""
    place = np.clip(np.nan_to_num(z_m) / STEP_M, 0, len(HEIGHTS_M) - 1.000001)
    rows, below = np.arange(len(values)), place.astype(np.int64)
    low = values[rows, below]
    return np.where(np.isnan(z_m), np.nan, low + (place - below) * (values[rows, below + 1] - low))


def coalesce(best: Array, *others: Array | float) -> Array:
    """Return the first of these values that is not NaN, element by element."""
    for other in others:
        best = np.where(np.isnan(best), other, best)
    return best


_CRITICAL_HUMIDITY = 0.8
# Base, top, and the cover that a saturated level stands for: one ascent through cloud does not prove an overcast, and
# high cloud is thin. The first two were chosen at the Southern Great Plains site. Humid air at the ground is dew.
_DECKS = ((150, 2000, 0.85), (2000, 6000, 0.7), (6000, 13000, 0.4))


def cloud_fraction(column: Column, z_m: Array) -> Array:
    """Return Sundqvist's cloud fraction for three decks that overlap at random, or NaN without humidity."""
    temperature = column.temperature_k
    over_water = thermo.vapour_pressure_hpa(temperature)
    saturation = np.where(temperature < ZERO_CELSIUS, thermo.ice_vapour_pressure_hpa(temperature), over_water)
    humidity = np.clip(thermo.vapour_pressure_hpa(column.dewpoint_k) / saturation, _CRITICAL_HUMIDITY, 1)
    cover = 1 - np.sqrt((1 - humidity) / (1 - _CRITICAL_HUMIDITY))
    decks = np.array(
        [
            share * column.segments.max(np.where((z_m >= base) & (z_m < top), cover, np.nan))
            for base, top, share in _DECKS
        ]
    )
    return np.where(np.isnan(decks[0]), np.nan, 1 - np.nanprod(1 - decks, axis=0))


def sun_elevation_deg(time: Times, latitude: Array, longitude: Array) -> Array:
    """Return the sun's elevation without refraction, by the Astronomical Almanac's low-precision formulae."""
    days = (time - np.datetime64("2000-01-01T12:00:00")) / np.timedelta64(1, "D")
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    obliquity = np.radians(23.439 - 4e-7 * days)
    declination = np.arcsin(np.sin(obliquity) * np.sin(ecliptic))
    ascension = np.arctan2(np.cos(obliquity) * np.sin(ecliptic), np.cos(ecliptic))
    hour_angle = np.radians(280.46062 + 360.98564737 * days + longitude) - ascension
    phi = np.radians(latitude)
    sine = np.sin(phi) * np.sin(declination) + np.cos(phi) * np.cos(declination) * np.cos(hour_angle)
    elevation: Array = np.degrees(np.arcsin(np.clip(sine, -1, 1)))
    return elevation


@dataclass(frozen=True)
class BoundaryLayerInputs:
    """Everything that the boundary-layer methods need to know about each sounding."""

    weather: SurfaceObservation
    air: RegularProfile
    site: SurfaceProperties
    cloud: Array

    @classmethod
    def from_soundings(cls, soundings: Soundings, column: Column, science: Science) -> Self:
        ground_m = soundings.column("elevation_m")
        z_m, air = (
            column.height_m - ground_m[column.segments.sounding_index],
            RegularProfile.from_column(column, ground_m),
        )
        weather = SurfaceObservation.from_soundings(column, z_m)
        warmest_k = air.temperature_k[:, HEIGHTS_M <= 1000].max(axis=1)
        site = SurfaceProperties.from_soundings(soundings, weather.temperature_k, warmest_k, science)
        return cls(weather, air, site, cloud_fraction(column, z_m))

    def take(self, rows: Index) -> Self:
        def part(whole: Any) -> Any:
            return type(whole)(**{name: values[rows] for name, values in vars(whole).items()})

        return type(self)(part(self.weather), part(self.air), part(self.site), self.cloud[rows])
