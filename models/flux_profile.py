"""Monin–Obukhov flux-profile relations: φ, its integral ψ, and the wind near the ground.

Unstable air follows Businger and Dyer with the constant `gamma`, integrated by Paulson 1970. Stable air follows
Beljaars and Holtslag 1991 or, where `beta` is given, the linear φ = 1 + βζ.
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
_B, _C, _D = 2 / 3, 5.0, 0.35  # Beljaars and Holtslag's


def dimensionless_gradient(z_m: ArrayLike, gradient_per_m: ArrayLike, scale: ArrayLike) -> Array:
    """A measured φ: the gradient of wind, θ or q over its scale u*, θ* or q*, times kz (Stull 1988, eq. 5.8)."""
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
    """Dimensionless wind shear at ζ = z/L."""
    stable, x = _sides(zeta, gamma)
    return 1 / x + stable * (1 + _decay_slope(stable) if beta is None else beta)


@elementwise
def phi_h(zeta: ArrayLike, *, beta: float | None = None, gamma: float = _GAMMA) -> Array:
    """Dimensionless gradient of potential temperature or humidity at ζ = z/L."""
    stable, x = _sides(zeta, gamma)
    return 1 / (x * x) + stable * (np.sqrt(1 + 2 * stable / 3) + _decay_slope(stable) if beta is None else beta)


@elementwise
def psi_m(zeta: ArrayLike, *, beta: float | None = None, gamma: float = _GAMMA) -> Array:
    """Stability correction to the log wind, ∫(1 − φm)/ζ dζ: positive when unstable."""
    stable, x = _sides(zeta, gamma)
    unstable: Array = np.log((1 + x) ** 2 * (1 + x * x) / 8) - 2 * np.arctan(x) + np.pi / 2
    return unstable - (stable + _decay(stable) if beta is None else beta * stable)


@elementwise
def psi_h(zeta: ArrayLike, *, beta: float | None = None, gamma: float = _GAMMA) -> Array:
    """Stability correction to the log profile of potential temperature or humidity, ∫(1 − φh)/ζ dζ."""
    stable, x = _sides(zeta, gamma)
    unstable: Array = 2 * np.log((1 + x * x) / 2)
    return unstable - ((1 + 2 * stable / 3) ** 1.5 - 1 + _decay(stable) if beta is None else beta * stable)


def _sides(zeta: ArrayLike, gamma: float) -> tuple[Array, Array]:
    """ζ of the stable side and Paulson's x of the unstable, each at its neutral value on the other side."""
    values = floats(zeta)
    return np.maximum(values, 0), np.sqrt(np.sqrt(1 - gamma * np.minimum(values, 0)))


def _decay(zeta: Array) -> Array:
    bounded = np.minimum(zeta, 1e4)  # ∞·exp(−∞) would be NaN
    return _B * ((bounded - _C / _D) * np.exp(-_D * bounded) + _C / _D)


def _decay_slope(zeta: Array) -> Array:
    bounded = np.minimum(zeta, 1e4)
    return _B * (1 + _C - _D * bounded) * np.exp(-_D * bounded)


@elementwise
def gradient_richardson(zeta: ArrayLike, *, beta: float | None = None, gamma: float = _GAMMA) -> Array:
    """The gradient Richardson number that similarity implies, ζ·φh/φm² (Carson 1985, sec. 4.2)."""
    return floats(zeta) * phi_h(zeta, beta=beta, gamma=gamma) / phi_m(zeta, beta=beta, gamma=gamma) ** 2


@elementwise
def eddy_diffusivity(z_m: ArrayLike, u_star_m_s: ArrayLike, phi: ArrayLike = 1.0) -> Array:
    """K [m²/s] of the quantity whose φ is given; by default that of neutral air (Carson 1985, sec. 4.2)."""
    return VON_KARMAN * not_negative(u_star_m_s) * not_negative(z_m) / floats(phi)


@elementwise
def wind_shape(z_m: ArrayLike, z0_m: ArrayLike, inverse_obukhov_per_m: ArrayLike) -> Array:
    """k·U/u* at this height, for callers that have checked their heights."""
    z, z0, inverse = floats(z_m), floats(z0_m), floats(inverse_obukhov_per_m)
    shape: Array = np.log(z / z0) - psi_m(z * inverse) + psi_m(z0 * inverse)
    return shape


@elementwise
def log_wind(z_m: ArrayLike, u_star_m_s: ArrayLike, z0_m: ArrayLike) -> Array:
    """Wind [m/s] in the neutral surface layer (Carson 1985, sec. 4.3); NaN below z0."""
    return not_negative(u_star_m_s) / VON_KARMAN * not_negative(np.log(floats(z_m) / positive(z0_m)))


@elementwise
def log_linear_wind(
    z_m: ArrayLike, u_star_m_s: ArrayLike, z0_m: ArrayLike, obukhov_length_m: ArrayLike, *, beta: float = 5.0
) -> Array:
    """Wind [m/s] in the weakly stable surface layer, from φm = 1 + βζ; NaN below z0 and in unstable air."""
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
    """Wind [m/s] in the surface layer at any stability; NaN below z0."""
    top, bottom = (psi_m(floats(z) / floats(obukhov_length_m), beta=beta, gamma=gamma) for z in (z_m, z0_m))
    return log_wind(z_m, u_star_m_s, z0_m) + floats(u_star_m_s) / VON_KARMAN * (bottom - top)
