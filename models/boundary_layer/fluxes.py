"""The surface heat flux, from the best thing at hand."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sondecast.models.boundary_layer import land
from sondecast.models.boundary_layer.site import Site, first_known
from sondecast.models.boundary_layer.weather import Weather
from sondecast.models.constants import CP_DRY
from sondecast.models.segments import Array

_BUOYANCY_OF_LATENT_HEAT = 0.07
_UNKNOWN_CLOUD = 0.5


@dataclass(frozen=True)
class Heating:
    heat_flux_k_m_s: Array
    sensible_w_m2: Array
    method: NDArray[np.str_]


def heating(supplied_k_m_s: Array, sun_deg: Array, cloud: Array, weather: Weather, site: Site) -> Heating:
    """A supplied flux; else the energy budget, until at low sun it would cool faster than the night does."""
    cloud = first_known(cloud, _UNKNOWN_CLOUD)
    sensible, latent = land.energy_budget_w_m2(sun_deg, cloud, weather, site)
    night = np.where(np.isnan(sun_deg), np.nan, land.night_cooling_w_m2(cloud, weather, site))
    day = (sun_deg > 0) & ((sensible > night) | (sensible > 0))
    sensible, latent = np.where(day, sensible, night), np.where(day, np.maximum(latent, 0), 0)

    heat_capacity = weather.density_kg_m3 * CP_DRY
    supplied = ~np.isnan(supplied_k_m_s)
    return Heating(
        np.where(supplied, supplied_k_m_s, (sensible + _BUOYANCY_OF_LATENT_HEAT * latent) / heat_capacity),
        np.where(supplied, supplied_k_m_s * heat_capacity, sensible),
        np.select([supplied, day, ~np.isnan(night)], ["supplied", "energy_budget", "wind_and_cloud"], ""),
    )
