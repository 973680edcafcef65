"""The default profiles: forms for stable, neutral and convective air, blended so that they change smoothly.

Equation numbers are those of Stull 1990. The manual gives the formulas and says which constants are fitted.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sondecast.models import scales
from sondecast.models.arrays import Array
from sondecast.models.boundary_layer.constants import (
    BACKGROUND_SIGMA_T_K,
    BACKGROUND_SIGMA_UV_M_S,
    BACKGROUND_SIGMA_W_M_S,
    BLOCKED_AT_GROUND,
    INTERMITTENT_SCATTER,
    MEANDER_M_S,
    STABLE_VARIANCE_LOSS,
)
from sondecast.models.constants import GRAVITY, VON_KARMAN
from sondecast.models.flux_profile import wind_shape

Columns = dict[str, Array]

_MIN_MIXING_M_S = 0.05  # keeps flux/velocity finite in calm air
_SURFACE_LAYER = 0.1  # as a fraction of zi
_MAX_STABLE_ZETA = 10.0  # the limit of the observations behind Beljaars and Holtslag's ψ
_MIN_U_STAR_M_S = 1e-4
_MIN_STABLE_OBUKHOV_M = 1.0
_VAPOUR_BUOYANCY_KG_G = 0.61e-3


@dataclass(frozen=True)
class ScaledHeights:
    """Heights, each with the surface scales of its boundary layer. The heat flux is the flux of θv."""

    z_m: Array
    zi_m: Array
    u_star_m_s: Array
    heat_flux_k_m_s: Array
    theta_v_k: Array
    moisture_flux_g_kg_m_s: Array
    z0_m: Array
    pressure_hpa: Array

    @cached_property
    def z_over_zi(self) -> Array:
        return self.z_m / self.zi_m

    @cached_property
    def taper(self) -> Array:
        """The factor 1 − z/zi of the published forms, kept above zero: zi is too uncertain to forecast still air."""
        return 1 - 0.9 * self.z_over_zi

    @cached_property
    def u_star(self) -> Array:
        return np.maximum(self.u_star_m_s, _MIN_U_STAR_M_S)

    @cached_property
    def w_star(self) -> Array:
        return scales.w_star(self.heat_flux_k_m_s, self.zi_m, self.theta_v_k)

    @cached_property
    def flux_fraction(self) -> Array:
        """The share of the surface fluxes that turbulence can carry. It is below 1 only on calm, cooling nights."""
        inverse = scales.inverse_obukhov(self.u_star, self.heat_flux_k_m_s, self.theta_v_k)
        return 1 / np.maximum(inverse * _MIN_STABLE_OBUKHOV_M, 1)

    @cached_property
    def buoyancy_m2_s3(self) -> Array:
        return GRAVITY * self.flux_fraction * self.heat_flux_k_m_s / self.theta_v_k

    @cached_property
    def temperature_flux_k_m_s(self) -> Array:
        """The virtual heat flux without the part due to water vapour, which over the sea can be half of it."""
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

    @cached_property
    def very_stable(self) -> Array:
        """Weight of waves and bursts, which do not scale with the surface fluxes: one half where z = L."""
        zeta: Array = np.maximum(self.z_m * self.inverse_obukhov_per_m, 0)
        return zeta / (1 + zeta)

    @cached_property
    def stable_variance(self) -> Array:
        """The variance in a stable layer, as a share of that at the ground."""
        return 1 - STABLE_VARIANCE_LOSS * self.z_over_zi

    def blend(self, stable: Array | float, neutral: Array | float, unstable: Array | float) -> Array:
        """Return the weighted mean of the forms for the three regimes."""
        return self.stable * stable + (1 - self.stable - self.convective) * neutral + self.convective * unstable

    def mixing_m_s(self, gain: float, z_m: Array) -> Array:
        """Return u*·(1 − gain·z/L)^⅓ in unstable air, and u* otherwise. It stays finite when u* is zero."""
        return np.cbrt(self.u_star**3 + gain * VON_KARMAN * np.maximum(self.buoyancy_m2_s3, 0) * z_m)


def _weight(zi_over_l: Array) -> Array:
    # The square has zero slope at neutral, which cancels the infinite slope of the cube root in w*.
    square: Array = np.maximum(zi_over_l, 0) ** 2
    return square / (1 + square)


def turbulence(layer: ScaledHeights) -> Columns:
    """Return the columns of `turbulence_profiles`, except the height, TKE and Cn²."""
    parts = (velocities, scalars, dissipation, temperature_structure, eddy_sizes, diffusivities, mean_wind, thermals)
    return {name: values for part in parts for name, values in part(layer).items()}


def velocities(layer: ScaledHeights) -> Columns:
    """Return σu, σv and σw. Shear and convective variances add (Hicks 1985, eq. 4).

    So do the meandering of σu and σv, and the background of very stable air, where the bands are also wider.
    """
    widening = 1 + INTERMITTENT_SCATTER * layer.very_stable
    x, stable, neutral = layer.z_over_zi, layer.stable_variance, (1 - 0.5 * layer.z_over_zi) ** 2
    thermal = layer.convective * layer.w_star**2
    shear = layer.u_star**2 * layer.blend(stable, neutral, 1)
    outflow = 0.35 * thermal * (1 - BLOCKED_AT_GROUND * np.exp(-x / 0.03))
    background = BACKGROUND_SIGMA_UV_M_S * layer.very_stable
    columns = {}
    for name, ratio, scatter in (
        ("u", 2.35, layer.blend(0.5 / 2.45, 0.7 / 2.5, 0.3 / 0.7)),
        ("v", 1.9, layer.blend(0.5 / 2.2, 0.42 / 2.05, 0.3 / 0.9)),
    ):
        sigma = np.sqrt(ratio**2 * shear + outflow + background**2)
        columns[f"sigma_{name}_m_s"] = np.hypot(sigma, MEANDER_M_S)
        columns[f"sigma_{name}_low_m_s"] = sigma * (1 - scatter) / widening
        columns[f"sigma_{name}_high_m_s"] = np.hypot(sigma * (1 + scatter) * widening, 2 * MEANDER_M_S)
    vertical = 1.11 * layer.u_star**2 * layer.blend(stable, neutral, neutral)
    sigma_w = 1.2 * np.sqrt(vertical + x ** (2 / 3) * (1 - 0.7 * x) ** 2 * thermal)
    # σw/u* rises from 1.26 in neutral air to the handbook's 1.58 in stable air.
    sigma_w = np.hypot(sigma_w * (1 + 0.25 * layer.very_stable), BACKGROUND_SIGMA_W_M_S * layer.very_stable)
    return columns | _banded("sigma_w", "m_s", sigma_w, layer.blend(0.5 / 1.73, 0.2 / 1.12, 0.5 / 1.25), widening)


def scalars(layer: ScaledHeights) -> Columns:
    """Return σT and σq, which are 2·flux/u* when neutral, and 1.7·flux/u* when stable (σT stable (3)).

    In free convection they follow σT unstable (3), rising to (2) at zi. Very stable air adds a background to σT.
    """
    mixing = np.maximum(layer.mixing_m_s(8.3, layer.z_m), _MIN_MIXING_M_S)
    from_ground = 2 / mixing * layer.blend(1.7 / 2 * np.sqrt(layer.stable_variance), layer.taper, 1)
    entrained = 3.8 * layer.convective * layer.z_over_zi**8 / np.maximum(layer.w_star, _MIN_MIXING_M_S)
    per_flux = layer.flux_fraction * np.hypot(from_ground, entrained)
    # The handbook's scatter is 100 % in the entrainment zone.
    near_top = entrained**2 / (from_ground**2 + entrained**2)
    columns: Columns = {}
    for stem, unit, flux, background, convective_scatter in (
        ("sigma_t", "k", layer.temperature_flux_k_m_s, BACKGROUND_SIGMA_T_K * layer.very_stable, 0.5 / 0.95),
        ("sigma_q", "g_kg", layer.moisture_flux_g_kg_m_s, 0.0, 0.5 / 1.5),
    ):
        scatter = 1 - layer.convective * (1 - near_top) * (1 - convective_scatter)
        columns |= _banded(stem, unit, np.hypot(flux * per_flux, background), scatter)
    return columns


def _banded(stem: str, unit: str, value: Array, scatter: Array, widening: Array | float = 1.0) -> Columns:
    """Return a column with its low and high columns. `scatter` is a fraction of the value."""
    return {
        f"{stem}_{unit}": value,
        f"{stem}_low_{unit}": value * (1 - scatter) / widening,
        f"{stem}_high_{unit}": value * (1 + scatter) * widening,
    }


def dissipation(layer: ScaledHeights) -> Columns:
    """Return ε as the sum of the shear and convective forms of Han et al. 2000, and the EDR and CV² that follow."""
    x, zeta = layer.z_over_zi, np.maximum(layer.z_m * layer.inverse_obukhov_per_m, 0)
    shear = layer.u_star**3 / (VON_KARMAN * layer.z_m) * (1.24 + 4.3 * zeta) * (1 - 0.85 * x) ** 1.5
    epsilon = shear + layer.w_star**3 / layer.zi_m * (0.8 - 0.3 * x)
    edr = np.cbrt(epsilon)
    return {"epsilon_m2_s3": epsilon, "edr": edr, "cv2": 2 * edr**2}


def temperature_structure(layer: ScaledHeights) -> Columns:
    """Return CT²: Wyngaard's form near the ground, and stable (2) and (3) or unstable (4) to (6) above."""
    x = layer.z_over_zi
    scale_k = (
        layer.flux_fraction
        * layer.temperature_flux_k_m_s
        / np.maximum(layer.mixing_m_s(6.1, layer.z_m), _MIN_MIXING_M_S)
    )
    # Stable (2) and (3) disagree at 0.2 h, so the change from one to the other is at the height where they are equal.
    stable = np.minimum(10 * np.maximum(x, 0.02) ** (-1 / 3), 0.22 * x ** (-7 / 3))
    unstable = 4.9 * np.maximum(x / 0.5, 1) ** (4 / 3) * np.maximum(x / 0.7, 1) ** 3
    return {"ct2": scale_k**2 * layer.z_m ** (-2 / 3) * layer.blend(stable, 4.9 * layer.taper**2, unstable)}


def eddy_sizes(layer: ScaledHeights) -> Columns:
    """Return the peak wavelengths of the u, v and w spectra. In stable air they never exceed the neutral ones."""
    x = layer.z_over_zi
    forms = {
        "x": (1.5 * np.sqrt(x), np.minimum(20 * x, 2), np.ones_like(x)),
        "y": (0.7 * np.sqrt(x), np.minimum(5 * x, 1), np.ones_like(x)),
        "z": (x**0.8, np.minimum(3 * x, 1), np.minimum(5.9 * x, 1)),
    }
    return {
        f"eddy_size_{axis}_m": layer.zi_m * layer.blend(np.minimum(stable, neutral), neutral, unstable)
        for axis, (stable, neutral, unstable) in forms.items()
    }


def diffusivities(layer: ScaledHeights) -> Columns:
    """Return K = k·u*·z/φ near the ground (Carson 1985), reduced towards zi as in Troen and Mahrt 1986."""
    surface_m = np.minimum(layer.z_m, _SURFACE_LAYER * layer.zi_m)
    inverse = layer.inverse_obukhov_per_m
    velocity = layer.mixing_m_s(7, surface_m) / (1 + 5 * np.maximum(layer.z_m * inverse, 0))
    momentum = VON_KARMAN * velocity * layer.z_m * layer.taper**2
    prandtl = np.maximum((1 - 16 * np.minimum(surface_m * inverse, 0)) ** -0.25, 0.4)
    return {"k_momentum_m2_s": momentum, "k_heat_m2_s": momentum / prandtl}


def mean_wind(layer: ScaledHeights) -> Columns:
    """Return the wind of the surface-layer law. Above the surface layer the shear decreases, to zero at zi."""
    above = np.maximum(layer.z_over_zi - _SURFACE_LAYER, 0)
    z_m = np.maximum(layer.z_m - layer.zi_m * above**2 / (2 * (1 - _SURFACE_LAYER)), layer.z0_m)
    inverse = np.minimum(layer.inverse_obukhov_per_m, _MAX_STABLE_ZETA / z_m)
    return {"wind_speed_m_s": layer.u_star_m_s / VON_KARMAN * np.maximum(wind_shape(z_m, layer.z0_m, inverse), 0)}


def thermals(layer: ScaledHeights) -> Columns:
    """Return the properties of thermals, from each thermal section's (1) and eddy size unstable (5) and (6).

    They are NaN unless the air is heated from below.
    """
    x = np.where(layer.heat_flux_k_m_s > 0, layer.z_over_zi, np.nan)
    # Near neutral w* vanishes, and it is shear that carries the flux.
    velocity = np.maximum(np.maximum(layer.w_star, layer.u_star), _MIN_MIXING_M_S)
    return {
        "thermal_w_m_s": (0.5 + x - x**2) * layer.w_star,
        "thermal_theta_v_k": (2.5 - 3 * x) * layer.heat_flux_k_m_s / velocity,
        "thermal_q_g_kg": (4 - 2 * x) * layer.moisture_flux_g_kg_m_s / velocity,
        "thermal_width_m": 0.22 * np.cbrt(x) * layer.zi_m,
        "thermal_fraction": 0.5 - 0.35 * x**1.5 * (1.3 - x) ** 2.25,
    }
