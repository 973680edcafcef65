"""Scales of the turbulent boundary layer. Fluxes are kinematic, at the surface and positive upward."""

import numpy as np
from numpy.typing import ArrayLike

from sondecast.models.arrays import Array, elementwise, floats, not_negative, positive
from sondecast.models.constants import EARTH_ROTATION, EPSILON, GRAVITY, VON_KARMAN

__all__ = [
    "convective_time",
    "coriolis_per_s",
    "inverse_obukhov",
    "kolmogorov_length",
    "mu_mixed_layer",
    "mu_surface_layer",
    "obukhov_length",
    "q_star",
    "q_star_mixed_layer",
    "surface_layer_time",
    "theta_star",
    "theta_star_mixed_layer",
    "u_star",
    "virtual_heat_flux",
    "w_star",
    "zeta",
]


@elementwise
def u_star(uw_m2_s2: ArrayLike, vw_m2_s2: ArrayLike = 0.0) -> Array:
    """Friction velocity [m/s] from the momentum fluxes."""
    return np.sqrt(np.hypot(floats(uw_m2_s2), floats(vw_m2_s2)))


@elementwise
def w_star(heat_flux_k_m_s: ArrayLike, zi_m: ArrayLike, theta_v_k: ArrayLike) -> Array:
    """Convective velocity scale [m/s]; zero unless heated from below."""
    return np.cbrt(GRAVITY * np.maximum(floats(heat_flux_k_m_s), 0) * not_negative(zi_m) / floats(theta_v_k))


@elementwise
def virtual_heat_flux(heat_flux_k_m_s: ArrayLike, moisture_flux_m_s: ArrayLike, temperature_k: ArrayLike) -> Array:
    """Flux of θv [K m/s] from those of θ and of specific humidity in kg/kg (Carson 1985, sec. 3.1)."""
    return floats(heat_flux_k_m_s) + (1 / EPSILON - 1) * floats(temperature_k) * floats(moisture_flux_m_s)


@elementwise
def obukhov_length(u_star_m_s: ArrayLike, heat_flux_k_m_s: ArrayLike, theta_v_k: ArrayLike) -> Array:
    """Obukhov length [m]: negative when heated from below, infinite when neutral (Stull 1988, eq. 5.7c)."""
    return -floats(theta_v_k) * not_negative(u_star_m_s) ** 3 / (VON_KARMAN * GRAVITY * floats(heat_flux_k_m_s))


@elementwise
def inverse_obukhov(u_star_m_s: ArrayLike, heat_flux_k_m_s: ArrayLike, theta_v_k: ArrayLike) -> Array:
    """1/L [1/m], which passes smoothly through neutral."""
    flux = floats(heat_flux_k_m_s)
    return np.where(flux == 0, 0.0, -VON_KARMAN * GRAVITY * flux / (floats(theta_v_k) * not_negative(u_star_m_s) ** 3))


@elementwise
def zeta(z_m: ArrayLike, obukhov_length_m: ArrayLike) -> Array:
    """ζ = z/L (Stull 1988, eq. 5.7b)."""
    return not_negative(z_m) / floats(obukhov_length_m)


@elementwise
def theta_star(heat_flux_k_m_s: ArrayLike, u_star_m_s: ArrayLike) -> Array:
    """Temperature scale of the surface layer [K]: positive when stable (Stull 1988, sec. 5.9.2)."""
    return -floats(heat_flux_k_m_s) / not_negative(u_star_m_s)


@elementwise
def q_star(moisture_flux_m_s: ArrayLike, u_star_m_s: ArrayLike) -> Array:
    """Humidity scale of the surface layer [kg/kg]: negative under evaporation (Carson 1985, sec. 2.1)."""
    return -floats(moisture_flux_m_s) / not_negative(u_star_m_s)


@elementwise
def theta_star_mixed_layer(heat_flux_k_m_s: ArrayLike, w_star_m_s: ArrayLike) -> Array:
    """Temperature scale of the mixed layer [K], with the sign of the flux; NaN without convection."""
    return floats(heat_flux_k_m_s) / positive(w_star_m_s)


@elementwise
def q_star_mixed_layer(moisture_flux_m_s: ArrayLike, w_star_m_s: ArrayLike) -> Array:
    """Humidity scale of the mixed layer [kg/kg], with the sign of the flux; NaN without convection."""
    return floats(moisture_flux_m_s) / positive(w_star_m_s)


@elementwise
def mu_surface_layer(u_star_m_s: ArrayLike, obukhov_length_m: ArrayLike, coriolis_per_s: ArrayLike) -> Array:
    """μ = k·u*/(|f|·L) (Stull 1988, eq. 5.9.1a). With |f| it is positive when stable in both hemispheres."""
    return VON_KARMAN * not_negative(u_star_m_s) / (np.abs(floats(coriolis_per_s)) * floats(obukhov_length_m))


@elementwise
def mu_mixed_layer(zi_m: ArrayLike, obukhov_length_m: ArrayLike) -> Array:
    """μ = k·zi/L (Stull 1988, eq. 5.9.1d)."""
    return VON_KARMAN * zeta(zi_m, obukhov_length_m)


@elementwise
def convective_time(zi_m: ArrayLike, w_star_m_s: ArrayLike) -> Array:
    """Time [s] that a thermal takes to cross the mixed layer; NaN without convection."""
    return not_negative(zi_m) / positive(w_star_m_s)


@elementwise
def surface_layer_time(z_m: ArrayLike, u_star_m_s: ArrayLike) -> Array:
    """Turnover time [s] of an eddy in the neutral surface layer."""
    return not_negative(z_m) / not_negative(u_star_m_s)


@elementwise
def kolmogorov_length(epsilon_m2_s3: ArrayLike, viscosity_m2_s: ArrayLike = 1.5e-5) -> Array:
    """Size [m] of the smallest eddies (Stull 1988, sec. 5.3). The default viscosity is air's near sea level."""
    return (floats(viscosity_m2_s) ** 3 / floats(epsilon_m2_s3)) ** 0.25


@elementwise
def coriolis_per_s(latitude: ArrayLike) -> Array:
    """The Coriolis parameter f at a latitude in degrees north."""
    return 2 * EARTH_ROTATION * np.sin(np.radians(floats(latitude)))
