"""Spectra of the three components of the wind.

Each is the one-sided density S [m²/s² per Hz] at a frequency in cycles per second, so its integral is a variance.
The mean wind carries the eddies past the observer, so the result is NaN in calm air.

A plain number is in the unit that ends its parameter's name. A pint quantity is converted to that unit, or refused
with a ValueError. Results are plain numbers or arrays, with NaN where an input is missing or masked.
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
_MAX_Z_OVER_ZI = 0.5  # Højstrup's forms hold up to this height


@dataclass(frozen=True)
class _Curve:
    """The curve a/(1 + bF)^(5/3), or a/(1 + bF^(5/3)) if `sharp`. F is the frequency times a time scale."""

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
    stretch: float  # how fast shear-driven eddies grow with z/zi, Højstrup 1982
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
    """Return the spectrum of a wind component at any stability, scaled so that its integral is σ².

    The shape is that of `unstable`; above zi/2 it is the shape at zi/2. In stable air only the shear part remains, and
    its peak moves as in `stable`. So the spectrum is continuous through neutral.

    Parameters
    ----------
    component : str
        The wind component: "u" (along the wind), "v" (across it) or "w" (vertical).
    frequency_hz : array_like
        Frequency in cycles per second [Hz].
    sigma_m_s : array_like
        Standard deviation of the component [m/s].
    z_m : array_like
        Height above ground [m].
    wind_m_s : array_like
        Mean wind speed [m/s].
    obukhov_length_m : array_like
        Obukhov length L [m].
    zi_m : array_like
        Depth of the boundary layer [m].

    Returns
    -------
    float or ndarray
        Spectral density S [m²/s² per Hz], or NaN above zi.

    References
    ----------
    Kaimal et al. 1972; Kaimal 1973; Højstrup 1982.

    Examples
    --------
    >>> density = velocity("w", 0.1, sigma_m_s=0.6, z_m=50, wind_m_s=5, obukhov_length_m=-50, zi_m=1000)
    >>> print(f"{density:.3g}")
    0.567
    """
    zi, length = positive(zi_m), floats(obukhov_length_m)
    z = np.minimum(_heights_in_layer(z_m, zi), _MAX_Z_OVER_ZI * zi)
    # Weights in the ratio of u*² to k^(2/3)·w*², written to stay finite in free convection, where L is −0.
    buoyant = np.where(np.signbit(length), 1 / (1 + np.abs(length / zi) ** (2 / 3)), 0)
    speed = positive(wind_m_s) * (1 + _PEAK_SHIFT * np.maximum(z / length, 0))
    density, variance = _hojstrup(component, frequency_hz, z, zi, speed, 1 - buoyant, buoyant)
    return not_negative(sigma_m_s) ** 2 * density / np.where(np.isinf(speed), np.nan, variance)


@elementwise
def neutral(
    component: str, frequency_hz: ArrayLike, *, u_star_m_s: ArrayLike, z_m: ArrayLike, wind_m_s: ArrayLike
) -> Array:
    """Return the spectrum of a wind component in the neutral surface layer.

    Parameters
    ----------
    component : str
        The wind component: "u" (along the wind), "v" (across it) or "w" (vertical).
    frequency_hz : array_like
        Frequency in cycles per second [Hz].
    u_star_m_s : array_like
        Friction velocity [m/s].
    z_m : array_like
        Height above ground [m].
    wind_m_s : array_like
        Mean wind speed [m/s].

    Returns
    -------
    float or ndarray
        Spectral density S [m²/s² per Hz]. The variances of u, v and w are 4.77, 2.68 and 1.46 u*².

    References
    ----------
    Kaimal et al. 1972.

    Examples
    --------
    >>> density = neutral("u", 0.1, u_star_m_s=0.4, z_m=10, wind_m_s=5)
    >>> print(f"{density:.3g}")
    1.14
    """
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
    """Return the spectrum of a wind component in the lower half of a convective layer.

    Parameters
    ----------
    component : str
        The wind component: "u" (along the wind), "v" (across it) or "w" (vertical).
    frequency_hz : array_like
        Frequency in cycles per second [Hz].
    u_star_m_s : array_like
        Friction velocity [m/s].
    w_star_m_s : array_like
        Convective velocity scale [m/s].
    z_m : array_like
        Height above ground [m].
    wind_m_s : array_like
        Mean wind speed [m/s].
    zi_m : array_like
        Depth of the boundary layer [m].

    Returns
    -------
    float or ndarray
        Spectral density S [m²/s² per Hz]: a shear part plus a buoyant part. It is NaN above zi.

    References
    ----------
    Højstrup 1982.

    Examples
    --------
    >>> density = unstable("u", 0.1, u_star_m_s=0.4, w_star_m_s=2, z_m=50, wind_m_s=5, zi_m=1000)
    >>> print(f"{density:.3g}")
    1.08
    """
    zi = positive(zi_m)
    shear, buoyant = not_negative(u_star_m_s) ** 2, VON_KARMAN ** (2 / 3) * not_negative(w_star_m_s) ** 2
    return _hojstrup(component, frequency_hz, _heights_in_layer(z_m, zi), zi, positive(wind_m_s), shear, buoyant)[0]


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
    """Return the spectrum of a wind component in the stable surface layer, for ζ up to 2.

    Parameters
    ----------
    component : str
        The wind component: "u" (along the wind), "v" (across it) or "w" (vertical).
    frequency_hz : array_like
        Frequency in cycles per second [Hz].
    sigma_m_s : array_like
        Standard deviation of the component [m/s].
    z_m : array_like
        Height above ground [m].
    wind_m_s : array_like
        Mean wind speed [m/s].
    obukhov_length_m : array_like
        Obukhov length L [m].

    Returns
    -------
    float or ndarray
        Spectral density S [m²/s² per Hz], or NaN in unstable air. Its integral is 0.96 σ².

    References
    ----------
    Kaimal 1973.

    Examples
    --------
    >>> density = stable("w", 0.1, sigma_m_s=0.3, z_m=10, wind_m_s=4, obukhov_length_m=50)
    >>> print(f"{density:.3g}")
    0.155
    """
    z = positive(z_m)
    peak = _component(component).stable_frequency * (1 + _PEAK_SHIFT * not_negative(z / floats(obukhov_length_m)))
    return not_negative(sigma_m_s) ** 2 * _STABLE(not_negative(frequency_hz), positive(z / positive(wind_m_s) / peak))


@elementwise
def frequency(wavelength_m: ArrayLike, wind_m_s: ArrayLike) -> Array:
    """Return the frequency at which the wind carries eddies of a given size past a fixed point.

    Parameters
    ----------
    wavelength_m : array_like
        Size of the eddies [m].
    wind_m_s : array_like
        Mean wind speed [m/s].

    Returns
    -------
    float or ndarray
        Frequency [Hz]. The worked samples of Stull 1990 use 2π times this value.

    References
    ----------
    Stull 1988, sec. 1.4 (Taylor's hypothesis).

    Examples
    --------
    >>> print(f"{frequency(100, 5):.3g}")
    0.05
    """
    return positive(wind_m_s) / positive(wavelength_m)


@elementwise
def handbook_neutral(pi_1: ArrayLike, u_star_m_s: ArrayLike, zeta: ArrayLike = 0.0) -> Array:
    """Convert a value from the handbook's graph of neutral spectra to physical units.

    Parameters
    ----------
    pi_1 : array_like
        The dimensionless spectrum π₁, read from the handbook's graph.
    u_star_m_s : array_like
        Friction velocity [m/s].
    zeta : array_like, default 0
        Stability parameter ζ = z/L.

    Returns
    -------
    float or ndarray
        Frequency times spectral density, f·S [m²/s²].

    References
    ----------
    Stull 1990, spectra, neutral, eq. 3.

    Examples
    --------
    >>> print(f"{handbook_neutral(0.5, 0.4):.3g}")
    0.08
    """
    return not_negative(u_star_m_s) ** 2 * floats(pi_1) * (1 + np.abs(floats(zeta)) ** (2 / 3))


@elementwise
def handbook_unstable(pi_1: ArrayLike, w_star_m_s: ArrayLike, z_m: ArrayLike, zi_m: ArrayLike) -> Array:
    """Convert a value from the handbook's graph of unstable spectra to physical units.

    Parameters
    ----------
    pi_1 : array_like
        The dimensionless spectrum π₁, read from the handbook's graph.
    w_star_m_s : array_like
        Convective velocity scale [m/s].
    z_m : array_like
        Height above ground [m].
    zi_m : array_like
        Depth of the boundary layer [m].

    Returns
    -------
    float or ndarray
        Frequency times spectral density, f·S [m²/s²], or NaN above zi.

    References
    ----------
    Stull 1990, spectra, unstable, eq. 3. The exponent has the sign that the worked sample uses.

    Examples
    --------
    >>> print(f"{handbook_unstable(0.1, 2, 500, 1000):.3g}")
    0.126
    """
    zi = positive(zi_m)
    return (
        floats(pi_1) * not_negative(w_star_m_s) ** 2 * 10 ** (0.67 * ((1 - _heights_in_layer(z_m, zi) / zi) ** 2 - 1))
    )


def _component(name: str) -> _Component:
    if name not in _COMPONENTS:
        raise SondecastError(f"{name!r} is not a component of the wind. Use u, v or w.")
    return _COMPONENTS[name]


def _heights_in_layer(z_m: ArrayLike, zi_m: Array) -> Array:
    """Return the heights, with NaN for those outside the boundary layer."""
    z = positive(z_m)
    return np.where(z <= zi_m, z, np.nan)


def _hojstrup(
    component: str, frequency_hz: ArrayLike, z_m: Array, zi_m: Array, wind_m_s: Array, shear: Array, buoyant: Array
) -> tuple[Array, Array]:
    """Return Højstrup's spectrum and its integral. `shear` and `buoyant` are the weights of its two parts."""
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
    """Return the factor by which the ground reduces the vertical motion of large eddies."""
    return np.sqrt(1 + ((0.3 * height) ** 2 - 0.15**2) / (reduced**2 + 0.15**2))


@cache
def _unblocked_share() -> tuple[Array, Array]:
    """Tabulate ln(z/zi) and the logarithm of the share of buoyant variance that remains after `_blocking`.

    The integral has no closed form.
    """
    heights, reduced = np.geomspace(1e-7, 1, 200), np.geomspace(1e-6, 1e14, 240)
    energy = reduced * _COMPONENTS["w"].buoyant(reduced, np.ones(()))
    kept = _blocking(reduced * heights[:, None], heights[:, None]) * energy
    return np.log(heights), np.log(kept.sum(axis=1) / energy.sum())
