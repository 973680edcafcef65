"""Moist thermodynamics."""

import numpy as np

from sondecast.models.constants import CP_DRY, EPSILON, KAPPA, LATENT_HEAT, R_DRY, ZERO_CELSIUS
from sondecast.models.segments import Array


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
