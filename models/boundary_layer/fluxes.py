"""The surface fluxes of heat and moisture, from the best thing at hand."""

from dataclasses import dataclass, replace

import numpy as np

from sondecast.models.boundary_layer import land, water
from sondecast.models.boundary_layer.site import WATER, SurfaceProperties, coalesce
from sondecast.models.boundary_layer.weather import SurfaceObservation
from sondecast.models.constants import CP_DRY, LATENT_HEAT
from sondecast.models.results import FLUX_METHODS, UNKNOWN
from sondecast.models.segments import Array, Index

BUOYANCY_OF_LATENT_HEAT = 0.07
_UNKNOWN_CLOUD = 0.5
_SUPPLIED, _BUDGET, _NIGHT, _BULK, _NEUTRAL_WATER = map(
    FLUX_METHODS.index, ("supplied", "energy_budget", "wind_and_cloud", "bulk_water", "neutral_water")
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
        return 1000 * self.latent_w_m2 / (self.density_kg_m3 * LATENT_HEAT)

    def overridden(self, heat_flux_k_m_s: Array, latent_w_m2: Array) -> "Fluxes":
        """With the virtual heat flux that was supplied, where one was. An estimated evaporation would not match it."""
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
    """Over water the bulk formula; else the energy budget, until at low sun it would cool faster than the night."""
    cloud, wetness = coalesce(cloud, _UNKNOWN_CLOUD), coalesce(site.wetness, land.default_wetness(weather))
    net = land.net_radiation_w_m2(sun_deg, cloud, weather.temperature_k, site.albedo)
    sensible, latent = land.energy_budget_w_m2(net, weather, wetness)
    night = np.where(np.isnan(sun_deg), np.nan, land.night_cooling_w_m2(cloud, weather, site.z0_m))
    day = (sun_deg > 0) & ((sensible > night) | (sensible > 0))
    sensible = np.where(day, sensible, night)
    latent = np.where((sun_deg > 0) & ~np.isnan(sensible), np.maximum(latent, 0), np.nan)  # dew is not estimated
    method, z0_m = np.where(day, _BUDGET, _NIGHT), site.z0_m

    if (afloat := site.surface == WATER).any():
        sea = coalesce(site.sea_temperature_k, weather.temperature_k)
        bulk = water.bulk_fluxes(weather, sea, site.z0_m)
        sensible, latent, z0_m = (np.where(afloat, *pair) for pair in zip(bulk, (sensible, latent, z0_m), strict=True))
        method = np.where(afloat, np.where(np.isnan(site.sea_temperature_k), _NEUTRAL_WATER, _BULK), method)

    density = weather.density_kg_m3
    flux = (sensible + BUOYANCY_OF_LATENT_HEAT * np.nan_to_num(latent)) / (density * CP_DRY)
    method = np.where(np.isnan(flux), UNKNOWN, method)
    return Fluxes(sensible, latent, flux, density, z0_m, np.where(method == _BUDGET, wetness, np.nan), method)
