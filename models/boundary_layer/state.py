"""The boundary layer at one time, as `boundary_layer` and `outlook` both describe it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sondecast.models import scales
from sondecast.models.boundary_layer.fluxes import Fluxes
from sondecast.models.boundary_layer.weather import SurfaceObservation
from sondecast.models.results import NEUTRAL, STABLE, UNKNOWN, UNSTABLE
from sondecast.models.segments import Array, Index

Values = dict[str, NDArray[Any]]

SHALLOWEST_M = 20.0
_NEUTRAL_LENGTH_M = 500.0


def regime(zi_m: Array, inverse_obukhov_per_m: Array) -> Index:
    """Neutral while buoyancy matters less than shear throughout the layer, and in the lowest 500 m."""
    ratio = np.fmax(zi_m, _NEUTRAL_LENGTH_M) * inverse_obukhov_per_m
    return np.select([ratio >= 1, ratio <= -1, np.abs(ratio) < 1], [STABLE, UNSTABLE, NEUTRAL], UNKNOWN)


def describe(
    weather: SurfaceObservation, sun_deg: Array, fluxes: Fluxes, u_star_m_s: Array, zi_m: Array, zi_method: Index
) -> Values:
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
