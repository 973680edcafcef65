"""What lets a formula take numbers, lists or arrays alike."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Index = NDArray[np.int64]
Mask = NDArray[np.bool_]

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result", bound=NDArray[Any])


def floats(values: ArrayLike) -> Array:
    """An array of floats, with NaN for masked entries: the numbers under a mask are not data."""
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, np.asarray(values, dtype=np.float64))
    return np.asarray(values, dtype=np.float64)


def positive(values: ArrayLike) -> Array:
    """As `floats`, with NaN for zero and less."""
    array = floats(values)
    return np.where(array > 0, array, np.nan)


def not_negative(values: ArrayLike) -> Array:
    """As `floats`, with NaN for less than zero."""
    array = floats(values)
    return np.where(array >= 0, array, np.nan)


def elementwise(formula: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Numbers in give a number out, and a limit or an undefined result is ±∞ or NaN without a warning."""

    @wraps(formula)
    def quiet(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with np.errstate(all="ignore"):
            result: Any = np.asarray(formula(*args, **kwargs))
        unwrapped: _Result = result if result.ndim else result[()]
        return unwrapped

    return quiet
