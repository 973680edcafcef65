"""Build soundings that start at the model's ground, from the model's fields at some sites."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sondecast.ingest.options import Location
from sondecast.models import thermo
from sondecast.models.arrays import Array, Mask, positive
from sondecast.models.constants import CP_DRY, EPSILON, GRAVITY, LATENT_HEAT, R_DRY, ZERO_CELSIUS
from sondecast.models.soundings import LEVELS, Soundings

FLUXES = ("sensible_w_m2", "latent_w_m2", "stress_x_pa", "stress_y_pa")

_LONGEST_MEAN_S = 3 * 3600
_SNOW_COVER_KG_M2 = 10.0  # about 5 to 10 cm of snow, which covers short vegetation

Profiles = Mapping[str, Mapping[float, Array]]
"""The values at all sites, by quantity and then by pressure [hPa].

Model levels have any keys that fall with height, and their pressure is one of the quantities.
"""

_ANEMOMETER_M = 10.0
_FARTHEST_LEVEL_HPA = 100.0
_NEAR_SURFACE_FIELDS = ("temperature_k", "dewpoint_k", "relative_humidity_pct", "specific_humidity", "u_m_s", "v_m_s")


class MeanFlux(NamedTuple):
    """A flux averaged between two times, in seconds from a common origin. For an instant the times are equal."""

    start_s: float
    end_s: float
    values: Array


def soundings(aloft: Profiles, at_ground: Mapping[str, Array], sites: list[Location], **header: Any) -> Soundings:
    """Build one sounding for each site. In `at_ground`, the 2 m and 10 m fields have the same names as aloft."""
    pressures = sorted({pressure for profile in aloft.values() for pressure in profile}, reverse=True)
    blank = np.full(len(sites), np.nan)
    ground = defaultdict(lambda: blank, at_ground)
    air = {
        name: np.stack([aloft.get(name, {}).get(pressure, blank) for pressure in pressures], axis=1)
        for name in (*_NEAR_SURFACE_FIELDS, "height_m", "deformation_1e6_per_s")
    }
    air["pressure_hpa"] = np.broadcast_to(pressures, air["height_m"].shape)
    if "pressure_hpa" in aloft:
        air["pressure_hpa"] = np.stack([aloft["pressure_hpa"][level] for level in pressures], axis=1)
    ground["pressure_hpa"], ground["height_m"] = _ground(air, ground)

    above_m = air["height_m"] - ground["height_m"][:, None]
    # The 10 m wind goes into the surface level, so a pressure level below 10 m would be out of order.
    lowest_m = np.where(np.isnan(ground["u_m_s"]), 0, _ANEMOMETER_M)[:, None]
    buried = (air["pressure_hpa"] >= ground["pressure_hpa"][:, None]) | (above_m <= lowest_m)
    kept = ~buried & ~np.isnan([air[name] for name in (*_NEAR_SURFACE_FIELDS, "height_m")]).all(axis=0)
    grounded = (ground["pressure_hpa"] > 0) & kept.any(axis=1)
    rows = np.column_stack([grounded, kept])
    table = {name: np.column_stack([ground[name], values]) for name, values in air.items()}
    table["surface"] = np.broadcast_to([1.0] + [np.nan] * len(pressures), rows.shape)
    from_specific = _dewpoint_k(table.pop("specific_humidity"), table["pressure_hpa"])
    table["dewpoint_k"] = np.where(np.isnan(table["dewpoint_k"]), from_specific, table["dewpoint_k"])

    longitude = np.array([site.longitude for site in sites])
    return Soundings.build(
        rows.sum(axis=1),
        {name: values[rows] for name, values in table.items() if name in LEVELS},
        station_id=[site.station_id for site in sites],
        latitude=[site.latitude for site in sites],
        longitude=np.where(longitude > 180, longitude - 360, longitude),
        elevation_m=ground["height_m"],
        **_surface_header(ground, *_lowest_air(table, rows)),
        **header,
    )


def _ground(air: Mapping[str, Array], ground: Mapping[str, Array]) -> tuple[Array, Array]:
    """Return the pressure [hPa] and height [m] of the ground.

    If one is missing, it is computed hydrostatically from the other and the nearest level.
    """
    pressure, height = (
        np.where(np.isfinite(ground[name]), ground[name], np.nan) for name in ("pressure_hpa", "height_m")
    )
    pressure = np.where(pressure > 0, pressure, np.nan)
    usable = (air["temperature_k"] > 0) & ~np.isnan(air["height_m"])
    apart = np.where(
        np.isnan(pressure)[:, None], air["height_m"] - height[:, None], air["pressure_hpa"] - pressure[:, None]
    )
    nearest = np.where(usable, np.abs(apart), np.inf).argmin(axis=1)
    level = {name: np.where(usable, air[name], np.nan)[np.arange(len(nearest)), nearest] for name in air}
    scale_m = R_DRY * thermo.virtual(level["temperature_k"], np.nan_to_num(level["specific_humidity"])) / GRAVITY
    implied_hpa = level["pressure_hpa"] * np.exp(np.clip((level["height_m"] - height) / scale_m, -9, 9))
    implied_m = level["height_m"] - scale_m * np.log(pressure / level["pressure_hpa"])

    def near(pressure_hpa: Array) -> Mask:
        close: Mask = np.abs(pressure_hpa - level["pressure_hpa"]) <= _FARTHEST_LEVEL_HPA
        return close

    return (
        np.where(np.isnan(pressure) & near(implied_hpa), implied_hpa, pressure),
        np.where(np.isnan(height) & near(pressure), implied_m, height),
    )


def _dewpoint_k(specific_humidity: Array, pressure_hpa: Array) -> Array:
    q = np.where((specific_humidity > 0) & (specific_humidity < 0.1), specific_humidity, np.nan)
    return thermo.dewpoint_k(q * pressure_hpa / (EPSILON + (1 - EPSILON) * q))


def _lowest_air(table: Mapping[str, Array], rows: Mask) -> tuple[Array, Array]:
    """Return the density and temperature of the air near the ground, from the lowest level below 500 hPa."""
    usable = rows & (table["temperature_k"] > 0) & (table["pressure_hpa"] > 500)
    at = np.arange(len(rows)), usable.argmax(axis=1)
    pressure, temperature, dewpoint = (
        np.where(usable[at], table[name][at], np.nan) for name in ("pressure_hpa", "temperature_k", "dewpoint_k")
    )
    pressure = np.where(rows[:, 0], table["pressure_hpa"][:, 0], pressure)
    vapour = thermo.vapour_pressure_hpa(np.where((dewpoint > 150) & (dewpoint < 330), dewpoint, np.nan))
    mixing = np.nan_to_num(thermo.mixing_ratio(vapour, pressure))
    return thermo.density_kg_m3(pressure, thermo.virtual(temperature, mixing)), temperature


def _surface_header(ground: Mapping[str, Array], density_kg_m3: Array, air_k: Array) -> dict[str, Any]:
    """The header columns that the surface fields give. Heat fluxes come in positive upward."""
    water = (ground["land_fraction"] < 0.5) | (np.isnan(ground["land_fraction"]) & (ground["sea_k"] > 0))
    land = ground["land_fraction"] >= 0.5
    snow = np.where(water, ground["ice_fraction"] >= 0.5, land & (ground["snow_kg_m2"] >= _SNOW_COVER_KG_M2))
    # If the land is frozen and the model gives no snow field, the boundary-layer scheme decides the surface type.
    bare = land & ((ground["snow_kg_m2"] >= 0) | (air_k > ZERO_CELSIUS))
    # Over water much of the buoyancy comes from evaporation, so a missing latent heat flux counts as 0 only on land.
    latent = np.where(land & np.isnan(ground["latent_w_m2"]), 0, ground["latent_w_m2"])
    buoyancy = ground["sensible_w_m2"] / CP_DRY + (1 / EPSILON - 1) * air_k * latent / LATENT_HEAT
    from_stress = np.sqrt(np.hypot(ground["stress_x_pa"], ground["stress_y_pa"]) / density_kg_m3)
    sea_k = np.where(ground["sea_k"] > 0, ground["sea_k"], ground["skin_k"])
    return {
        "u_star_m_s": positive(np.where(np.isnan(ground["u_star_m_s"]), from_stress, ground["u_star_m_s"])),
        "heat_flux_k_m_s": buoyancy / density_kg_m3,
        "latent_heat_w_m2": ground["latent_w_m2"],
        "zi_m": positive(ground["zi_m"]),
        "z0_m": positive(ground["z0_m"]),
        "surface_type": np.select([snow & water, snow, water, bare], ["sea_ice", "snow", "water", "land"], ""),
        "sea_temperature_k": np.where(water & ~snow, sea_k, np.nan),
    }


def flux_at(end_s: float, means: Sequence[MeanFlux]) -> Array | None:
    """The mean over the shortest time up to `end_s` that one run's means give, if that is short enough."""
    ending = [mean for mean in means if mean.end_s == end_s]
    differences = [
        MeanFlux(part.end_s, end_s, (_total(whole) - _total(part)) / (end_s - part.end_s))
        for whole in ending
        for part in means
        if part.start_s == whole.start_s < part.end_s < end_s
    ]
    best = max(ending + differences, key=lambda mean: mean.start_s, default=None)
    return best.values if best and end_s - best.start_s <= _LONGEST_MEAN_S else None


def _total(mean: MeanFlux) -> Array:
    return mean.values * (mean.end_s - mean.start_s)
