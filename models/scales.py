"""Scales of the turbulent boundary layer. Fluxes are kinematic, at the surface, and positive upward.

A plain number is in the unit that ends its parameter's name. A pint quantity is converted to that unit, or refused
with a ValueError. Results are plain numbers or arrays, with NaN where an input is missing or masked.
"""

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
    """Return the friction velocity from the momentum fluxes at the surface.

    Parameters
    ----------
    uw_m2_s2 : array_like
        Kinematic momentum flux u′w′ [m²/s²].
    vw_m2_s2 : array_like, default 0
        Kinematic momentum flux v′w′ [m²/s²].

    Returns
    -------
    float or ndarray
        u* [m/s].

    References
    ----------
    Stull 1988, sec. 2.10.

    Examples
    --------
    >>> print(f"{u_star(-0.09):.3g}")
    0.3
    """
    return np.sqrt(np.hypot(floats(uw_m2_s2), floats(vw_m2_s2)))


@elementwise
def w_star(heat_flux_k_m_s: ArrayLike, zi_m: ArrayLike, theta_v_k: ArrayLike) -> Array:
    """Return the convective velocity scale.

    Parameters
    ----------
    heat_flux_k_m_s : array_like
        Kinematic flux of θv, positive upward [K m/s].
    zi_m : array_like
        Depth of the boundary layer [m].
    theta_v_k : array_like
        Virtual potential temperature [K].

    Returns
    -------
    float or ndarray
        w* [m/s]. It is zero unless the air is heated from below.

    References
    ----------
    Stull 1988, sec. 4.2.

    Examples
    --------
    >>> print(f"{w_star(0.2, 1000, 300):.3g}")
    1.87
    """
    return np.cbrt(GRAVITY * np.maximum(floats(heat_flux_k_m_s), 0) * not_negative(zi_m) / floats(theta_v_k))


@elementwise
def virtual_heat_flux(heat_flux_k_m_s: ArrayLike, moisture_flux_m_s: ArrayLike, temperature_k: ArrayLike) -> Array:
    """Return the flux of virtual potential temperature from the fluxes of heat and moisture.

    Parameters
    ----------
    heat_flux_k_m_s : array_like
        Kinematic flux of θ, positive upward [K m/s].
    moisture_flux_m_s : array_like
        Kinematic flux of specific humidity, positive upward [kg/kg m/s].
    temperature_k : array_like
        Air temperature [K].

    Returns
    -------
    float or ndarray
        Kinematic flux of θv [K m/s].

    References
    ----------
    Carson 1985, sec. 3.1.

    Examples
    --------
    >>> print(f"{virtual_heat_flux(0.1, 1e-4, 300):.3g}")
    0.118
    """
    return floats(heat_flux_k_m_s) + (1 / EPSILON - 1) * floats(temperature_k) * floats(moisture_flux_m_s)


@elementwise
def obukhov_length(u_star_m_s: ArrayLike, heat_flux_k_m_s: ArrayLike, theta_v_k: ArrayLike) -> Array:
    """Return the Obukhov length.

    Parameters
    ----------
    u_star_m_s : array_like
        Friction velocity [m/s].
    heat_flux_k_m_s : array_like
        Kinematic flux of θv, positive upward [K m/s].
    theta_v_k : array_like
        Virtual potential temperature [K].

    Returns
    -------
    float or ndarray
        L [m]: negative when the air is heated from below, and infinite when it is neutral.

    References
    ----------
    Stull 1988, eq. 5.7c.

    Examples
    --------
    >>> print(f"{obukhov_length(0.2, -0.05, 294.5):.3g}")
    12
    """
    return -floats(theta_v_k) * not_negative(u_star_m_s) ** 3 / (VON_KARMAN * GRAVITY * floats(heat_flux_k_m_s))


@elementwise
def inverse_obukhov(u_star_m_s: ArrayLike, heat_flux_k_m_s: ArrayLike, theta_v_k: ArrayLike) -> Array:
    """Return the inverse of the Obukhov length, which stays finite in neutral air.

    Parameters
    ----------
    u_star_m_s : array_like
        Friction velocity [m/s].
    heat_flux_k_m_s : array_like
        Kinematic flux of θv, positive upward [K m/s].
    theta_v_k : array_like
        Virtual potential temperature [K].

    Returns
    -------
    float or ndarray
        1/L [1/m].

    References
    ----------
    Stull 1988, eq. 5.7c.

    Examples
    --------
    >>> print(f"{inverse_obukhov(0.2, -0.05, 294.5):.3g}")
    0.0832
    """
    flux = floats(heat_flux_k_m_s)
    return np.where(flux == 0, 0.0, -VON_KARMAN * GRAVITY * flux / (floats(theta_v_k) * not_negative(u_star_m_s) ** 3))


@elementwise
def zeta(z_m: ArrayLike, obukhov_length_m: ArrayLike) -> Array:
    """Return the stability parameter of the surface layer.

    Parameters
    ----------
    z_m : array_like
        Height above ground [m].
    obukhov_length_m : array_like
        Obukhov length L [m].

    Returns
    -------
    float or ndarray
        ζ = z/L, which is positive in stable air.

    References
    ----------
    Stull 1988, eq. 5.7b.

    Examples
    --------
    >>> print(f"{zeta(10, -50):.3g}")
    -0.2
    """
    return not_negative(z_m) / floats(obukhov_length_m)


@elementwise
def theta_star(heat_flux_k_m_s: ArrayLike, u_star_m_s: ArrayLike) -> Array:
    """Return the temperature scale of the surface layer.

    Parameters
    ----------
    heat_flux_k_m_s : array_like
        Kinematic flux of θv, positive upward [K m/s].
    u_star_m_s : array_like
        Friction velocity [m/s].

    Returns
    -------
    float or ndarray
        θ* [K], which is positive in stable air.

    References
    ----------
    Stull 1988, sec. 5.9.2.

    Examples
    --------
    >>> print(f"{theta_star(-0.05, 0.2):.3g}")
    0.25
    """
    return -floats(heat_flux_k_m_s) / not_negative(u_star_m_s)


@elementwise
def q_star(moisture_flux_m_s: ArrayLike, u_star_m_s: ArrayLike) -> Array:
    """Return the humidity scale of the surface layer.

    Parameters
    ----------
    moisture_flux_m_s : array_like
        Kinematic flux of specific humidity, positive upward [kg/kg m/s].
    u_star_m_s : array_like
        Friction velocity [m/s].

    Returns
    -------
    float or ndarray
        q* [kg/kg], which is negative when water evaporates.

    References
    ----------
    Carson 1985, sec. 2.1.

    Examples
    --------
    >>> print(f"{q_star(1e-4, 0.2):.3g}")
    -0.0005
    """
    return -floats(moisture_flux_m_s) / not_negative(u_star_m_s)


@elementwise
def theta_star_mixed_layer(heat_flux_k_m_s: ArrayLike, w_star_m_s: ArrayLike) -> Array:
    """Return the temperature scale of the mixed layer.

    Parameters
    ----------
    heat_flux_k_m_s : array_like
        Kinematic flux of θv, positive upward [K m/s].
    w_star_m_s : array_like
        Convective velocity scale [m/s].

    Returns
    -------
    float or ndarray
        The flux divided by w* [K], or NaN without convection.

    References
    ----------
    Stull 1988, sec. 4.2.

    Examples
    --------
    >>> print(f"{theta_star_mixed_layer(0.2, 2):.3g}")
    0.1
    """
    return floats(heat_flux_k_m_s) / positive(w_star_m_s)


@elementwise
def q_star_mixed_layer(moisture_flux_m_s: ArrayLike, w_star_m_s: ArrayLike) -> Array:
    """Return the humidity scale of the mixed layer.

    Parameters
    ----------
    moisture_flux_m_s : array_like
        Kinematic flux of specific humidity, positive upward [kg/kg m/s].
    w_star_m_s : array_like
        Convective velocity scale [m/s].

    Returns
    -------
    float or ndarray
        The flux divided by w* [kg/kg], or NaN without convection.

    References
    ----------
    Stull 1988, sec. 4.2.

    Examples
    --------
    >>> print(f"{q_star_mixed_layer(1e-4, 2):.3g}")
    5e-05
    """
    return floats(moisture_flux_m_s) / positive(w_star_m_s)


@elementwise
def mu_surface_layer(u_star_m_s: ArrayLike, obukhov_length_m: ArrayLike, coriolis_per_s: ArrayLike) -> Array:
    """Return the stability parameter that compares the Ekman depth with the Obukhov length.

    Parameters
    ----------
    u_star_m_s : array_like
        Friction velocity [m/s].
    obukhov_length_m : array_like
        Obukhov length L [m].
    coriolis_per_s : array_like
        Coriolis parameter f [1/s].

    Returns
    -------
    float or ndarray
        `μ = k·u*/(|f|·L)`, which is positive in stable air in both hemispheres.

    References
    ----------
    Stull 1988, eq. 5.9.1a.

    Examples
    --------
    >>> print(f"{mu_surface_layer(0.2, 20, 1e-4):.3g}")
    40
    """
    return VON_KARMAN * not_negative(u_star_m_s) / (np.abs(floats(coriolis_per_s)) * floats(obukhov_length_m))


@elementwise
def mu_mixed_layer(zi_m: ArrayLike, obukhov_length_m: ArrayLike) -> Array:
    """Return the stability parameter that compares the depth of the layer with the Obukhov length.

    Parameters
    ----------
    zi_m : array_like
        Depth of the boundary layer [m].
    obukhov_length_m : array_like
        Obukhov length L [m].

    Returns
    -------
    float or ndarray
        μ = k·zi/L.

    References
    ----------
    Stull 1988, eq. 5.9.1d.

    Examples
    --------
    >>> print(f"{mu_mixed_layer(1000, -50):.3g}")
    -8
    """
    return VON_KARMAN * zeta(zi_m, obukhov_length_m)


@elementwise
def convective_time(zi_m: ArrayLike, w_star_m_s: ArrayLike) -> Array:
    """Return the time that a thermal takes to cross the mixed layer.

    Parameters
    ----------
    zi_m : array_like
        Depth of the boundary layer [m].
    w_star_m_s : array_like
        Convective velocity scale [m/s].

    Returns
    -------
    float or ndarray
        zi/w* [s], or NaN without convection.

    References
    ----------
    Stull 1988, sec. 4.2.

    Examples
    --------
    >>> print(f"{convective_time(1000, 2):.3g}")
    500
    """
    return not_negative(zi_m) / positive(w_star_m_s)


@elementwise
def surface_layer_time(z_m: ArrayLike, u_star_m_s: ArrayLike) -> Array:
    """Return the turnover time of an eddy in the neutral surface layer.

    Parameters
    ----------
    z_m : array_like
        Height above ground [m].
    u_star_m_s : array_like
        Friction velocity [m/s].

    Returns
    -------
    float or ndarray
        z/u* [s].

    References
    ----------
    Stull 1988, ch. 9.

    Examples
    --------
    >>> print(f"{surface_layer_time(10, 0.4):.3g}")
    25
    """
    return not_negative(z_m) / not_negative(u_star_m_s)


@elementwise
def kolmogorov_length(epsilon_m2_s3: ArrayLike, viscosity_m2_s: ArrayLike = 1.5e-5) -> Array:
    """Return the size of the smallest eddies.

    Parameters
    ----------
    epsilon_m2_s3 : array_like
        Dissipation rate of turbulence kinetic energy [m²/s³].
    viscosity_m2_s : array_like, default 1.5e-05
        Kinematic viscosity [m²/s]. The default is for air near sea level.

    Returns
    -------
    float or ndarray
        The Kolmogorov length [m].

    References
    ----------
    Stull 1988, sec. 5.3.

    Examples
    --------
    >>> print(f"{kolmogorov_length(0.003375):.3g}")
    0.001
    """
    return (floats(viscosity_m2_s) ** 3 / floats(epsilon_m2_s3)) ** 0.25


@elementwise
def coriolis_per_s(latitude: ArrayLike) -> Array:
    """Return the Coriolis parameter.

    Parameters
    ----------
    latitude : array_like
        Latitude [degrees north].

    Returns
    -------
    float or ndarray
        f = 2Ω·sin(latitude) [1/s].

    References
    ----------
    Stull 1988, ch. 3.

    Examples
    --------
    >>> print(f"{coriolis_per_s(30):.3g}")
    7.29e-05
    """
    return 2 * EARTH_ROTATION * np.sin(np.radians(floats(latitude)))
