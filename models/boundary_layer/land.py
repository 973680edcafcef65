"""Surface heat fluxes over land and snow, from routine weather."""

import numpy as np

from sondecast.models import thermo
from sondecast.models.boundary_layer.surface_layer import CALM_M_S
from sondecast.models.boundary_layer.weather import SurfaceObservation
from sondecast.models.constants import CP_DRY, GRAVITY, STEFAN_BOLTZMANN, VON_KARMAN
from sondecast.models.segments import Array

_GROUND_SHARE = 0.1
_STRONGEST_COOLING_W_M2 = -64.0
_USUAL_HUMIDITY = 0.55
_WETNESS_PER_HUMIDITY = 1.2  # fitted at the Southern Great Plains site


def default_wetness(weather: SurfaceObservation) -> Array:
    """Priestley–Taylor α: dry air near the ground betrays a dry surface."""
    return np.minimum(_WETNESS_PER_HUMIDITY * np.nan_to_num(weather.relative_humidity, nan=_USUAL_HUMIDITY), 1.0)


def net_radiation_w_m2(sun_deg: Array, cloud: Array, temperature_k: Array, albedo: Array) -> Array:
    """Holtslag and van Ulden 1983."""
    sunshine = np.maximum(990 * np.sin(np.radians(sun_deg)) - 30, 0) * (1 - 0.75 * cloud**3.4)
    reflected = albedo + (1 - albedo) * np.exp(-0.1 * np.maximum(sun_deg, 0) - 0.5 * (1 - albedo) ** 2)
    longwave = 5.31e-13 * temperature_k**6 - STEFAN_BOLTZMANN * temperature_k**4 + 60 * cloud
    net: Array = ((1 - reflected) * sunshine + longwave) / 1.12
    return net


def energy_budget_w_m2(net_w_m2: Array, weather: SurfaceObservation, alpha: Array) -> tuple[Array, Array]:
    """Sensible and latent heat by day (Holtslag and van Ulden 1983)."""
    available = (1 - _GROUND_SHARE) * net_w_m2
    ratio = thermo.psychrometric_ratio(weather.temperature_k, weather.pressure_hpa)
    latent = alpha * (available / (1 + ratio) + 20)
    return available - latent, latent


def night_cooling_w_m2(cloud: Array, weather: SurfaceObservation, z0_m: Array) -> Array:
    """Sensible heat at night, from wind and cloud (Venkatram 1980)."""
    wind, z = np.maximum(weather.wind_m_s, CALM_M_S), weather.wind_height_m
    theta_star = 0.09 * (1 - 0.5 * cloud**2)
    drag = VON_KARMAN / np.log(z / z0_m)
    critical = 2 * np.sqrt(5 * z * GRAVITY * theta_star / (weather.temperature_k * drag))
    u_star = drag * wind / 2 * (1 + np.sqrt(np.maximum(1 - (critical / wind) ** 2, 0)))
    flux = -weather.density_kg_m3 * CP_DRY * u_star * theta_star * np.minimum(wind / critical, 1)
    limited: Array = np.maximum(flux, _STRONGEST_COOLING_W_M2)
    return limited
