"""Compute the `boundary_layer` table: the fluxes, depth, scales and regime at the time of each sounding."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sondecast.models import scales
from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.boundary_layer import depth
from sondecast.models.boundary_layer.fluxes import Fluxes, estimate_fluxes, friction_velocity
from sondecast.models.boundary_layer.inputs import (
    BoundaryLayerInputs,
    RegularProfile,
    SurfaceObservation,
    coalesce,
    sun_elevation_deg,
)
from sondecast.models.boundary_layer.surface import WATER
from sondecast.models.results import UNKNOWN, ZI_METHODS
from sondecast.models.science import Depth, Science
from sondecast.models.soundings import Soundings
from sondecast.models.stability import regime

Values = dict[str, NDArray[Any]]

SHALLOWEST_M = 20.0


def describe(
    weather: SurfaceObservation, sun_deg: Array, fluxes: Fluxes, u_star_m_s: Array, zi_m: Array, zi_method: Index
) -> Values:
    """Return the columns that `boundary_layer` and `outlook` have in common."""
    flux, theta_v = fluxes.heat_flux_k_m_s, weather.theta_v_k
    inverse = np.where(np.isnan(u_star_m_s), np.nan, scales.inverse_obukhov(u_star_m_s, flux, theta_v))
    return {
        "regime": regime(zi_m, inverse),
        "zi_m": zi_m,
        "zi_method": np.where(np.isnan(zi_m), UNKNOWN, zi_method),
        "u_star_m_s": u_star_m_s,
        "heat_flux_k_m_s": flux,
        "sensible_heat_w_m2": fluxes.sensible_w_m2,
        "obukhov_length_m": scales.obukhov_length(u_star_m_s, flux, theta_v),
        "inverse_obukhov_per_m": inverse,
        "w_star_m_s": scales.w_star(flux, zi_m, theta_v),
        "flux_method": fluxes.method,
        "latent_heat_w_m2": fluxes.latent_w_m2,
        "moisture_flux_g_kg_m_s": fluxes.moisture_flux_g_kg_m_s,
        "theta_v_k": theta_v,
        "pressure_hpa": weather.pressure_hpa,
        "z0_m": fluxes.z0_m,
        "solar_elevation_deg": sun_deg,
    }


_USUAL_ZI_M = 1000.0
_STABLE_FORMULAE = ("nieuwstadt", "zilitinkevich", "venkatram")
_UPWARD_METHODS = ("bulk_richardson", "parcel", "liu_liang", "heffter", "gradient")
_DOWNWARD_METHODS = ("bulk_richardson", "liu_liang", *_STABLE_FORMULAE)


def estimate(soundings: Soundings, inputs: BoundaryLayerInputs, science: Science) -> Values:
    """Return the columns of `boundary_layer` for every sounding of the batch."""
    weather, site, latitude = inputs.weather, inputs.site, soundings.column("latitude")
    sun_deg = sun_elevation_deg(soundings.column("release_time"), latitude, soundings.column("longitude"))
    fluxes = estimate_fluxes(sun_deg, inputs.cloud, weather, site)
    fluxes = fluxes.with_supplied(soundings.column("heat_flux_k_m_s"), soundings.column("latent_heat_w_m2"))
    flux, supplied_zi = fluxes.heat_flux_k_m_s, soundings.column("zi_m")

    # u* depends on zi through convective gusts, and zi on u*; both weakly, so two rounds settle them.
    zi = supplied_zi
    for _ in range(2):
        zi = coalesce(supplied_zi, zi, _USUAL_ZI_M)
        u_star = coalesce(soundings.column("u_star_m_s"), friction_velocity(weather, fluxes.z0_m, flux, zi))
        zi = richardson_depth(inputs.air, weather.theta_v_k, u_star, flux, zi)

    found = _every_depth(inputs, zi, u_star, flux, latitude)
    inverse = scales.inverse_obukhov(u_star, flux, weather.theta_v_k)
    zi, method = _chosen_depth(found, flux > 0, science.depth, u_star, inverse, latitude)
    method = np.where(np.isnan(supplied_zi), method, ZI_METHODS.index("supplied"))
    zi = np.maximum(coalesce(supplied_zi, zi), SHALLOWEST_M)

    reasons = {
        "the height of the ground is unknown": np.isnan(soundings.column("elevation_m")),
        "the ascent does not start at the ground": np.isnan(weather.pressure_hpa),
        "no temperature near the ground": np.isnan(weather.theta_v_k),
        "no wind near the ground": np.isnan(weather.wind_m_s) & np.isnan(u_star + flux),
        "no position, so the sun is unknown": np.isnan(flux) & np.isnan(latitude),
        "no time, so the sun is unknown": np.isnan(flux),
        "the data end or break off below the top of the layer": np.isnan(zi),
    }
    return describe(weather, sun_deg, fluxes, u_star, zi, method) | {
        "no_data_reason": np.select(list(reasons.values()), list(reasons), ""),
        "surface": site.surface,
        "cloud_fraction": inputs.cloud,
        "albedo": site.albedo,
        "wetness": fluxes.wetness,
        "zi_spread_m": np.where(np.isnan(zi), np.nan, _spread_m(found, flux > 0)),
        **{f"zi_{name}_m": values for name, values in found.items()},
        "surface_inversion_m": depth.surface_inversion(inputs.air),
    }


def richardson_depth(
    air: RegularProfile, theta_v_k: Array, u_star_m_s: Array, flux_k_m_s: Array, rough_zi_m: Array
) -> Array:
    """Return the bulk Richardson depth from 20 m, or from 40 m with a thermal's excess heat (Troen and Mahrt 1986)."""
    velocity = np.cbrt(u_star_m_s**3 + 0.6 * scales.w_star(flux_k_m_s, rough_zi_m, theta_v_k) ** 3 + 1e-9)
    excess = 8.5 * np.maximum(flux_k_m_s, 0) / velocity
    return depth.bulk_richardson(air, np.where(flux_k_m_s > 0, 40.0, 20.0), u_star_m_s, excess)


def _every_depth(
    inputs: BoundaryLayerInputs, richardson_m: Array, u_star: Array, flux: Array, latitude: Array
) -> dict[str, Array]:
    air = inputs.air
    inverse = scales.inverse_obukhov(u_star, flux, inputs.weather.theta_v_k)
    unheated = np.where(flux <= 0, u_star, np.nan)
    return {
        "bulk_richardson": richardson_m,
        "parcel": np.where(flux <= 0, np.nan, depth.parcel(air)),
        "liu_liang": depth.liu_liang(air, inputs.site.surface == WATER),
        "heffter": depth.heffter(air),
        "gradient": depth.gradient(air),
        "nieuwstadt": depth.nieuwstadt(unheated, inverse, latitude),
        "zilitinkevich": depth.zilitinkevich(unheated, inverse, latitude),
        "venkatram": depth.venkatram(unheated),
    }


def _chosen_depth(
    found: dict[str, Array], heated: Mask, chosen: Depth, u_star: Array, inverse_obukhov: Array, latitude: Array
) -> tuple[Array, Index]:
    """Return the depth by the method of the settings, and that method."""
    zi, method = found[chosen.stable], np.full(len(heated), ZI_METHODS.index(chosen.stable))
    if chosen.stable not in _STABLE_FORMULAE:
        zi, method = depth.stable_depth(zi, chosen.stable, u_star, inverse_obukhov, latitude)
    return np.where(heated, found[chosen.unstable], zi), np.where(heated, ZI_METHODS.index(chosen.unstable), method)


def _spread_m(found: dict[str, Array], heated: Mask) -> Array:
    """Return the standard deviation of the methods that suit the sign of the flux, or NaN with fewer than two."""
    upward, downward = (np.array([found[name] for name in names]) for names in (_UPWARD_METHODS, _DOWNWARD_METHODS))
    depths = np.where(heated, upward, downward)
    known = ~np.isnan(depths)
    count = np.where(known.sum(axis=0) > 1, known.sum(axis=0), np.nan)
    spread: Array = np.sqrt(np.nansum((depths - np.nansum(depths, axis=0) / count) ** 2, axis=0) / (count - 1))
    return spread
