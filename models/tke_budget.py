"""The budget of turbulence kinetic energy over uniform ground (Stull 1988, eq. 5.1b). Terms are in m²/s³."""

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
    """storage = buoyancy + shear + transport + pressure − dissipation."""

    storage: Array
    buoyancy: Array
    shear: Array
    transport: Array
    pressure: Array
    dissipation: Array

    @converts_units
    def normalised(self, scale_m2_s3: ArrayLike) -> "Budget":
        """Every term over `mixed_layer_scale` or `surface_layer_scale`; NaN where the scale is zero."""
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
    """Close the budget: with the storage if dissipation is given, else with the dissipation of a steady state.

    Where there is a net loss even without dissipation no steady state exists, and that loss is the storage.
    """
    terms = [floats(term) for term in (buoyancy_m2_s3, shear_m2_s3, transport_m2_s3, pressure_m2_s3)]
    with np.errstate(all="ignore"):
        gain = terms[0] + terms[1] + terms[2] + terms[3]
        dissipation = np.maximum(gain, 0) if dissipation_m2_s3 is None else not_negative(dissipation_m2_s3)
        return Budget(*(term.copy()[()] for term in np.broadcast_arrays(gain - dissipation, *terms, dissipation)))


@elementwise
def buoyancy(heat_flux_k_m_s: ArrayLike, theta_v_k: ArrayLike) -> Array:
    """Term III, from the local flux of θv: production if upward, else consumption."""
    return GRAVITY * floats(heat_flux_k_m_s) / floats(theta_v_k)


@elementwise
def shear(
    uw_m2_s2: ArrayLike, du_dz_per_s: ArrayLike, vw_m2_s2: ArrayLike = 0.0, dv_dz_per_s: ArrayLike = 0.0
) -> Array:
    """Term IV, from the local momentum fluxes."""
    # Subtracting from zero never gives −0, which would turn the sign of an infinite Richardson number.
    return 0.0 - (floats(uw_m2_s2) * floats(du_dz_per_s) + floats(vw_m2_s2) * floats(dv_dz_per_s))


@elementwise
def transport(z_m: ArrayLike, tke_flux_m3_s3: ArrayLike) -> Array:
    """Term V at each height of a profile of w′e, which runs along the last axis."""
    return _convergence(z_m, tke_flux_m3_s3)


@elementwise
def pressure(z_m: ArrayLike, pressure_flux_pa_m_s: ArrayLike, density_kg_m3: ArrayLike) -> Array:
    """Term VI at each height of a profile of w′p′, which runs along the last axis."""
    return _convergence(z_m, pressure_flux_pa_m_s) / positive(density_kg_m3)


def _convergence(z_m: ArrayLike, flux: ArrayLike) -> Array:
    z, values = floats(z_m), floats(flux)
    if z.ndim != 1 or len(z) < 2 or values.shape[-1:] != z.shape or not (np.diff(z) > 0).all():
        raise SondecastError("z_m and the flux are not a profile. Give two or more rising heights, and a flux at each.")
    slope: Array = np.gradient(values, z, axis=-1)
    return -slope


@elementwise
def mixed_layer_scale(w_star_m_s: ArrayLike, zi_m: ArrayLike) -> Array:
    """w*³/zi: buoyant production at the ground, and the order of ε in a mixed layer (Stull 1988, eq. 5.2.3)."""
    return not_negative(w_star_m_s) ** 3 / positive(zi_m)


@elementwise
def surface_layer_scale(u_star_m_s: ArrayLike, z_m: ArrayLike) -> Array:
    """u*³/(kz): ε in the neutral surface layer. Over it, buoyancy is −ζ and shear is φm (Stull 1988, sec. 5.7)."""
    return not_negative(u_star_m_s) ** 3 / (VON_KARMAN * positive(z_m))
