"""Monin–Obukhov flux-profile relations: φ, its integral ψ, and the wind near the ground.

Unstable air follows Businger and Dyer, as integrated by Paulson 1970. Stable air follows Beljaars and Holtslag 1991,
or the linear form φ = 1 + βζ if `beta` is given.

A plain number is in the unit that ends its parameter's name. A pint quantity is converted to that unit, or refused
with a ValueError. Results are plain numbers or arrays, with NaN where an input is missing or masked.
"""

import numpy as np
from numpy.typing import ArrayLike

from sondecast.models.arrays import Array, UnitError, as_quantity, elementwise, floats, not_negative, positive, to_unit
from sondecast.models.constants import VON_KARMAN

__all__ = [
    "dimensionless_gradient",
    "eddy_diffusivity",
    "gradient_richardson",
    "log_linear_wind",
    "log_wind",
    "phi_h",
    "phi_m",
    "psi_h",
    "psi_m",
    "wind_speed",
]

_GAMMA = 16.0
_B, _C, _D = 2 / 3, 5.0, 0.35  # the constants of Beljaars and Holtslag 1991


def dimensionless_gradient(z_m: ArrayLike, gradient_per_m: ArrayLike, scale: ArrayLike) -> Array:
    """Return the dimensionless form of a measured gradient.

    Parameters
    ----------
    z_m : array_like
        Height above ground [m].
    gradient_per_m : array_like
        Vertical gradient of wind speed, θ or q [the unit of `scale`, per m].
    scale : array_like
        The matching scale: u*, θ* or q*. If it is a quantity, the gradient must be one too.

    Returns
    -------
    float or ndarray
        φ = k·z·gradient/scale.

    References
    ----------
    Stull 1988, eq. 5.8.

    Examples
    --------
    >>> print(f"{dimensionless_gradient(10, 0.15, 0.3):.3g}")
    2
    """
    # These two have no fixed unit: only their ratio does.
    gradient, divisor = as_quantity("gradient_per_m", gradient_per_m), as_quantity("scale", scale, difference=True)
    if (gradient is None) != (divisor is None):
        raise UnitError("Only one of gradient_per_m and scale has a unit. Give a unit to both or to neither.")
    with np.errstate(all="ignore"):
        if gradient is None:
            ratio = to_unit("gradient_per_m", gradient_per_m) / to_unit("scale", scale)
        else:
            ratio = to_unit("the ratio to scale of gradient_per_m", gradient / divisor)
        return VON_KARMAN * not_negative(to_unit("z_m", z_m)) * ratio


@elementwise
def phi_m(zeta: ArrayLike, *, beta: float | None = None, gamma: float = _GAMMA) -> Array:
    """Return the dimensionless wind shear.

    Parameters
    ----------
    zeta : array_like
        Stability parameter ζ = z/L.
    beta : float, optional
        If given, stable air follows φ = 1 + βζ in place of Beljaars and Holtslag 1991.
    gamma : float, default 16
        The constant γ of the Businger–Dyer form for unstable air.

    Returns
    -------
    float or ndarray
        φm, which is 1 in neutral air.

    References
    ----------
    Dyer 1974 for unstable air; Beljaars and Holtslag 1991 for stable air.

    Examples
    --------
    >>> print(f"{phi_m(0.2, beta=5):.3g}")
    2
    """
    stable, x = _split_by_stability(zeta, gamma)
    return 1 / x + stable * (1 + _decay_slope(stable) if beta is None else beta)


@elementwise
def phi_h(zeta: ArrayLike, *, beta: float | None = None, gamma: float = _GAMMA) -> Array:
    """Return the dimensionless gradient of potential temperature or humidity.

    Parameters
    ----------
    zeta : array_like
        Stability parameter ζ = z/L.
    beta : float, optional
        If given, stable air follows φ = 1 + βζ in place of Beljaars and Holtslag 1991.
    gamma : float, default 16
        The constant γ of the Businger–Dyer form for unstable air.

    Returns
    -------
    float or ndarray
        φh, which is 1 in neutral air.

    References
    ----------
    Dyer 1974 for unstable air; Beljaars and Holtslag 1991 for stable air.

    Examples
    --------
    >>> print(f"{phi_h(-0.5):.3g}")
    0.333
    """
    stable, x = _split_by_stability(zeta, gamma)
    return 1 / (x * x) + stable * (np.sqrt(1 + 2 * stable / 3) + _decay_slope(stable) if beta is None else beta)


@elementwise
def psi_m(zeta: ArrayLike, *, beta: float | None = None, gamma: float = _GAMMA) -> Array:
    """Return the stability correction to the logarithmic wind profile.

    Parameters
    ----------
    zeta : array_like
        Stability parameter ζ = z/L.
    beta : float, optional
        If given, stable air follows φ = 1 + βζ in place of Beljaars and Holtslag 1991.
    gamma : float, default 16
        The constant γ of the Businger–Dyer form for unstable air.

    Returns
    -------
    float or ndarray
        ψm = ∫(1 − φm)/ζ dζ, which is positive in unstable air.

    References
    ----------
    Paulson 1970 for unstable air; Beljaars and Holtslag 1991 for stable air.

    Examples
    --------
    >>> print(f"{psi_m(-1):.3g}")
    1.12
    """
    stable, x = _split_by_stability(zeta, gamma)
    unstable: Array = np.log((1 + x) ** 2 * (1 + x * x) / 8) - 2 * np.arctan(x) + np.pi / 2
    return unstable - (stable + _decay(stable) if beta is None else beta * stable)


@elementwise
def psi_h(zeta: ArrayLike, *, beta: float | None = None, gamma: float = _GAMMA) -> Array:
    """Return the stability correction to the logarithmic profile of potential temperature or humidity.

    Parameters
    ----------
    zeta : array_like
        Stability parameter ζ = z/L.
    beta : float, optional
        If given, stable air follows φ = 1 + βζ in place of Beljaars and Holtslag 1991.
    gamma : float, default 16
        The constant γ of the Businger–Dyer form for unstable air.

    Returns
    -------
    float or ndarray
        ψh = ∫(1 − φh)/ζ dζ, which is positive in unstable air.

    References
    ----------
    Paulson 1970 for unstable air; Beljaars and Holtslag 1991 for stable air.

    Examples
    --------
    >>> print(f"{psi_h(-0.5):.3g}")
    1.39
    """
    stable, x = _split_by_stability(zeta, gamma)
    unstable: Array = 2 * np.log((1 + x * x) / 2)
    return unstable - ((1 + 2 * stable / 3) ** 1.5 - 1 + _decay(stable) if beta is None else beta * stable)


@elementwise
def gradient_richardson(zeta: ArrayLike, *, beta: float | None = None, gamma: float = _GAMMA) -> Array:
    """Return the gradient Richardson number that similarity theory gives for a stability ζ.

    Parameters
    ----------
    zeta : array_like
        Stability parameter ζ = z/L.
    beta : float, optional
        If given, stable air follows φ = 1 + βζ in place of Beljaars and Holtslag 1991.
    gamma : float, default 16
        The constant γ of the Businger–Dyer form for unstable air.

    Returns
    -------
    float or ndarray
        Ri = ζ·φh/φm².

    References
    ----------
    Carson 1985, sec. 4.2.

    Examples
    --------
    >>> print(f"{gradient_richardson(0.2, beta=5):.3g}")
    0.1
    """
    return floats(zeta) * phi_h(zeta, beta=beta, gamma=gamma) / phi_m(zeta, beta=beta, gamma=gamma) ** 2


@elementwise
def eddy_diffusivity(z_m: ArrayLike, u_star_m_s: ArrayLike, phi: ArrayLike = 1.0) -> Array:
    """Return the eddy diffusivity in the surface layer.

    Parameters
    ----------
    z_m : array_like
        Height above ground [m].
    u_star_m_s : array_like
        Friction velocity [m/s].
    phi : array_like, default 1
        Dimensionless gradient of the quantity that is mixed. The default is for neutral air.

    Returns
    -------
    float or ndarray
        K = k·u*·z/φ [m²/s].

    References
    ----------
    Carson 1985, sec. 4.2.

    Examples
    --------
    >>> print(f"{eddy_diffusivity(10, 0.3):.3g}")
    1.2
    """
    return VON_KARMAN * not_negative(u_star_m_s) * not_negative(z_m) / floats(phi)


@elementwise
def wind_shape(z_m: ArrayLike, z0_m: ArrayLike, inverse_obukhov_per_m: ArrayLike) -> Array:
    """Return k·U/u* at height z. The caller must make sure that z is above z0."""
    z, z0, inverse = floats(z_m), floats(z0_m), floats(inverse_obukhov_per_m)
    shape: Array = np.log(z / z0) - psi_m(z * inverse) + psi_m(z0 * inverse)
    return shape


@elementwise
def log_wind(z_m: ArrayLike, u_star_m_s: ArrayLike, z0_m: ArrayLike) -> Array:
    """Return the wind speed in the neutral surface layer.

    Parameters
    ----------
    z_m : array_like
        Height above ground [m].
    u_star_m_s : array_like
        Friction velocity [m/s].
    z0_m : array_like
        Roughness length [m].

    Returns
    -------
    float or ndarray
        Wind speed [m/s], or NaN below z0.

    References
    ----------
    Carson 1985, sec. 4.3.

    Examples
    --------
    >>> print(f"{log_wind(10, 0.4, 0.1):.3g}")
    4.61
    """
    return not_negative(u_star_m_s) / VON_KARMAN * not_negative(np.log(floats(z_m) / positive(z0_m)))


@elementwise
def log_linear_wind(
    z_m: ArrayLike, u_star_m_s: ArrayLike, z0_m: ArrayLike, obukhov_length_m: ArrayLike, *, beta: float = 5.0
) -> Array:
    """Return the wind speed in the weakly stable surface layer.

    Parameters
    ----------
    z_m : array_like
        Height above ground [m].
    u_star_m_s : array_like
        Friction velocity [m/s].
    z0_m : array_like
        Roughness length [m].
    obukhov_length_m : array_like
        Obukhov length L [m].
    beta : float, default 5
        The constant β in φm = 1 + βζ.

    Returns
    -------
    float or ndarray
        Wind speed [m/s], or NaN below z0 and in unstable air.

    References
    ----------
    Stull 1988, sec. 9.7.

    Examples
    --------
    >>> print(f"{log_linear_wind(10, 0.4, 0.1, 100):.3g}")
    5.1
    """
    linear = beta * (floats(z_m) - floats(z0_m)) * not_negative(1 / floats(obukhov_length_m))
    return log_wind(z_m, u_star_m_s, z0_m) + floats(u_star_m_s) / VON_KARMAN * linear


@elementwise
def wind_speed(
    z_m: ArrayLike,
    u_star_m_s: ArrayLike,
    z0_m: ArrayLike,
    obukhov_length_m: ArrayLike,
    *,
    beta: float | None = None,
    gamma: float = _GAMMA,
) -> Array:
    """Return the wind speed in the surface layer at any stability.

    Parameters
    ----------
    z_m : array_like
        Height above ground [m].
    u_star_m_s : array_like
        Friction velocity [m/s].
    z0_m : array_like
        Roughness length [m].
    obukhov_length_m : array_like
        Obukhov length L [m].
    beta : float, optional
        If given, stable air follows φ = 1 + βζ in place of Beljaars and Holtslag 1991.
    gamma : float, default 16
        The constant γ of the Businger–Dyer form for unstable air.

    Returns
    -------
    float or ndarray
        Wind speed [m/s], or NaN below z0.

    References
    ----------
    Paulson 1970 for unstable air; Beljaars and Holtslag 1991 for stable air.

    Examples
    --------
    >>> print(f"{wind_speed(10, 0.4, 0.1, -50):.3g}")
    4.15
    """
    top, bottom = (psi_m(floats(z) / floats(obukhov_length_m), beta=beta, gamma=gamma) for z in (z_m, z0_m))
    return log_wind(z_m, u_star_m_s, z0_m) + floats(u_star_m_s) / VON_KARMAN * (bottom - top)


def _split_by_stability(zeta: ArrayLike, gamma: float) -> tuple[Array, Array]:
    """Return ζ for the stable forms and Paulson's x for the unstable ones. Each is neutral where it does not apply."""
    values = floats(zeta)
    return np.maximum(values, 0), np.sqrt(np.sqrt(1 - gamma * np.minimum(values, 0)))


def _decay(zeta: Array) -> Array:
    """Return the exponential term in Beljaars and Holtslag's ψ."""
    bounded = np.minimum(zeta, 1e4)  # ∞·exp(−∞) would be NaN
    return _B * ((bounded - _C / _D) * np.exp(-_D * bounded) + _C / _D)


def _decay_slope(zeta: Array) -> Array:
    """Return the derivative of `_decay` with respect to ζ."""
    bounded = np.minimum(zeta, 1e4)
    return _B * (1 + _C - _D * bounded) * np.exp(-_D * bounded)
