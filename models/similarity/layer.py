"""A point in a boundary layer, and the scales that every profile shares."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sondecast.models import scales
from sondecast.models.constants import GRAVITY, VON_KARMAN
from sondecast.models.segments import Array

_STILL_M_S = 1e-4
_SHORTEST_STABLE_OBUKHOV_M = 1.0
_VAPOUR_BUOYANCY_KG_G = 0.61e-3


@dataclass(frozen=True)
class ScaledHeights:
    """Heights, each with the surface scales of its boundary layer. The heat flux is virtual."""

    z_m: Array
    zi_m: Array
    u_star_m_s: Array
    heat_flux_k_m_s: Array
    theta_v_k: Array
    moisture_flux_g_kg_m_s: Array
    z0_m: Array
    pressure_hpa: Array

    @cached_property
    def x(self) -> Array:
        return self.z_m / self.zi_m

    @cached_property
    def remaining(self) -> Array:
        """The sources' 1 − z/zi, stopped short of zero: zi is too uncertain to promise still air there."""
        return 1 - 0.9 * self.x

    @cached_property
    def u_star(self) -> Array:
        return np.maximum(self.u_star_m_s, _STILL_M_S)

    @cached_property
    def w_star(self) -> Array:
        return scales.w_star(self.heat_flux_k_m_s, self.zi_m, self.theta_v_k)

    @cached_property
    def carried(self) -> Array:
        """The share of the fluxes that turbulence carries: less than 1 only on a night too calm for its cooling."""
        inverse = scales.inverse_obukhov(self.u_star, self.heat_flux_k_m_s, self.theta_v_k)
        return 1 / np.maximum(inverse * _SHORTEST_STABLE_OBUKHOV_M, 1)

    @cached_property
    def buoyancy_m2_s3(self) -> Array:
        return GRAVITY * self.carried * self.heat_flux_k_m_s / self.theta_v_k

    @cached_property
    def temperature_flux_k_m_s(self) -> Array:
        """Less the part of the virtual flux that is vapour, where that is known: over the sea it can be half."""
        vapour = _VAPOUR_BUOYANCY_KG_G * self.theta_v_k * np.nan_to_num(self.moisture_flux_g_kg_m_s)
        return self.heat_flux_k_m_s - vapour

    @cached_property
    def inverse_obukhov_per_m(self) -> Array:
        return -VON_KARMAN * self.buoyancy_m2_s3 / self.u_star**3

    @cached_property
    def stable(self) -> Array:
        """Weight of the stable forms: 0 at neutral, and one half where zi = L."""
        return _weight(self.zi_m * self.inverse_obukhov_per_m)

    @cached_property
    def convective(self) -> Array:
        """Weight of the convective forms: 0 at neutral, and one half where zi = −L."""
        return _weight(-self.zi_m * self.inverse_obukhov_per_m)

    def blend(self, stable: Array | float, neutral: Array | float, unstable: Array | float) -> Array:
        return self.stable * stable + (1 - self.stable - self.convective) * neutral + self.convective * unstable

    def mixing_m_s(self, gain: float, z_m: Array) -> Array:
        """u*·(1 − gain·z/L)^⅓ under heating, in a form that survives u* = 0; else u*."""
        return np.cbrt(self.u_star**3 + gain * VON_KARMAN * np.maximum(self.buoyancy_m2_s3, 0) * z_m)


def _weight(zi_over_l: Array) -> Array:
    # Flat at neutral, so that it tames the cube root in w*.
    square: Array = np.maximum(zi_over_l, 0) ** 2
    return square / (1 + square)
