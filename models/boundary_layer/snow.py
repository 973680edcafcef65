"""Solve the energy balance of snow and ice for the temperature of the surface, which gives the fluxes."""

import numpy as np

from sondecast.models import thermo
from sondecast.models.arrays import Array
from sondecast.models.boundary_layer.inputs import SurfaceObservation, coalesce
from sondecast.models.boundary_layer.surface import SEA_ICE, SurfaceProperties
from sondecast.models.constants import CP_DRY, EPSILON, GRAVITY, R_DRY, STEFAN_BOLTZMANN, VON_KARMAN, ZERO_CELSIUS

SUBLIMATION_HEAT = 2.834e6
FREEZING_SEA_K = ZERO_CELSIUS - 1.8

_SCREEN_M = 2.0
_HEAT_Z0_M = 1e-4
_STORAGE_W_M2_K = 5.0  # about what packed snow takes up or gives back in a daily cycle
_SEA_ICE_W_M2_K = 0.55  # the conductance of 2 m of ice under 25 cm of snow
_ITERATIONS = 6  # fixed, so that a result does not depend on the rest of its batch


def sky_radiation_w_m2(temperature_k: Array, vapour_hpa: Array, cloud: Array) -> Array:
    """Return the long waves from a polar sky, with the emissivities of Konzelmann et al. 1994."""
    clear = 0.23 + 0.484 * (100 * vapour_hpa / temperature_k) ** (1 / 8)
    radiation: Array = ((1 - cloud) * clear + 0.952 * cloud) * STEFAN_BOLTZMANN * temperature_k**4
    return radiation


def snow_fluxes(
    absorbed_sun_w_m2: Array, cloud: Array, wind_m_s: Array, weather: SurfaceObservation, site: SurfaceProperties
) -> tuple[Array, Array]:
    """Return the sensible and latent heat fluxes [W/m²] over snow or ice, by day and by night.

    Radiation balances these fluxes, the heat that the snow stores, and the heat that rises through sea ice.
    The surface cannot pass 0 °C: what is left over melts it. Air of unknown humidity is taken as saturated.
    """
    air_k, pressure = weather.temperature_k, weather.pressure_hpa
    saturated = np.minimum(thermo.ice_vapour_pressure_hpa(air_k), thermo.vapour_pressure_hpa(air_k))
    vapour = coalesce(thermo.vapour_pressure_hpa(weather.dewpoint_k), saturated)
    mixing = thermo.mixing_ratio(vapour, pressure)
    income = absorbed_sun_w_m2 + sky_radiation_w_m2(air_k, vapour, cloud)
    conductance = np.where(site.surface == SEA_ICE, _SEA_ICE_W_M2_K, 0)

    drag = VON_KARMAN / np.log(weather.wind_height_m / site.z0_m)
    neutral_kg_m2_s = weather.density_kg_m3 * drag * wind_m_s * VON_KARMAN / np.log(_SCREEN_M / _HEAT_Z0_M)
    screen_wind_m_s = drag * wind_m_s / VON_KARMAN * np.log1p(_SCREEN_M / site.z0_m)
    richardson_per_k = GRAVITY * _SCREEN_M / (air_k * screen_wind_m_s**2)

    def turbulent(skin_k: Array) -> tuple[Array, Array, Array]:
        """Return the two fluxes, and about how fast their sum grows with the temperature of the surface."""
        exchange = neutral_kg_m2_s * _stability_factor(richardson_per_k * (air_k - skin_k))
        at_skin = thermo.mixing_ratio(thermo.ice_vapour_pressure_hpa(skin_k), pressure)
        latent = site.wetness * exchange * SUBLIMATION_HEAT
        clausius_clapeyron = at_skin * EPSILON * SUBLIMATION_HEAT / (R_DRY * skin_k**2)
        slope = exchange * CP_DRY + latent * clausius_clapeyron
        return exchange * CP_DRY * (skin_k - air_k), latent * (at_skin - mixing), slope

    skin_k = np.minimum(air_k, ZERO_CELSIUS)
    for _ in range(_ITERATIONS):
        sensible, latent, slope = turbulent(skin_k)
        emitted = STEFAN_BOLTZMANN * skin_k**4
        from_below = _STORAGE_W_M2_K * (np.minimum(air_k, ZERO_CELSIUS) - skin_k)
        from_below += conductance * (FREEZING_SEA_K - skin_k)
        surplus = income + from_below - emitted - sensible - latent
        step_k = surplus / (4 * emitted / skin_k + slope + _STORAGE_W_M2_K + conductance)
        skin_k = np.minimum(skin_k + step_k, ZERO_CELSIUS)
    sensible, latent, _ = turbulent(skin_k)
    return sensible, latent


def _stability_factor(richardson: Array) -> Array:
    """Return the exchange over that of neutral air. It has no critical Ri, so a calm night still cools the air."""
    factor: Array = np.sqrt(1 - 16 * np.minimum(richardson, 0)) / (1 + 10 * np.maximum(richardson, 0))
    return factor
