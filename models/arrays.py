"""Array types, and the conversion of a caller's numbers, lists, arrays and quantities to plain arrays.

The name of a parameter ends in its unit, as in `zi_m`. A plain number is taken to be in that unit. A value that
carries its own unit is converted to it or refused.
"""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sondecast.models.errors import SondecastError

Array = NDArray[np.float64]
AnyArray = NDArray[Any]  # for code that keeps the precision it is given, which is float32 on grids
Index = NDArray[np.int64]
Mask = NDArray[np.bool_]

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

# The ending of a name, and its unit as pint writes it. The longest ending counts; a name with none is dimensionless.
_UNITS = {
    "_m": "m",
    "_per_m": "1/m",
    "_per_s": "1/s",
    "_hz": "Hz",
    "_k": "K",
    "_k_m": "K/m",
    "_k2_s": "K**2/s",
    "_hpa": "hPa",
    "_kg_m3": "kg/m**3",
    "_m_s": "m/s",
    "_k_m_s": "K*m/s",
    "_pa_m_s": "Pa*m/s",
    "_g_kg_m_s": "g/kg*m/s",
    "_m2_s": "m**2/s",
    "_m2_s2": "m**2/s**2",
    "_m2_s3": "m**2/s**3",
    "_m3_s3": "m**3/s**3",
    "latitude": "degree",
    "longitude": "degree",
}
_DIFFERENCES = ("delta_", "tolerance_")  # for these names 2 °C is 2 K, not 275.15 K
_PLAIN = {float, int, bool, str, type(None), np.float64}


class UnitError(SondecastError, ValueError):
    """An argument is not a number, or its unit cannot be converted to the one in its name."""


def to_unit(name: str, value: Any) -> Array:
    """Return `value` as floats in the unit that ends `name`, with NaN for masked entries.

    The value may be a pint quantity of any registry, a list, DataArray or Series that holds quantities, or anything
    with a `units` attribute. Raises UnitError, which names the argument, if it cannot be converted.
    """
    numbers = _magnitude(name, value)
    try:
        return floats(numbers)
    except (TypeError, ValueError):
        raise UnitError(f"{name} must be a number or an array of numbers") from None


def as_quantity(name: str, value: Any, *, difference: bool = False) -> Any:
    """Return `value` as a pint quantity, or None if it has no unit. A `difference` in °C has no offset."""
    # xarray keeps a quantity in `data`, and pint-pandas in `array.quantity`.
    candidates = (value, getattr(value, "data", None), getattr(getattr(value, "array", None), "quantity", None))
    quantity = next((candidate for candidate in candidates if hasattr(type(candidate), "m_as")), None)
    if quantity is None:
        unit = getattr(value, "attrs", {}).get("units", getattr(value, "units", getattr(value, "unit", None)))
        if unit is None:
            return None
        # MetPy is slow to import, but its registry reads the spellings of netCDF files, such as "m s-1".
        from metpy.units import units

        try:
            quantity = units.Quantity(floats(value), str(unit))
        except Exception:  # pint's parser raises errors of many unrelated types
            raise UnitError(f'{name} has the unit "{unit}", which is not known. Give plain numbers.') from None
    return quantity - type(quantity)(0, quantity.units) if difference else quantity


def _magnitude(name: str, value: Any) -> Any:
    """Convert a value that has a unit, and return any other value as it is."""
    if type(value) in _PLAIN or (type(value) is np.ndarray and value.dtype != object):
        return value
    quantity = as_quantity(name, value, difference=name.startswith(_DIFFERENCES))
    if quantity is not None:
        return _converted(name, quantity)
    items = np.asarray(value).tolist() if getattr(value, "dtype", None) == np.dtype(object) else value
    if isinstance(items, list | tuple) and not set(map(type, items)) <= _PLAIN:
        return [_magnitude(name, item) for item in items]
    return value


def _converted(name: str, quantity: Any) -> Any:
    unit = _UNITS.get(max(filter(name.endswith, _UNITS), key=len, default=""), "dimensionless")
    given, needed = (type(quantity)(1, each).to_root_units().units for each in (quantity.units, unit))
    # To pint a radian is the number 1, so it would read rad/s as Hz, and a dimensionless latitude as radians.
    if not quantity.is_compatible_with(unit) or (unit in ("Hz", "degree") and given != needed):
        raise UnitError(f'{name} has the unit "{quantity.units}", which cannot be converted to "{unit}".')
    return quantity.m_as(unit)


def floats(values: ArrayLike) -> Array:
    """Return an array of floats, with NaN for masked entries: the numbers under a mask are not data."""
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, np.asarray(values, dtype=np.float64))
    return np.asarray(values, dtype=np.float64)


def positive(values: ArrayLike) -> Array:
    """Return an array of floats, with NaN for zero and negative values."""
    array = floats(values)
    return np.where(array > 0, array, np.nan)


def not_negative(values: ArrayLike) -> Array:
    """Return an array of floats, with NaN for negative values."""
    array = floats(values)
    return np.where(array >= 0, array, np.nan)


def converts_units(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Decorate a function so that each argument with a unit arrives in the unit of its parameter's name."""
    names = list(inspect.signature(function).parameters)

    @wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> _Result:
        converted: Any = (*map(_magnitude, names, args), *args[len(names) :])
        return function(*converted, **{name: _magnitude(name, value) for name, value in kwargs.items()})

    return wrapper


def elementwise(formula: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Decorate a formula: convert units, return a scalar for scalars, and give ±∞ or NaN without a warning."""

    @wraps(formula)
    def wrapper(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with np.errstate(all="ignore"):
            result: Any = np.asarray(formula(*args, **kwargs))
        unwrapped: _Result = result if result.ndim else result[()]
        return unwrapped

    return converts_units(wrapper)
