"""Spectra of the wind's three components.

Each is the one-sided density S [m²/s² per Hz] at a frequency in cycles per second, so its integral is a variance.
Eddies are carried past by the mean wind, and in a calm the result is NaN.
"""

from dataclasses import dataclass
from functools import cache
from math import pi, sin

import numpy as np
from numpy.typing import ArrayLike

from sondecast.models.arrays import Array, elementwise, floats, not_negative, positive
from sondecast.models.constants import VON_KARMAN
from sondecast.models.errors import SondecastError

__all__ = ["frequency", "handbook_neutral", "handbook_unstable", "neutral", "stable", "unstable", "velocity"]

_PEAK_SHIFT = 5.0  # in stable air the peak's frequency grows as 1 + 5ζ
_HIGHEST = 0.5  # z/zi up to which Højstrup's forms hold


@dataclass(frozen=True)
class _Curve:
    """a/(1 + bF)^(5/3), or with a sharp peak a/(1 + bF^(5/3)), where F is frequency times a time scale."""

    a: float
    b: float
    sharp: bool = False

    def __call__(self, frequency_hz: Array, time_s: Array) -> Array:
        reduced = frequency_hz * time_s
        return self.a * time_s / (1 + self.b * reduced ** (5 / 3) if self.sharp else (1 + self.b * reduced) ** (5 / 3))

    @property
    def area(self) -> float:
        return float(self.a * self.b**-0.6 * 0.6 * pi / sin(0.6 * pi)) if self.sharp else 1.5 * self.a / self.b


@dataclass(frozen=True)
class _Component:
    shear: _Curve  # Kaimal et al. 1972
    buoyant: _Curve  # Højstrup 1982
    stretch: float  # of shear's eddies with z/zi, Højstrup 1982
    stable_frequency: float  # Kaimal 1973


_COMPONENTS = {
    "u": _Component(_Curve(105, 33), _Curve(0.5, 2.2, sharp=True), 15, 0.012),
    "v": _Component(_Curve(17, 9.5), _Curve(0.95, 2), 2.8, 0.045),
    "w": _Component(_Curve(2, 5.3, sharp=True), _Curve(0.95, 2), 0, 0.094),
}
_STABLE = _Curve(0.164, 0.164, sharp=True)


@elementwise
def velocity(
    component: str,
    frequency_hz: ArrayLike,
    *,
    sigma_m_s: ArrayLike,
    z_m: ArrayLike,
    wind_m_s: ArrayLike,
    obukhov_length_m: ArrayLike,
    zi_m: ArrayLike,
) -> Array:
    """The spectrum of `u`, `v` or `w` at any stability, scaled so that it integrates to σ²; NaN above zi.

    The shape is that of `unstable`, held above zi/2. In stable air it is the shear part alone with the peak moved as in
    `stable`, so that nothing jumps at neutral.
    """
    zi, length = positive(zi_m), floats(obukhov_length_m)
    z = np.minimum(_within(z_m, zi), _HIGHEST * zi)
    # Weights in the ratio of u*² to k^(2/3)·w*², written to stay finite in free convection, where L is −0.
    buoyant = np.where(np.signbit(length), 1 / (1 + np.abs(length / zi) ** (2 / 3)), 0)
    speed = positive(wind_m_s) * (1 + _PEAK_SHIFT * np.maximum(z / length, 0))
    density, variance = _two_parts(component, frequency_hz, z, zi, speed, 1 - buoyant, buoyant)
    return not_negative(sigma_m_s) ** 2 * density / np.where(np.isinf(speed), np.nan, variance)


@elementwise
def neutral(
    component: str, frequency_hz: ArrayLike, *, u_star_m_s: ArrayLike, z_m: ArrayLike, wind_m_s: ArrayLike
) -> Array:
    """The neutral surface layer (Kaimal et al. 1972). The variances are 4.77, 2.68 and 1.46 u*²."""
    time = positive(z_m) / positive(wind_m_s)
    return not_negative(u_star_m_s) ** 2 * _component(component).shear(not_negative(frequency_hz), time)


@elementwise
def unstable(
    component: str,
    frequency_hz: ArrayLike,
    *,
    u_star_m_s: ArrayLike,
    w_star_m_s: ArrayLike,
    z_m: ArrayLike,
    wind_m_s: ArrayLike,
    zi_m: ArrayLike,
) -> Array:
    """The lower half of a convective layer, as a shear part plus a buoyant part (Højstrup 1982); NaN above zi."""
    zi = positive(zi_m)
    shear, buoyant = not_negative(u_star_m_s) ** 2, VON_KARMAN ** (2 / 3) * not_negative(w_star_m_s) ** 2
    return _two_parts(component, frequency_hz, _within(z_m, zi), zi, positive(wind_m_s), shear, buoyant)[0]


@elementwise
def stable(
    component: str,
    frequency_hz: ArrayLike,
    *,
    sigma_m_s: ArrayLike,
    z_m: ArrayLike,
    wind_m_s: ArrayLike,
    obukhov_length_m: ArrayLike,
) -> Array:
    """The stable surface layer, to ζ = 2 (Kaimal 1973). It integrates to 0.96 σ², and is NaN in unstable air."""
    z = positive(z_m)
    peak = _component(component).stable_frequency * (1 + _PEAK_SHIFT * not_negative(z / floats(obukhov_length_m)))
    return not_negative(sigma_m_s) ** 2 * _STABLE(not_negative(frequency_hz), positive(z / positive(wind_m_s) / peak))


@elementwise
def frequency(wavelength_m: ArrayLike, wind_m_s: ArrayLike) -> Array:
    """The frequency [Hz] at which eddies of this size pass. The samples of Stull 1990 use 2π times this."""
    return positive(wind_m_s) / positive(wavelength_m)


@elementwise
def handbook_neutral(pi_1: ArrayLike, u_star_m_s: ArrayLike, zeta: ArrayLike = 0.0) -> Array:
    """f·S [m²/s²] from π₁, which is read from the graph of Stull 1990 (spectra, neutral, eq. 3)."""
    return not_negative(u_star_m_s) ** 2 * floats(pi_1) * (1 + np.abs(floats(zeta)) ** (2 / 3))


@elementwise
def handbook_unstable(pi_1: ArrayLike, w_star_m_s: ArrayLike, z_m: ArrayLike, zi_m: ArrayLike) -> Array:
    """f·S [m²/s²] from π₁, read from the graph of Stull 1990 (spectra, unstable, eq. 3, with its sample's sign)."""
    zi = positive(zi_m)
    return floats(pi_1) * not_negative(w_star_m_s) ** 2 * 10 ** (0.67 * ((1 - _within(z_m, zi) / zi) ** 2 - 1))


def _component(name: str) -> _Component:
    if name not in _COMPONENTS:
        raise SondecastError(f"{name!r} is not a component of the wind. Use u, v or w.")
    return _COMPONENTS[name]


def _within(z_m: ArrayLike, zi_m: Array) -> Array:
    z = positive(z_m)
    return np.where(z <= zi_m, z, np.nan)


def _two_parts(
    component: str, frequency_hz: ArrayLike, z_m: Array, zi_m: Array, wind_m_s: Array, shear: Array, buoyant: Array
) -> tuple[Array, Array]:
    """Højstrup's spectrum and its integral, with these weights on its two parts."""
    curves, hertz, height = _component(component), not_negative(frequency_hz), z_m / zi_m
    stretch = 1 + curves.stretch * height
    shear = shear * (1 - height) ** 2 / stretch ** (2 / 3)
    thermals, share = curves.buoyant(hertz, zi_m / wind_m_s), np.ones(())
    if component == "w":
        thermals = thermals * _blocking(hertz * z_m / wind_m_s, height)
        share = np.exp(np.interp(np.log(height), *_unblocked_share()))
    density = shear * curves.shear(hertz, z_m / wind_m_s / stretch) + buoyant * thermals
    return density, shear * curves.shear.area + buoyant * curves.buoyant.area * share


def _blocking(reduced: Array, height: Array) -> Array:
    """What the ground leaves of the vertical motion of large eddies."""
    return np.sqrt(1 + ((0.3 * height) ** 2 - 0.15**2) / (reduced**2 + 0.15**2))


@cache
def _unblocked_share() -> tuple[Array, Array]:
    """ln(z/zi), and the log of the share of buoyant variance that `_blocking` leaves there: it has no closed form."""
    heights, reduced = np.geomspace(1e-7, 1, 200), np.geomspace(1e-6, 1e14, 240)
    energy = reduced * _COMPONENTS["w"].buoyant(reduced, np.ones(()))
    kept = _blocking(reduced * heights[:, None], heights[:, None]) * energy
    return np.log(heights), np.log(kept.sum(axis=1) / energy.sum())
