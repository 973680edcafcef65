"""A mixed layer that grows into an observed profile by day (Carson 1973), and the air that it leaves at night."""

import numpy as np

from sondecast.models.boundary_layer import steady_depth
from sondecast.models.boundary_layer.ladder import HEIGHTS_M, STEP_M, at, crossing_m
from sondecast.models.constants import GRAVITY
from sondecast.models.segments import Array, Mask

ENTRAINMENT = 0.2
SHEAR_ENTRAINMENT = 5.0

_THINNEST_M = 200.0  # shear entrainment goes as 1/zi, which an hour's step cannot follow in a thinner layer
_NIGHT_DEPTH_M = 150.0
_NIGHT_COOLING = 1.5  # radiation from the air adds about half to what the surface flux takes
_MIDDLES_M = np.maximum(HEIGHTS_M - STEP_M / 2, 0)


class MixedLayerModel:
    """θv on the ladder as it was when the heating began, and the heat put in since.

    The layer reaches h when h·θ(h) − ∫θ dz equals the surface's heat plus twice that entrained.
    """

    def __init__(self, theta_v_k: Array, mixed_m: Array) -> None:
        """`mixed_m` is the depth that is mixed already; zero in stable air."""
        # Whatever is warmer than the air above it, such as hot ground's skin, is about to be mixed away.
        least_above = np.fmin.accumulate(theta_v_k[:, ::-1], axis=1)[:, ::-1]
        self.theta_v_k: Array = np.where(np.isnan(theta_v_k), np.nan, least_above)
        self._needed_k_m = self._heat_to_mix()
        self._heated_k_m = np.zeros(len(theta_v_k))
        self._entrained_k_m = at(self._needed_k_m, mixed_m) / 2
        self.ground_theta_v_k = self.theta_v_k[:, 0]

    @property
    def depth_m(self) -> Array:
        """NaN once the layer has outgrown the data."""
        return crossing_m(self._needed_k_m - (self._heated_k_m + 2 * self._entrained_k_m)[:, None])

    def advance(self, flux_k_m_s: Array, u_star_m_s: Array, zi_m: Array, seconds: Array) -> None:
        heated = flux_k_m_s > 0
        shear = SHEAR_ENTRAINMENT * u_star_m_s**3 * self.ground_theta_v_k / (GRAVITY * np.maximum(zi_m, _THINNEST_M))
        self._heated_k_m = self._heated_k_m + np.maximum(flux_k_m_s, 0) * seconds
        self._entrained_k_m = np.where(heated, self._entrained_k_m + (ENTRAINMENT * flux_k_m_s + shear) * seconds, 0)
        self.ground_theta_v_k = at(self.theta_v_k, crossing_m(self._needed_k_m - self._heated_k_m[:, None]))
        if not heated.all():
            self._cool(~heated, flux_k_m_s * seconds, u_star_m_s)

    def _cool(self, rows: Mask, heat_k_m: Array, u_star_m_s: Array) -> None:
        """Wind spreads the cooling through a deeper layer."""
        depth = np.maximum(steady_depth.venkatram(u_star_m_s[rows, None]), _NIGHT_DEPTH_M)
        residual = np.maximum(self.theta_v_k[rows], self.ground_theta_v_k[rows, None])
        self.theta_v_k[rows] = residual + _NIGHT_COOLING * heat_k_m[rows, None] * np.exp(-HEIGHTS_M / depth) / depth
        self.ground_theta_v_k[rows] = self.theta_v_k[rows, 0]
        self._heated_k_m[rows] = 0
        self._needed_k_m[rows] = self._heat_to_mix(rows)

    def _heat_to_mix(self, rows: Mask | slice = slice(None)) -> Array:
        theta = self.theta_v_k[rows]
        return np.cumsum(np.diff(theta, axis=1, prepend=theta[:, :1]) * _MIDDLES_M, axis=1)
