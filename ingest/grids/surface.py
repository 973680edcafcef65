"""A model's own account of the surface: its fluxes, roughness and kind."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sondecast.models.arrays import Array
from sondecast.models.constants import CP_DRY, EPSILON, LATENT_HEAT, ZERO_CELSIUS

FLUXES = ("sensible_w_m2", "latent_w_m2", "stress_x_pa", "stress_y_pa")

_LONGEST_MEAN_S = 3 * 3600
_SNOW_COVER_KG_M2 = 10.0  # some 5 to 10 cm, which hides short vegetation


class Mean(NamedTuple):
    """A flux averaged between two times, in seconds from any one origin. They are equal for an instant."""

    start_s: float
    end_s: float
    values: Array


def flux_at(end_s: float, means: Sequence[Mean]) -> Array | None:
    """The mean over the shortest time up to `end_s` that one run's means give, if that is short enough."""
    ending = [mean for mean in means if mean.end_s == end_s]
    differences = [
        Mean(part.end_s, end_s, (_total(whole) - _total(part)) / (end_s - part.end_s))
        for whole in ending
        for part in means
        if part.start_s == whole.start_s < part.end_s < end_s
    ]
    best = max(ending + differences, key=lambda mean: mean.start_s, default=None)
    return best.values if best and end_s - best.start_s <= _LONGEST_MEAN_S else None


def _total(mean: Mean) -> Array:
    return mean.values * (mean.end_s - mean.start_s)


def surface_header(ground: Mapping[str, Array], density_kg_m3: Array, air_k: Array) -> dict[str, Any]:
    """The header columns that the surface fields give. Heat fluxes come in positive upward."""
    water = (ground["land_fraction"] < 0.5) | (np.isnan(ground["land_fraction"]) & (ground["sea_k"] > 0))
    land = ground["land_fraction"] >= 0.5
    snow = np.where(water, ground["ice_fraction"] >= 0.5, land & (ground["snow_kg_m2"] >= _SNOW_COVER_KG_M2))
    # Frozen land with no word of snow is left for the boundary-layer scheme to judge.
    bare = land & ((ground["snow_kg_m2"] >= 0) | (air_k > ZERO_CELSIUS))
    # Evaporation is much of the buoyancy over water, so there the sensible heat alone will not do.
    latent = np.where(land & np.isnan(ground["latent_w_m2"]), 0, ground["latent_w_m2"])
    buoyancy = ground["sensible_w_m2"] / CP_DRY + (1 / EPSILON - 1) * air_k * latent / LATENT_HEAT
    from_stress = np.sqrt(np.hypot(ground["stress_x_pa"], ground["stress_y_pa"]) / density_kg_m3)
    sea_k = np.where(ground["sea_k"] > 0, ground["sea_k"], ground["skin_k"])
    return {
        "u_star_m_s": _positive(np.where(np.isnan(ground["u_star_m_s"]), from_stress, ground["u_star_m_s"])),
        "heat_flux_k_m_s": buoyancy / density_kg_m3,
        "latent_heat_w_m2": ground["latent_w_m2"],
        "zi_m": _positive(ground["zi_m"]),
        "z0_m": _positive(ground["z0_m"]),
        "surface_type": np.select([snow, water, bare], ["snow", "water", "land"], ""),
        "sea_temperature_k": np.where(water & ~snow, sea_k, np.nan),
    }


def _positive(values: Array) -> Array:
    return np.where(values > 0, values, np.nan)
