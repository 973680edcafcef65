"""Surface fluxes over water, by the bulk formula (after Fairall et al. 2003 and Edson et al. 2013)."""

import numpy as np

from sondecast.models import scales, thermo
from sondecast.models.boundary_layer.weather import SurfaceObservation
from sondecast.models.constants import CP_DRY, GRAVITY, LATENT_HEAT, VON_KARMAN
from sondecast.models.flux_profile import psi_h, wind_shape
from sondecast.models.segments import Array

_VISCOSITY_M2_S = 1.5e-5
_CHARNOCK = 0.011
_SALINITY = 0.98
_USUAL_WATER_HUMIDITY = 0.8
_USUAL_ZI_M = 600.0
_WATER_ITERATIONS = 8


def bulk_fluxes(weather: SurfaceObservation, sea_temperature_k: Array, z0_m: Array) -> tuple[Array, Array, Array]:
    """Sensible heat and latent heat [W/m²], and the roughness [m] where `z0_m` is NaN."""
    z, pressure, theta_v = weather.wind_height_m, weather.pressure_hpa, weather.theta_v_k
    vapour = np.nan_to_num(weather.relative_humidity, nan=_USUAL_WATER_HUMIDITY) * thermo.vapour_pressure_hpa(
        weather.temperature_k
    )
    warmer = sea_temperature_k - weather.temperature_k
    moister = thermo.mixing_ratio(_SALINITY * thermo.vapour_pressure_hpa(sea_temperature_k), pressure)
    moister = moister - thermo.mixing_ratio(vapour, pressure)

    u_star, flux = 0.035 * weather.wind_m_s + 0.02, np.zeros_like(z)
    for _ in range(_WATER_ITERATIONS):
        rough = np.where(np.isnan(z0_m), _CHARNOCK * u_star**2 / GRAVITY + 0.11 * _VISCOSITY_M2_S / u_star, z0_m)
        smooth = np.minimum(1.6e-4, 5.8e-5 * (rough * u_star / _VISCOSITY_M2_S) ** -0.72)
        inverse = np.clip(scales.inverse_obukhov(u_star, flux, theta_v), -50 / z, 10 / z)
        gust = np.maximum(1.2 * scales.w_star(flux, np.array(_USUAL_ZI_M), theta_v), 0.2)
        u_star = VON_KARMAN * np.hypot(weather.wind_m_s, gust) / wind_shape(z, rough, inverse)
        exchange_m_s = VON_KARMAN * u_star / (np.log(z / smooth) - psi_h(z * inverse))
        flux = exchange_m_s * (warmer + 0.61 * weather.temperature_k * moister)
    mass = weather.density_kg_m3 * exchange_m_s
    return mass * CP_DRY * warmer, mass * LATENT_HEAT * moister, rough
