"""Estimate the surface fluxes of momentum, heat and moisture, over land, desert, snow, ice and water."""

from dataclasses import dataclass, replace

import numpy as np

from sondecast.models import scales, thermo
from sondecast.models.arrays import Array, Index
from sondecast.models.boundary_layer.constants import (
    COOLING_PER_DRYNESS,
    COOLING_RANGE,
    DECOUPLED_DRAG_SHARE,
    DECOUPLING_WIND,
    DESERT_GROUND_SHARE,
    DESERT_HEATING,
    DRYING_SHARE,
    NIGHT_HUMIDITY,
    SEA_ICE_CLOUD,
)
from sondecast.models.boundary_layer.inputs import SurfaceObservation, coalesce
from sondecast.models.boundary_layer.snow import FREEZING_SEA_K, SUBLIMATION_HEAT, snow_fluxes
from sondecast.models.boundary_layer.surface import DESERT, FROZEN, SEA_ICE, WATER, SurfaceProperties
from sondecast.models.constants import CP_DRY, GRAVITY, LATENT_HEAT, STEFAN_BOLTZMANN, VON_KARMAN
from sondecast.models.flux_profile import psi_h, wind_shape
from sondecast.models.results import FLUX_METHODS, UNKNOWN

CALM_M_S = 1.0
"""A reported calm is a wind below the anemometer's threshold, and still meanders about this fast."""

_GUSTINESS = 1.2
_VEGETATION_Z0_M = 0.005  # smoother surfaces, such as water and ice, store heat and so do not cool fast enough
_ITERATIONS = 8  # fixed, so that a result does not depend on how fast the rest of its batch converges


def friction_velocity(weather: SurfaceObservation, z0_m: Array, heat_flux_k_m_s: Array, zi_m: Array) -> Array:
    """Return u* [m/s] from the wind at one height. In calm air, convective gusts take the place of the mean wind.

    A light wind cannot carry a strong downward flux, so u* is at least half its neutral value (Venkatram 1980),
    unless the air decouples from the ground.
    """
    z_m, theta_v_k = weather.wind_height_m, weather.theta_v_k
    gust = _GUSTINESS * scales.w_star(heat_flux_k_m_s, zi_m, theta_v_k)
    speed = np.hypot(np.maximum(weather.wind_m_s, CALM_M_S), gust)
    neutral = VON_KARMAN * speed / np.log(z_m / z0_m)
    u_star = neutral
    for _ in range(_ITERATIONS):
        inverse = scales.inverse_obukhov(u_star, heat_flux_k_m_s, theta_v_k)
        u_star = np.maximum(VON_KARMAN * speed / wind_shape(z_m, z0_m, inverse), neutral / 2)
    decouples = (heat_flux_k_m_s < 0) & (z0_m >= _VEGETATION_Z0_M)
    return np.where(decouples, np.minimum(u_star, neutral * _drag_share(weather, z0_m, heat_flux_k_m_s)), u_star)


def _drag_share(weather: SurfaceObservation, z0_m: Array, heat_flux_k_m_s: Array) -> Array:
    """Return the share of its neutral value that u* can keep over cooling vegetation.

    Similarity has two solutions for one downward flux, and iteration finds the well-mixed one. Below the critical wind
    the towers show the other. The change fades out with the flux, so that nothing jumps at neutral.
    """
    wind, z = np.maximum(weather.wind_m_s, CALM_M_S), weather.wind_height_m
    drag = VON_KARMAN / np.log(z / z0_m)
    light = 1 / (1 + (wind / (DECOUPLING_WIND * _critical_wind_m_s(weather, drag, _clear_theta_star_k(weather)))) ** 8)
    # This is the largest downward flux for which the log-linear wind profile has a solution.
    largest_flux = 4 / 27 * drag**2 * wind**3 * weather.theta_v_k / (5 * GRAVITY * z)
    cooled = np.minimum((2 * heat_flux_k_m_s / largest_flux) ** 2, 1)
    share: Array = 1 - (1 - DECOUPLED_DRAG_SHARE) * light * cooled
    return share


def _clear_theta_star_k(weather: SurfaceObservation) -> Array:
    """Return θ* under a clear night sky. It is smaller in humid air, where dew supplies much of the radiated heat."""
    dryness = np.nan_to_num(NIGHT_HUMIDITY - weather.relative_humidity)
    theta_star: Array = 0.09 * np.clip(1 + COOLING_PER_DRYNESS * dryness, *COOLING_RANGE)
    return theta_star


def _critical_wind_m_s(weather: SurfaceObservation, drag: Array, theta_star_k: Array) -> Array:
    """Return the lightest wind that can keep up this θ* (Venkatram 1980)."""
    return 2 * np.sqrt(5 * weather.wind_height_m * GRAVITY * theta_star_k / (weather.temperature_k * drag))


# A warm surface radiates this share of the net radiation back, and the ground takes a share of the rest.
_HEATING, _GROUND_SHARE = 0.12, 0.1
STRONGEST_COOLING_W_M2 = -64.0
_USUAL_HUMIDITY = 0.55
_WETNESS_PER_HUMIDITY = 1.2  # fitted at the Southern Great Plains site


def default_wetness(weather: SurfaceObservation) -> Array:
    """Return the Priestley–Taylor α. Dry air near the ground is taken as a sign of a dry surface."""
    return np.minimum(_WETNESS_PER_HUMIDITY * np.nan_to_num(weather.relative_humidity, nan=_USUAL_HUMIDITY), 1.0)


def absorbed_sunshine_w_m2(sun_deg: Array, cloud: Array, albedo: Array) -> Array:
    """Return the short waves that the surface absorbs (Holtslag and van Ulden 1983)."""
    sunshine = np.maximum(990 * np.sin(np.radians(sun_deg)) - 30, 0) * (1 - 0.75 * cloud**3.4)
    reflected = albedo + (1 - albedo) * np.exp(-0.1 * np.maximum(sun_deg, 0) - 0.5 * (1 - albedo) ** 2)
    absorbed: Array = (1 - reflected) * sunshine
    return absorbed


def net_radiation_w_m2(
    sun_deg: Array, cloud: Array, temperature_k: Array, albedo: Array, heating: Array | float = _HEATING
) -> Array:
    """Return the net radiation at the ground (Holtslag and van Ulden 1983)."""
    longwave = 5.31e-13 * temperature_k**6 - STEFAN_BOLTZMANN * temperature_k**4 + 60 * cloud
    net: Array = (absorbed_sunshine_w_m2(sun_deg, cloud, albedo) + longwave) / (1 + heating)
    return net


def energy_budget_w_m2(available_w_m2: Array, weather: SurfaceObservation, alpha: Array) -> tuple[Array, Array]:
    """Return the sensible and latent heat fluxes by day (Holtslag and van Ulden 1983).

    Their extra 20 W/m² of evaporation fades under a low sun, so the heat flux changes sign with the net radiation.
    """
    drying_w_m2 = np.clip(DRYING_SHARE * available_w_m2, 0, 20)
    ratio = thermo.psychrometric_ratio(weather.temperature_k, weather.pressure_hpa)
    latent = alpha * (available_w_m2 / (1 + ratio) + drying_w_m2)
    return available_w_m2 - latent, latent


def night_cooling_w_m2(cloud: Array, weather: SurfaceObservation, z0_m: Array) -> Array:
    """Return the sensible heat flux at night, from wind, cloud and humidity (after Venkatram 1980)."""
    wind, z = np.maximum(weather.wind_m_s, CALM_M_S), weather.wind_height_m
    theta_star = _clear_theta_star_k(weather) * (1 - 0.5 * cloud**2)
    drag = VON_KARMAN / np.log(z / z0_m)
    critical = _critical_wind_m_s(weather, drag, theta_star)
    u_star = drag * wind / 2 * (1 + np.sqrt(np.maximum(1 - (critical / wind) ** 2, 0)))
    flux = -weather.density_kg_m3 * CP_DRY * u_star * theta_star * np.minimum(wind / critical, 1)
    limited: Array = np.maximum(flux, STRONGEST_COOLING_W_M2)
    return limited


_VISCOSITY_M2_S = 1.5e-5
_CHARNOCK = 0.011
_SALINITY = 0.98
_USUAL_WATER_HUMIDITY = 0.8
_USUAL_ZI_M = 600.0
_WATER_ITERATIONS = 8


def bulk_fluxes(weather: SurfaceObservation, sea_temperature_k: Array, z0_m: Array) -> tuple[Array, Array, Array]:
    """Return the sensible and latent heat fluxes [W/m²] and the roughness length [m] over water.

    The bulk formula follows Fairall et al. 2003 and Edson et al. 2013. A `z0_m` that is not NaN is used as it is.
    """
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


BUOYANCY_OF_LATENT_HEAT = 0.07
_UNKNOWN_CLOUD = 0.5
_SUPPLIED, _BUDGET, _NIGHT, _BULK, _NEUTRAL_WATER, _SNOW_BALANCE = map(
    FLUX_METHODS.index, ("supplied", "energy_budget", "wind_and_cloud", "bulk_water", "neutral_water", "snow_balance")
)


@dataclass(frozen=True)
class Fluxes:
    sensible_w_m2: Array
    latent_w_m2: Array
    heat_flux_k_m_s: Array
    density_kg_m3: Array
    z0_m: Array
    wetness: Array
    method: Index

    @property
    def moisture_flux_g_kg_m_s(self) -> Array:
        heat_j_kg = np.where(self.method == _SNOW_BALANCE, SUBLIMATION_HEAT, LATENT_HEAT)
        return 1000 * self.latent_w_m2 / (self.density_kg_m3 * heat_j_kg)

    def with_supplied(self, heat_flux_k_m_s: Array, latent_w_m2: Array) -> "Fluxes":
        """Use a supplied virtual heat flux, and drop the estimated evaporation, which would not fit it."""
        given = ~np.isnan(heat_flux_k_m_s)
        sensible = heat_flux_k_m_s * self.density_kg_m3 * CP_DRY - BUOYANCY_OF_LATENT_HEAT * np.nan_to_num(latent_w_m2)
        return replace(
            self,
            sensible_w_m2=np.where(given, sensible, self.sensible_w_m2),
            latent_w_m2=np.where(given, latent_w_m2, self.latent_w_m2),
            heat_flux_k_m_s=np.where(given, heat_flux_k_m_s, self.heat_flux_k_m_s),
            wetness=np.where(given, np.nan, self.wetness),
            method=np.where(given, _SUPPLIED, self.method),
        )


def estimate_fluxes(sun_deg: Array, cloud: Array, weather: SurfaceObservation, site: SurfaceProperties) -> Fluxes:
    """Estimate the fluxes by the scheme for each surface. Bare ground has one for the day and one for the night.

    Under a low sun, the night's scheme takes over where the energy budget would cool the air faster.
    """
    cloud = coalesce(cloud, np.where(site.surface == SEA_ICE, SEA_ICE_CLOUD, _UNKNOWN_CLOUD))
    wetness = coalesce(site.wetness, default_wetness(weather))
    desert = site.surface == DESERT
    heating = np.where(desert, DESERT_HEATING, _HEATING)
    net = net_radiation_w_m2(sun_deg, cloud, weather.temperature_k, site.albedo, heating)
    available = (1 - np.where(desert, DESERT_GROUND_SHARE, _GROUND_SHARE)) * net
    sensible, latent = energy_budget_w_m2(available, weather, wetness)
    night = np.where(np.isnan(sun_deg), np.nan, night_cooling_w_m2(cloud, weather, site.z0_m))
    day = (sun_deg > 0) & ((sensible > night) | (sensible > 0))
    sensible = np.where(day, sensible, night)
    latent = np.where((sun_deg > 0) & ~np.isnan(sensible), np.maximum(latent, 0), np.nan)  # dew is not estimated
    method, z0_m = np.where(day, _BUDGET, _NIGHT), site.z0_m

    frozen = np.isin(site.surface, FROZEN)
    if frozen.any():
        sunshine = absorbed_sunshine_w_m2(sun_deg, cloud, site.albedo)
        balance = snow_fluxes(sunshine, cloud, np.maximum(weather.wind_m_s, CALM_M_S), weather, site)
        sensible, latent = np.where(frozen, balance, (sensible, latent))
        method = np.where(frozen, _SNOW_BALANCE, method)

    over_water = site.surface == WATER
    if over_water.any():
        sea = coalesce(site.sea_temperature_k, np.maximum(weather.temperature_k, FREEZING_SEA_K))
        bulk = bulk_fluxes(weather, sea, site.z0_m)
        sensible, latent, z0_m = (
            np.where(over_water, *pair) for pair in zip(bulk, (sensible, latent, z0_m), strict=True)
        )
        method = np.where(over_water, np.where(np.isnan(site.sea_temperature_k), _NEUTRAL_WATER, _BULK), method)

    density = weather.density_kg_m3
    flux = (sensible + BUOYANCY_OF_LATENT_HEAT * np.nan_to_num(latent)) / (density * CP_DRY)
    method = np.where(np.isnan(flux), UNKNOWN, method)
    return Fluxes(sensible, latent, flux, density, z0_m, np.where(method == _BUDGET, wetness, np.nan), method)
