"""How a dataset lays out its soundings: one, a table of several, or CF's ragged arrays."""

from collections.abc import Iterator
from itertools import product
from math import prod
from typing import TYPE_CHECKING

import numpy as np

from sondecast.ingest.errors import NoSoundings, ReadError
from sondecast.ingest.formats.binary.netcdf_variables import QUANTITIES, find, numbers

if TYPE_CHECKING:
    import xarray as xr

_VERTICAL = ("pressure_hpa", "height_m", "altitude_m")
_MEASURED = ("temperature_k", "potential_temperature_k", "wind_speed_m_s", "u_m_s")
_MOST_VALUES = 50_000_000
_MOST_PROFILES = 20_000


def profiles(dataset: "xr.Dataset", name: str) -> Iterator[tuple["xr.Dataset", str]]:
    """Each sounding as a dataset of its own, with the dimension that its levels lie along."""
    vertical, measured = (
        [dataset.variables[key] for quantity in group for key in find(dataset, QUANTITIES[quantity])]
        for group in (_VERTICAL, _MEASURED)
    )
    main = max(measured, key=lambda variable: variable.size, default=None)
    if main is not None and main.size == 0:
        raise NoSoundings(f"{name}: holds no levels.")
    vertical = [each for each in vertical if main is not None and each.size > 1 and set(each.dims) <= set(main.dims)]
    if main is None or not vertical:
        raise ReadError(
            f"{name}: holds no sounding, which needs temperature or wind along pressure or height. "
            "Give the variables CF standard names, such as air_pressure and air_temperature."
        )
    if main.size > _MOST_VALUES:
        raise ReadError(f"{name}: holds over {_MOST_VALUES:,} levels. Split the file.")
    along = _level_dimension(vertical)
    others = {str(dimension): size for dimension, size in main.sizes.items() if dimension != along}
    if (
        sum(
            size > 1 for key, size in others.items() if key.lower() in ("lat", "latitude", "lon", "longitude", "x", "y")
        )
        > 1
    ):
        raise ReadError(f"{name}: is a grid, not a set of soundings. Select one place from it first.")
    if prod(others.values()) > _MOST_PROFILES:
        raise ReadError(f"{name}: holds over {_MOST_PROFILES:,} soundings. Split the file.")
    if prod(others.values()) > 1:
        dataset = dataset.compute()
    for place in product(*map(range, others.values())):
        for profile in _ragged(dataset.isel(dict(zip(others, place, strict=True))), along):
            yield profile.squeeze([key for key, size in profile.sizes.items() if size == 1 and key != along]), along


def _level_dimension(vertical: list["xr.Variable"]) -> str:
    """That along which the fullest pressure or height changes most."""
    fullest = max(vertical, key=lambda variable: variable.size)
    values = numbers(fullest)
    spans = [
        np.nansum(np.fmax.reduce(values, axis) - np.fmin.reduce(values, axis)) * size
        for axis, size in enumerate(values.shape)
    ]
    return str(fullest.dims[int(np.argmax(spans))])


def _ragged(dataset: "xr.Dataset", along: str) -> Iterator["xr.Dataset"]:
    for variable in dataset.variables.values():
        if variable.attrs.get("sample_dimension") == along and variable.ndim == 1:
            sizes = np.nan_to_num(numbers(variable)).clip(0, dataset.sizes[along]).astype(np.int64)
            for index, end in enumerate(np.cumsum(sizes)):
                yield _at_station(dataset.isel({variable.dims[0]: index, along: slice(end - sizes[index], end)}))
            return
        if (instances := variable.attrs.get("instance_dimension")) in dataset.sizes and variable.dims == (along,):
            sounding_index = numbers(variable)
            for index in range(dataset.sizes[instances]):
                yield dataset.isel({instances: index, along: np.flatnonzero(sounding_index == index)})
            return
    yield dataset


def _at_station(profile: "xr.Dataset") -> "xr.Dataset":
    """In a series of profiles at several stations, each profile points to its own."""
    for variable in profile.variables.values():
        if (stations := variable.attrs.get("instance_dimension")) in profile.sizes and variable.ndim == 0:
            return profile.isel({stations: int(variable.values)})
    return profile
