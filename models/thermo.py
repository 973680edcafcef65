"""Moist thermodynamics, the ICAO standard atmosphere that defines flight levels, and geopotential height."""

import numpy as np

from sondecast.models.arrays import Array
from sondecast.models.constants import CP_DRY, EPSILON, GRAVITY, KAPPA, LATENT_HEAT, R_DRY, ZERO_CELSIUS
from sondecast.models.segments import Segments, fill


def exner(pressure_hpa: Array) -> Array:
    """Return the ratio of temperature to potential temperature."""
    return (pressure_hpa / 1000) ** KAPPA


def vapour_pressure_hpa(dewpoint_k: Array) -> Array:
    """Return the vapour pressure over water (Bolton 1980, eq. 10). The air temperature gives that of saturation."""
    return 6.112 * np.exp(17.67 * (dewpoint_k - ZERO_CELSIUS) / (dewpoint_k - 29.65))


def ice_vapour_pressure_hpa(temperature_k: Array) -> Array:
    """Return the saturation vapour pressure over ice, by the Magnus formula."""
    return 6.112 * np.exp(22.46 * (temperature_k - ZERO_CELSIUS) / (temperature_k - 0.53))


def dewpoint_k(vapour_hpa: Array) -> Array:
    """Return the dewpoint for a vapour pressure. This is the inverse of `vapour_pressure_hpa`."""
    log = np.log(vapour_hpa / 6.112)
    return ZERO_CELSIUS + 243.5 * log / (17.67 - log)


def mixing_ratio(vapour_hpa: Array, pressure_hpa: Array) -> Array:
    """Return the mixing ratio [kg/kg]. The vapour pressure is limited to a tenth of the pressure."""
    vapour_hpa = np.minimum(vapour_hpa, pressure_hpa / 10)
    return EPSILON * vapour_hpa / (pressure_hpa - vapour_hpa)


def virtual(temperature_k: Array, mixing: Array) -> Array:
    """Return the virtual temperature from the temperature, or θv from θ."""
    return temperature_k * (1 + mixing / EPSILON) / (1 + mixing)


def density_kg_m3(pressure_hpa: Array, virtual_temperature_k: Array) -> Array:
    return 100 * pressure_hpa / (R_DRY * virtual_temperature_k)


def psychrometric_ratio(temperature_k: Array, pressure_hpa: Array) -> Array:
    """Return γ/s, the psychrometric constant divided by the slope of the saturation curve."""
    slope = vapour_pressure_hpa(temperature_k) * 17.67 * 243.5 / (temperature_k - 29.65) ** 2
    return CP_DRY * pressure_hpa / (EPSILON * LATENT_HEAT * slope)


def filled_mixing_ratio(
    segments: Segments, x: Array, pressure_hpa: Array, temperature_k: Array, dewpoint_k: Array
) -> Array:
    """Return a mixing ratio for every level along the rising coordinate `x`. It is zero if a sounding has no humidity.

    If levels without humidity were taken as dry, θv would have a step that looks like an unstable layer. They get the
    relative humidity of their neighbours instead. Above the last report they never get more vapour than it had.
    """
    saturation = vapour_pressure_hpa(temperature_k)
    reported = vapour_pressure_hpa(dewpoint_k) / saturation
    mixing = mixing_ratio(fill(segments, x, reported, hold=True) * saturation, pressure_hpa)
    last = segments.last(~np.isnan(reported))[segments.sounding_index]
    above = np.arange(len(x)) > last
    return np.where(last < 0, 0.0, np.where(above, np.minimum(mixing, mixing[last]), mixing))


def pressure_altitude_m(pressure_hpa: Array) -> Array:
    """Return the height of a pressure in the standard atmosphere. Its 20 to 32 km layer is continued upward."""
    altitude = 44330.77 * (1 - (pressure_hpa / 1013.25) ** 0.190263)
    middle, high = pressure_hpa < 226.32, pressure_hpa < 54.749
    altitude[middle] = 11000 + 6341.62 * np.log(226.32 / pressure_hpa[middle])
    altitude[high] = 20000 + 216650 * ((54.749 / pressure_hpa[high]) ** 0.0292713 - 1)
    return altitude


def standard_temperature_k(altitude_m: Array) -> Array:
    return 288.15 - 0.0065 * np.minimum(altitude_m, 11000) + 0.001 * np.maximum(altitude_m - 20000, 0)


def standard_pressure_hpa(altitude_m: Array) -> Array:
    """Return the pressure at a height in the standard atmosphere. This is the inverse of `pressure_altitude_m`."""
    low = 1013.25 * (1 - np.minimum(altitude_m, 11000) / 44330.77) ** (1 / 0.190263)
    middle = np.exp((11000 - np.clip(altitude_m, 11000, 20000)) / 6341.62)
    high = (1 + np.maximum(altitude_m - 20000, 0) / 216650) ** (-1 / 0.0292713)
    return low * middle * high


def height_m(altitude_m: Array, latitude: float) -> Array:
    """Return the geopotential height of a geometric altitude. An unknown latitude is taken as 45°."""
    sine2 = np.sin(np.radians(latitude)) ** 2 if abs(latitude) <= 90 else 0.5
    gravity, radius_m = (
        9.780327 * (1 + 0.0052790 * sine2 + 0.0000233 * sine2**2),
        6378137 / (1.006803 - 0.006706 * sine2),
    )
    with np.errstate(all="ignore"):
        height: Array = gravity / GRAVITY * radius_m * altitude_m / (radius_m + altitude_m)
    return height
