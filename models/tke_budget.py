"""The budget of turbulence kinetic energy (TKE) over uniform ground (Stull 1988, eq. 5.1b).

A plain number is in the unit that ends its parameter's name. A pint quantity is converted to that unit, or refused
with a ValueError. Results are plain numbers or arrays, with NaN where an input is missing or masked.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sondecast.models.arrays import Array, converts_units, elementwise, floats, not_negative, positive
from sondecast.models.constants import GRAVITY, VON_KARMAN
from sondecast.models.errors import SondecastError

__all__ = [
    "Budget",
    "balance",
    "buoyancy",
    "mixed_layer_scale",
    "pressure",
    "shear",
    "surface_layer_scale",
    "transport",
]


class Budget(NamedTuple):
    """The terms of the TKE budget: storage = buoyancy + shear + transport + pressure − dissipation.

    Attributes
    ----------
    storage, buoyancy, shear, transport, pressure, dissipation : float or ndarray
        The terms [m²/s³]. Dissipation is a loss, and is given as a positive number.

    References
    ----------
    Stull 1988, eq. 5.1b.

    Examples
    --------
    >>> budget = balance(0.002, 0.006, dissipation_m2_s3=0.005)
    >>> print(f"{budget.storage:.3g}")
    0.003
    """

    storage: Array
    buoyancy: Array
    shear: Array
    transport: Array
    pressure: Array
    dissipation: Array

    @converts_units
    def normalised(self, scale_m2_s3: ArrayLike) -> "Budget":
        """Divide every term by a scale.

        Parameters
        ----------
        scale_m2_s3 : array_like
            The result of `mixed_layer_scale` or `surface_layer_scale` [m²/s³].

        Returns
        -------
        Budget
            The dimensionless terms, which are NaN where the scale is zero.

        Examples
        --------
        >>> print(balance(0.002, 0.006).normalised(0.008).shear)
        0.75
        """
        return Budget(*(term / positive(scale_m2_s3) for term in self))


@converts_units
def balance(
    buoyancy_m2_s3: ArrayLike,
    shear_m2_s3: ArrayLike,
    *,
    transport_m2_s3: ArrayLike = 0.0,
    pressure_m2_s3: ArrayLike = 0.0,
    dissipation_m2_s3: ArrayLike | None = None,
) -> Budget:
    """Complete the budget from the terms that are known.

    If the dissipation is given, the storage is the remainder. If not, a steady state is assumed and the dissipation is
    the remainder. Where the other terms add up to a loss, no steady state exists: the dissipation is then zero and the
    loss is the storage.

    Parameters
    ----------
    buoyancy_m2_s3 : array_like
        Buoyant production [m²/s³].
    shear_m2_s3 : array_like
        Shear production [m²/s³].
    transport_m2_s3 : array_like, default 0
        Turbulent transport [m²/s³].
    pressure_m2_s3 : array_like, default 0
        Pressure correlation term [m²/s³].
    dissipation_m2_s3 : array_like, optional
        Dissipation rate [m²/s³], if it is known.

    Returns
    -------
    Budget
        All six terms [m²/s³].

    References
    ----------
    Stull 1988, eq. 5.1b.

    Examples
    --------
    >>> print(f"{balance(0.002, 0.006).dissipation:.3g}")
    0.008
    """
    terms = [floats(term) for term in (buoyancy_m2_s3, shear_m2_s3, transport_m2_s3, pressure_m2_s3)]
    with np.errstate(all="ignore"):
        gain = terms[0] + terms[1] + terms[2] + terms[3]
        dissipation = np.maximum(gain, 0) if dissipation_m2_s3 is None else not_negative(dissipation_m2_s3)
        return Budget(*(term.copy()[()] for term in np.broadcast_arrays(gain - dissipation, *terms, dissipation)))


@elementwise
def buoyancy(heat_flux_k_m_s: ArrayLike, theta_v_k: ArrayLike) -> Array:
    """Return the buoyancy term, from the heat flux at the same height.

    Parameters
    ----------
    heat_flux_k_m_s : array_like
        Kinematic flux of θv, positive upward [K m/s].
    theta_v_k : array_like
        Virtual potential temperature [K].

    Returns
    -------
    float or ndarray
        Production of TKE [m²/s³]. It is negative when the heat flux is downward.

    References
    ----------
    Stull 1988, eq. 5.1b, term III.

    Examples
    --------
    >>> print(f"{buoyancy(0.2, 300):.3g}")
    0.00654
    """
    return GRAVITY * floats(heat_flux_k_m_s) / floats(theta_v_k)


@elementwise
def shear(
    uw_m2_s2: ArrayLike, du_dz_per_s: ArrayLike, vw_m2_s2: ArrayLike = 0.0, dv_dz_per_s: ArrayLike = 0.0
) -> Array:
    """Return the shear term, from the momentum fluxes at the same height.

    Parameters
    ----------
    uw_m2_s2 : array_like
        Kinematic momentum flux u′w′ [m²/s²].
    du_dz_per_s : array_like
        Vertical shear of the wind component u [1/s].
    vw_m2_s2 : array_like, default 0
        Kinematic momentum flux v′w′ [m²/s²].
    dv_dz_per_s : array_like, default 0
        Vertical shear of the wind component v [1/s].

    Returns
    -------
    float or ndarray
        Production of TKE [m²/s³].

    References
    ----------
    Stull 1988, eq. 5.1b, term IV.

    Examples
    --------
    >>> print(f"{shear(-0.09, 0.05):.3g}")
    0.0045
    """
    # Subtracting from zero never gives −0, which would reverse the sign of an infinite Richardson number.
    return 0.0 - (floats(uw_m2_s2) * floats(du_dz_per_s) + floats(vw_m2_s2) * floats(dv_dz_per_s))


@elementwise
def transport(z_m: ArrayLike, tke_flux_m3_s3: ArrayLike) -> Array:
    """Return the turbulent transport term at each height of a profile.

    Parameters
    ----------
    z_m : array_like
        Heights above ground [m]: two or more, in rising order.
    tke_flux_m3_s3 : array_like
        Vertical flux of TKE, w′e [m³/s³], with height along the last axis.

    Returns
    -------
    ndarray
        Gain of TKE [m²/s³].

    References
    ----------
    Stull 1988, eq. 5.1b, term V.

    Examples
    --------
    >>> transport([0, 100], [0.0, 0.2]).tolist()
    [-0.002, -0.002]
    """
    return _convergence(z_m, tke_flux_m3_s3)


@elementwise
def pressure(z_m: ArrayLike, pressure_flux_pa_m_s: ArrayLike, density_kg_m3: ArrayLike) -> Array:
    """Return the pressure correlation term at each height of a profile.

    Parameters
    ----------
    z_m : array_like
        Heights above ground [m]: two or more, in rising order.
    pressure_flux_pa_m_s : array_like
        Pressure flux w′p′ [Pa m/s], with height along the last axis.
    density_kg_m3 : array_like
        Air density [kg/m³].

    Returns
    -------
    ndarray
        Gain of TKE [m²/s³].

    References
    ----------
    Stull 1988, eq. 5.1b, term VI.

    Examples
    --------
    >>> pressure([0, 100], [0.0, -0.25], 1.25).tolist()
    [0.002, 0.002]
    """
    return _convergence(z_m, pressure_flux_pa_m_s) / positive(density_kg_m3)


def _convergence(z_m: ArrayLike, flux: ArrayLike) -> Array:
    """Return −∂(flux)/∂z along the last axis."""
    z, values = floats(z_m), floats(flux)
    if z.ndim != 1 or len(z) < 2 or values.shape[-1:] != z.shape or not (np.diff(z) > 0).all():
        raise SondecastError("z_m and the flux are not a profile. Give two or more rising heights, and a flux at each.")
    slope: Array = np.gradient(values, z, axis=-1)
    return -slope


@elementwise
def mixed_layer_scale(w_star_m_s: ArrayLike, zi_m: ArrayLike) -> Array:
    """Return the scale of the budget's terms in a mixed layer.

    Parameters
    ----------
    w_star_m_s : array_like
        Convective velocity scale [m/s].
    zi_m : array_like
        Depth of the boundary layer [m].

    Returns
    -------
    float or ndarray
        w*³/zi [m²/s³], which equals the buoyant production at the ground.

    References
    ----------
    Stull 1988, eq. 5.2.3.

    Examples
    --------
    >>> print(f"{mixed_layer_scale(2, 1000):.3g}")
    0.008
    """
    return not_negative(w_star_m_s) ** 3 / positive(zi_m)


@elementwise
def surface_layer_scale(u_star_m_s: ArrayLike, z_m: ArrayLike) -> Array:
    """Return the scale of the budget's terms in the surface layer.

    Parameters
    ----------
    u_star_m_s : array_like
        Friction velocity [m/s].
    z_m : array_like
        Height above ground [m].

    Returns
    -------
    float or ndarray
        u*³/(kz) [m²/s³], the dissipation in neutral air. Divided by it, the buoyancy term is −ζ and the shear term is
        φm.

    References
    ----------
    Stull 1988, sec. 5.7.

    Examples
    --------
    >>> print(f"{surface_layer_scale(0.4, 10):.3g}")
    0.016
    """
    return not_negative(u_star_m_s) ** 3 / (VON_KARMAN * positive(z_m))
