"""The boundary layer of each sounding: fluxes, depth, scales and regime."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sondecast.models import scales
from sondecast.models.boundary_layer import depth, sun, surface_layer
from sondecast.models.boundary_layer.cloud import cloud_fraction
from sondecast.models.boundary_layer.fluxes import heating
from sondecast.models.boundary_layer.site import Site, first_known
from sondecast.models.boundary_layer.weather import Weather
from sondecast.models.column import Column
from sondecast.models.columns import NEUTRAL, STABLE, UNKNOWN, UNSTABLE
from sondecast.models.science import Science
from sondecast.models.segments import Array, Index
from sondecast.models.soundings import Soundings

_SHALLOWEST_M = 20.0
_NEUTRAL_LENGTH_M = 500.0
_USUAL_ZI_M = 1000.0


def regime(zi_m: Array, inverse_obukhov_per_m: Array) -> Index:
    """Neutral while buoyancy matters less than shear throughout the layer, and in the lowest 500 m."""
    ratio = np.fmax(zi_m, _NEUTRAL_LENGTH_M) * inverse_obukhov_per_m
    return np.select([ratio >= 1, ratio <= -1, np.abs(ratio) < 1], [STABLE, UNSTABLE, NEUTRAL], UNKNOWN)


def estimate(soundings: Soundings, column: Column, weather: Weather, science: Science) -> dict[str, NDArray[Any]]:
    """The columns of `boundary_layer`, for every sounding of the batch."""
    ground, latitude = soundings.column("elevation_m"), soundings.column("latitude")
    site = Site.of(soundings, weather, science)
    sun_deg = sun.elevation_deg(soundings.column("release_time"), latitude, soundings.column("longitude"))
    cloud = cloud_fraction(column, column.height_m - ground[column.segments.owner])
    heat = heating(soundings.column("heat_flux_k_m_s"), sun_deg, cloud, weather, site)
    flux, theta_v = heat.heat_flux_k_m_s, weather.theta_v_k

    zi = np.full(len(soundings), np.nan)
    for _ in range(2):
        zi = first_known(zi, _USUAL_ZI_M)
        u_star = first_known(
            soundings.column("u_star_m_s"),
            surface_layer.friction_velocity(weather.wind_m_s, weather.wind_height_m, site.z0_m, flux, theta_v, zi),
        )
        excess = 8.5 * np.maximum(flux, 0) / np.cbrt(u_star**3 + 0.6 * scales.w_star(flux, zi, theta_v) ** 3 + 1e-9)
        zi = depth.bulk_richardson(column, ground, np.where(flux > 0, 40.0, 20.0), u_star, excess)
    inverse = scales.inverse_obukhov(u_star, flux, theta_v)
    steady = depth.nieuwstadt(u_star, inverse, latitude)
    capped = (flux <= 0) & ~(zi < steady)
    zi = np.maximum(np.where(capped, steady, zi), _SHALLOWEST_M)

    reasons = {
        "the ascent does not start at the ground": np.isnan(weather.pressure_hpa),
        "no temperature near the ground": np.isnan(theta_v),
        "no position, so the sun is unknown": np.isnan(flux) & np.isnan(latitude),
        "no time, so the sun is unknown": np.isnan(flux) & np.isnan(sun_deg),
        "no wind near the ground": np.isnan(u_star + flux),
        "the data end or break off below the top of the layer": np.isnan(zi),
    }
    return {
        "regime": regime(zi, inverse),
        "zi_m": zi,
        "zi_method": np.select([np.isnan(zi), capped], ["", "nieuwstadt"], "bulk_richardson"),
        "u_star_m_s": u_star,
        "heat_flux_k_m_s": flux,
        "sensible_heat_w_m2": heat.sensible_w_m2,
        "obukhov_length_m": scales.obukhov_length(u_star, flux, theta_v),
        "inverse_obukhov_per_m": inverse,
        "w_star_m_s": scales.w_star(flux, zi, theta_v),
        "flux_method": heat.method,
        "no_data_reason": np.select(list(reasons.values()), list(reasons), ""),
        "solar_elevation_deg": sun_deg,
        "cloud_fraction": cloud,
        "z0_m": site.z0_m,
    }
