"""Moist thermodynamics."""

import numpy as np

from sondecast.models.arrays import Array
from sondecast.models.constants import CP_DRY, EPSILON, GRAVITY, KAPPA, LATENT_HEAT, R_DRY, ZERO_CELSIUS
from sondecast.models.segments import Segments, fill


def exner(pressure_hpa: Array) -> Array:
    """Temperature over potential temperature."""
    return (pressure_hpa / 1000) ** KAPPA


def vapour_pressure_hpa(dewpoint_k: Array) -> Array:
    """Vapour pressure over water (Bolton 1980, eq. 10); at the air temperature, that of saturation."""
    return 6.112 * np.exp(17.67 * (dewpoint_k - ZERO_CELSIUS) / (dewpoint_k - 29.65))


def ice_vapour_pressure_hpa(temperature_k: Array) -> Array:
    """Saturation vapour pressure over ice, in the Magnus form."""
    return 6.112 * np.exp(22.46 * (temperature_k - ZERO_CELSIUS) / (temperature_k - 0.53))


def dewpoint_k(vapour_hpa: Array) -> Array:
    """The inverse of `vapour_pressure_hpa`."""
    log = np.log(vapour_hpa / 6.112)
    return ZERO_CELSIUS + 243.5 * log / (17.67 - log)


def mixing_ratio(vapour_hpa: Array, pressure_hpa: Array) -> Array:
    """Mass of vapour per mass of dry air. The vapour is capped at a tenth of the pressure, which no real air nears."""
    vapour_hpa = np.minimum(vapour_hpa, pressure_hpa / 10)
    return EPSILON * vapour_hpa / (pressure_hpa - vapour_hpa)


def virtual(temperature_k: Array, mixing: Array) -> Array:
    """Virtual temperature from temperature, or θv from θ."""
    return temperature_k * (1 + mixing / EPSILON) / (1 + mixing)


def density_kg_m3(pressure_hpa: Array, virtual_temperature_k: Array) -> Array:
    return 100 * pressure_hpa / (R_DRY * virtual_temperature_k)


def psychrometric_ratio(temperature_k: Array, pressure_hpa: Array) -> Array:
    """γ/s: the psychrometric constant over the slope of the saturation curve."""
    slope = vapour_pressure_hpa(temperature_k) * 17.67 * 243.5 / (temperature_k - 29.65) ** 2
    return CP_DRY * pressure_hpa / (EPSILON * LATENT_HEAT * slope)


# A mixing ratio at every level, however patchy the humidity reports.


def filled_mixing_ratio(
    segments: Segments, x: Array, pressure_hpa: Array, temperature_k: Array, dewpoint_k: Array
) -> Array:
    """Mixing ratio along the rising coordinate `x`; zero throughout a sounding with no humidity.

    Taking unreported levels as dry would put a step in θv that reads as an unstable layer. They get the relative
    humidity of their neighbours instead, and above the last report never more vapour than it had.
    """
    saturation = vapour_pressure_hpa(temperature_k)
    reported = vapour_pressure_hpa(dewpoint_k) / saturation
    mixing = mixing_ratio(fill(segments, x, reported, hold=True) * saturation, pressure_hpa)
    last = segments.last(~np.isnan(reported))[segments.sounding_index]
    above = np.arange(len(x)) > last
    return np.where(last < 0, 0.0, np.where(above, np.minimum(mixing, mixing[last]), mixing))


# The ICAO standard atmosphere, which defines flight levels.


def pressure_altitude_m(pressure_hpa: Array) -> Array:
    """The height of a pressure in the standard atmosphere, whose 20 to 32 km layer is continued upward."""
    altitude = 44330.77 * (1 - (pressure_hpa / 1013.25) ** 0.190263)
    middle, high = pressure_hpa < 226.32, pressure_hpa < 54.749
    altitude[middle] = 11000 + 6341.62 * np.log(226.32 / pressure_hpa[middle])
    altitude[high] = 20000 + 216650 * ((54.749 / pressure_hpa[high]) ** 0.0292713 - 1)
    return altitude


def standard_temperature_k(altitude_m: Array) -> Array:
    return 288.15 - 0.0065 * np.minimum(altitude_m, 11000) + 0.001 * np.maximum(altitude_m - 20000, 0)


def standard_pressure_hpa(altitude_m: Array) -> Array:
    """The inverse of `pressure_altitude_m`."""
    low = 1013.25 * (1 - np.minimum(altitude_m, 11000) / 44330.77) ** (1 / 0.190263)
    middle = np.exp((11000 - np.clip(altitude_m, 11000, 20000)) / 6341.62)
    high = (1 + np.maximum(altitude_m - 20000, 0) / 216650) ** (-1 / 0.0292713)
    return low * middle * high


# Geopotential height, in which every level is kept.


def height_m(altitude_m: Array, latitude: float) -> Array:
    """From geometric altitude, with normal gravity on the ellipsoid; at 45° if the latitude is unknown."""
    sine2 = np.sin(np.radians(latitude)) ** 2 if abs(latitude) <= 90 else 0.5
    gravity, radius_m = (
        9.780327 * (1 + 0.0052790 * sine2 + 0.0000233 * sine2**2),
        6378137 / (1.006803 - 0.006706 * sine2),
    )
    with np.errstate(all="ignore"):
        height: Array = gravity / GRAVITY * radius_m * altitude_m / (radius_m + altitude_m)
    return height
