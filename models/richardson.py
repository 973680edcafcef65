"""Richardson numbers, and the state of the flow that they indicate.

A plain number is in the unit that ends its parameter's name. A pint quantity is converted to that unit, or refused
with a ValueError. Results are plain numbers or arrays, with NaN where an input is missing or masked.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from sondecast.models import tke_budget
from sondecast.models.arrays import Array, Index, converts_units, elementwise, floats
from sondecast.models.constants import GRAVITY
from sondecast.models.errors import SondecastError
from sondecast.models.results import DYNAMIC_STATES, UNKNOWN

__all__ = ["ONSET", "TERMINATION", "bulk", "flow_history", "flow_state", "flux", "gradient"]

ONSET = 0.25  # laminar flow becomes turbulent below this Richardson number
TERMINATION = 1.0  # turbulent flow becomes laminar above this one

_STATE_NAMES = np.array([*DYNAMIC_STATES, "unknown"])  # UNKNOWN is -1, so it picks the last name
_TURBULENT, _EITHER, _LAMINAR = range(3)


@elementwise
def flux(
    theta_v_k: ArrayLike,
    heat_flux_k_m_s: ArrayLike,
    uw_m2_s2: ArrayLike,
    du_dz_per_s: ArrayLike,
    vw_m2_s2: ArrayLike = 0.0,
    dv_dz_per_s: ArrayLike = 0.0,
) -> Array:
    """Return the flux Richardson number.

    Parameters
    ----------
    theta_v_k : array_like
        Virtual potential temperature [K].
    heat_flux_k_m_s : array_like
        Kinematic flux of θv, positive upward [K m/s].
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
        The buoyant consumption of turbulence kinetic energy, divided by its production by shear.

    References
    ----------
    Stull 1988, eq. 5.6.1b.

    Examples
    --------
    >>> print(f"{flux(300, -0.02, -0.04, 0.1):.3g}")
    0.163
    """
    production = tke_budget.shear(uw_m2_s2, du_dz_per_s, vw_m2_s2, dv_dz_per_s)
    return -tke_budget.buoyancy(heat_flux_k_m_s, theta_v_k) / production


@elementwise
def gradient(
    theta_v_k: ArrayLike, theta_v_gradient_k_m: ArrayLike, du_dz_per_s: ArrayLike, dv_dz_per_s: ArrayLike = 0.0
) -> Array:
    """Return the gradient Richardson number.

    Parameters
    ----------
    theta_v_k : array_like
        Virtual potential temperature [K].
    theta_v_gradient_k_m : array_like
        Vertical gradient of θv [K/m].
    du_dz_per_s : array_like
        Vertical shear of the wind component u [1/s].
    dv_dz_per_s : array_like, default 0
        Vertical shear of the wind component v [1/s].

    Returns
    -------
    float or ndarray
        Ri. Without shear it is −∞ if θv falls with height, and +∞ otherwise.

    References
    ----------
    Stull 1988, eq. 5.6.2.

    Examples
    --------
    >>> print(f"{gradient(300, 0.01, 0.04):.3g}")
    0.204
    """
    buoyancy = GRAVITY * floats(theta_v_gradient_k_m) / floats(theta_v_k)
    return _ratio(buoyancy, floats(du_dz_per_s) ** 2 + floats(dv_dz_per_s) ** 2)


@elementwise
def bulk(theta_v_k: ArrayLike, delta_theta_v_k: ArrayLike, depth_m: ArrayLike, delta_wind_m_s: ArrayLike) -> Array:
    """Return the bulk Richardson number of a layer.

    Parameters
    ----------
    theta_v_k : array_like
        Mean virtual potential temperature of the layer [K].
    delta_theta_v_k : array_like
        θv at the top of the layer minus θv at its base [K].
    depth_m : array_like
        Depth of the layer [m].
    delta_wind_m_s : array_like
        Length of the vector difference in wind across the layer [m/s].

    Returns
    -------
    float or ndarray
        Rb. Without shear it is −∞ if θv falls with height, and +∞ otherwise.

    References
    ----------
    Stull 1988, eq. 5.6.3.

    Examples
    --------
    >>> print(f"{bulk(300, 1, 300, 5):.3g}")
    0.392
    """
    buoyancy = GRAVITY * floats(delta_theta_v_k) * floats(depth_m) / floats(theta_v_k)
    return _ratio(buoyancy, floats(delta_wind_m_s) ** 2)


def _ratio(buoyancy: Array, shear: Array) -> Array:
    """Divide buoyancy by shear. Neutral air with no shear has no source of turbulence, so 0/0 is +∞."""
    return np.where((buoyancy == 0) & (shear == 0), np.inf, buoyancy / shear)


def dynamic_state(richardson: ArrayLike, onset: float = ONSET, termination: float = TERMINATION) -> Index:
    """Return the index into DYNAMIC_STATES: turbulent below onset, laminar above termination, else either."""
    if not onset <= termination:
        raise SondecastError(f"onset is {onset}, but it must not be greater than termination, which is {termination}.")
    number = floats(richardson)
    return np.where(np.isnan(number), UNKNOWN, (number >= onset).astype(np.int64) + (number > termination))


@elementwise
def flow_state(
    richardson: ArrayLike, earlier: ArrayLike | None = None, *, onset: float = ONSET, termination: float = TERMINATION
) -> NDArray[np.str_]:
    """Classify the flow as turbulent or laminar by its Richardson number.

    Between `onset` and `termination` the flow stays as it was. There the result is `earlier`, or "either" if that is
    not known.

    Parameters
    ----------
    richardson : array_like
        Richardson number.
    earlier : array_like, optional
        The state of the flow before, "turbulent" or "laminar", if it is known.
    onset : float, default 0.25
        Richardson number below which laminar flow becomes turbulent.
    termination : float, default 1
        Richardson number above which turbulent flow becomes laminar.

    Returns
    -------
    str or ndarray of str
        "turbulent", "laminar" or "either", and "unknown" where the number is NaN.

    References
    ----------
    Stull 1988, sec. 5.6.2.

    Examples
    --------
    >>> flow_state([0.1, 0.5, 2]).tolist()
    ['turbulent', 'either', 'laminar']
    >>> print(flow_state(0.5, earlier="laminar"))
    laminar
    """
    now, before = dynamic_state(richardson, onset, termination), _codes(earlier)
    return _STATE_NAMES[np.where((now == _EITHER) & (before != UNKNOWN), before, now)]


@converts_units
def flow_history(
    richardson: ArrayLike, earlier: ArrayLike | None = None, *, onset: float = ONSET, termination: float = TERMINATION
) -> NDArray[np.str_]:
    """Classify the flow through a time series, carrying each state forward to the next step.

    Parameters
    ----------
    richardson : array_like
        Richardson numbers, with time along the first axis.
    earlier : array_like, optional
        The state of the flow before, "turbulent" or "laminar", if it is known.
    onset : float, default 0.25
        Richardson number below which laminar flow becomes turbulent.
    termination : float, default 1
        Richardson number above which turbulent flow becomes laminar.

    Returns
    -------
    ndarray of str
        The `flow_state` at each step. A NaN gives "unknown", and the state before it is forgotten.

    References
    ----------
    Stull 1988, sec. 5.6.2.

    Examples
    --------
    >>> flow_history([2, 0.5, 0.1, 0.5]).tolist()
    ['laminar', 'laminar', 'turbulent', 'turbulent']
    """
    series = np.atleast_1d(dynamic_state(richardson, onset, termination))
    states = np.concatenate([np.broadcast_to(_codes(earlier), (1, *series.shape[1:])), series])
    step = np.arange(len(states)).reshape(-1, *[1] * (states.ndim - 1))
    last_decided = np.maximum.accumulate(np.where(states != _EITHER, step, 0), axis=0)
    carried = np.take_along_axis(states, last_decided, axis=0)[1:]
    return _STATE_NAMES[np.where(carried == UNKNOWN, series, carried)]


def _codes(states: ArrayLike | None) -> Index:
    """Convert names of flow states to their indices. A missing value is UNKNOWN."""
    given = np.asarray(states, dtype=object)
    words = np.where(pd.isna(given), "unknown", given)
    matches = [words == name for name in _STATE_NAMES.tolist()]
    wrong = words[~np.any(matches, axis=0)]
    if wrong.size:
        raise SondecastError(f"{wrong[0]!r} is not a state of flow. Use one of {', '.join(_STATE_NAMES)}.")
    return np.select(matches, [_TURBULENT, _EITHER, _LAMINAR, UNKNOWN])
