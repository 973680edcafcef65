"""Declare the indices of clear-air turbulence that are blended on a model grid.

Each index is a pure function of the flow, and is larger where turbulence is more likely. The blend uses no
threshold: each is mapped to EDR by how rare its value is.
To add an index, add it to `DIAGNOSTICS` and fit its constants
with `python -m validation.grids`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.floating[Any]]
"""An array of any precision. Whole grids are float32."""

# Below this a layer is turbulent whatever its stability, as for soundings.
_LEAST_RICHARDSON = 0.25
# This is added to a divisor, so that uniform air gives 0 and not 0/0.
_TINY = 1e-20


class LocalFlow(Protocol):
    """The quantities that the indices are made from, in SI units."""

    @property
    def speed(self) -> Values: ...
    @property
    def shear(self) -> Values: ...
    @property
    def inverse_richardson(self) -> Values: ...
    @property
    def deformation(self) -> Values: ...
    @property
    def divergence(self) -> Values: ...
    @property
    def theta_gradient(self) -> Values: ...
    @property
    def frontogenesis(self) -> Values: ...


@dataclass(frozen=True)
class Diagnostic:
    """One index: its description, its unit as CF writes it, its formula and its source."""

    long_name: str
    units: str
    function: Callable[[LocalFlow], Values]
    reference: str
    threshold: float | None = None
    """The value from which the literature expects moderate turbulence. Only `verify` uses it."""


_GTG = "Sharman and Pearson (2017)"

DIAGNOSTICS = {
    "ellrod_ti1_per_s2": Diagnostic(
        "vertical wind shear times deformation (Ellrod's TI1)",
        "s-2",
        lambda flow: flow.shear * flow.deformation,
        "Ellrod and Knapp (1992)",
        threshold=8e-7,
    ),
    "frontogenesis_over_ri_k_m_s": Diagnostic(
        "magnitude of frontogenesis divided by Ri",
        "K m-1 s-1",
        lambda flow: np.abs(flow.frontogenesis) * flow.inverse_richardson,
        _GTG,
    ),
    "divergence_over_ri_per_s": Diagnostic(
        "magnitude of divergence divided by Ri",
        "s-1",
        lambda flow: np.abs(flow.divergence) * flow.inverse_richardson,
        _GTG,
    ),
    "speed_deformation_over_ri_m_s2": Diagnostic(
        "wind speed times deformation divided by Ri",
        "m s-2",
        lambda flow: flow.speed * flow.deformation * flow.inverse_richardson,
        _GTG,
    ),
    "theta_gradient_over_ri_k_m": Diagnostic(
        "horizontal gradient of potential temperature divided by Ri",
        "K m-1",
        lambda flow: flow.theta_gradient * flow.inverse_richardson,
        _GTG,
    ),
    "deformation_squared_per_s2": Diagnostic(
        "square of deformation", "s-2", lambda flow: np.square(flow.deformation), _GTG
    ),
    "shear_per_s": Diagnostic("vertical wind shear", "s-1", lambda flow: flow.shear, _GTG),
    "speed_deformation_m_s2": Diagnostic(
        "wind speed times deformation", "m s-2", lambda flow: flow.speed * flow.deformation, _GTG
    ),
}


def magnitude(x: Values, y: Values) -> Values:
    """Return √(x² + y²). This is several times faster than `np.hypot`."""
    result: Values = np.square(x)
    result += np.square(y)
    return np.sqrt(result, out=result)


def inverse_richardson(shear_per_s: Values, n2_per_s2: Values) -> Values:
    """Return 1/Ri, which is at most 4. Neutral and unstable air with any shear has that value."""
    squared = np.square(shear_per_s)
    result: Values = squared / np.maximum(n2_per_s2, _LEAST_RICHARDSON * squared + _TINY)
    return result


def frontogenesis(
    theta_x: Values, theta_y: Values, theta_gradient: Values, u_x: Values, v_y: Values, shearing: Values
) -> Values:
    """Return the rate at which the horizontal wind sharpens the gradient of θ [K/m/s] (Petterssen 1936)."""
    result: Values = theta_x * (theta_x * u_x + theta_y * shearing) + np.square(theta_y) * v_y
    result /= -_TINY - theta_gradient
    return result
