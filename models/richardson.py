"""Richardson numbers, and what they say of the flow."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from sondecast.models import tke_budget
from sondecast.models.arrays import Array, Index, converts_units, elementwise, floats
from sondecast.models.constants import GRAVITY
from sondecast.models.errors import SondecastError
from sondecast.models.results import DYNAMIC_STATES, UNKNOWN

__all__ = ["ONSET", "TERMINATION", "bulk", "flow_history", "flow_state", "flux", "gradient"]

ONSET = 0.25
TERMINATION = 1.0

_WORDS = np.array([*DYNAMIC_STATES, "unknown"])  # the last is at index UNKNOWN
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
    """Flux Richardson number: buoyant consumption of TKE over shear production (Stull 1988, eq. 5.6.1b)."""
    production = tke_budget.shear(uw_m2_s2, du_dz_per_s, vw_m2_s2, dv_dz_per_s)
    return -tke_budget.buoyancy(heat_flux_k_m_s, theta_v_k) / production


@elementwise
def gradient(
    theta_v_k: ArrayLike, theta_v_gradient_k_m: ArrayLike, du_dz_per_s: ArrayLike, dv_dz_per_s: ArrayLike = 0.0
) -> Array:
    """Gradient Richardson number (Stull 1988, eq. 5.6.2). With no shear it is −∞ if θv falls with height, else +∞."""
    buoyancy = GRAVITY * floats(theta_v_gradient_k_m) / floats(theta_v_k)
    return _ratio(buoyancy, floats(du_dz_per_s) ** 2 + floats(dv_dz_per_s) ** 2)


@elementwise
def bulk(theta_v_k: ArrayLike, delta_theta_v_k: ArrayLike, depth_m: ArrayLike, delta_wind_m_s: ArrayLike) -> Array:
    """Bulk Richardson number (Stull 1988, eq. 5.6.3), from the length of the vector difference in wind.

    With no shear it is −∞ if θv falls with height, else +∞.
    """
    buoyancy = GRAVITY * floats(delta_theta_v_k) * floats(depth_m) / floats(theta_v_k)
    return _ratio(buoyancy, floats(delta_wind_m_s) ** 2)


def _ratio(buoyancy: Array, shear: Array) -> Array:
    return np.where((buoyancy == 0) & (shear == 0), np.inf, buoyancy / shear)


def dynamic_state(richardson: ArrayLike, onset: float = ONSET, termination: float = TERMINATION) -> Index:
    """The code of the state: turbulent below onset, laminar above termination, and between them either."""
    if not onset <= termination:
        raise SondecastError(f"onset is {onset} and termination {termination}. Give an onset that is not the greater.")
    number = floats(richardson)
    return np.where(np.isnan(number), UNKNOWN, (number >= onset).astype(np.int64) + (number > termination))


@elementwise
def flow_state(
    richardson: ArrayLike, earlier: ArrayLike | None = None, *, onset: float = ONSET, termination: float = TERMINATION
) -> NDArray[np.str_]:
    """`turbulent`, `laminar`, `either`, or `unknown` for NaN (Stull 1988, sec. 5.6.2).

    Between onset and termination the flow stays as it was, so `either` is left only where `earlier` does not say.
    """
    now, before = dynamic_state(richardson, onset, termination), _codes(earlier)
    return _WORDS[np.where((now == _EITHER) & (before != UNKNOWN), before, now)]


@converts_units
def flow_history(
    richardson: ArrayLike, earlier: ArrayLike | None = None, *, onset: float = ONSET, termination: float = TERMINATION
) -> NDArray[np.str_]:
    """`flow_state` through a series whose first axis is time. A NaN is `unknown`, and what came before it is lost."""
    series = np.atleast_1d(dynamic_state(richardson, onset, termination))
    states = np.concatenate([np.broadcast_to(_codes(earlier), (1, *series.shape[1:])), series])
    step = np.arange(len(states)).reshape(-1, *[1] * (states.ndim - 1))
    last_decided = np.maximum.accumulate(np.where(states != _EITHER, step, 0), axis=0)
    carried = np.take_along_axis(states, last_decided, axis=0)[1:]
    return _WORDS[np.where(carried == UNKNOWN, series, carried)]


def _codes(states: ArrayLike | None) -> Index:
    given = np.asarray(states, dtype=object)
    words = np.where(pd.isna(given), "unknown", given)
    codes = np.select([words == word for word in _WORDS.tolist()], [_TURBULENT, _EITHER, _LAMINAR, UNKNOWN], -2)
    if (codes == -2).any():
        raise SondecastError(f"{words[codes == -2][0]!r} is not a state of flow. Use one of {', '.join(_WORDS)}.")
    return codes
