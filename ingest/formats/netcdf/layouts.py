"""Separate the soundings in a dataset: one profile, a table of profiles, CF ragged arrays or NOAA's RAOB layout."""

from collections.abc import Iterator
from itertools import product
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sondecast.ingest.errors import NoSoundings, ReadError
from sondecast.ingest.formats.netcdf.variables import QUANTITIES, SPEED, converted, find, numbers, texts
from sondecast.models.arrays import Array
from sondecast.models.soundings import Soundings

if TYPE_CHECKING:
    import xarray as xr

_VERTICAL = ("pressure_hpa", "height_m", "altitude_m")
_MEASURED = ("temperature_k", "potential_temperature_k", "wind_speed_m_s", "u_m_s")
_MAX_VALUES = 50_000_000
_MAX_PROFILES = 20_000
_RAOB_COUNTS = {
    "Man": "numMand",
    "SigT": "numSigT",
    "SigW": "numSigW",
    "SigPrW": "numSigPresW",
    "Trop": "numTrop",
    "MaxW": "numMwnd",
}
_RAOB_COLUMNS = {
    "pr": "pressure_hpa",
    "ht": "height_m",
    "tp": "temperature_k",
    "td": "dewpoint_k",
    "wd": "wind_direction_deg",
    "ws": "wind_speed_m_s",
}


def profiles(dataset: "xr.Dataset", name: str) -> Iterator[tuple["xr.Dataset", str]]:
    """Yield each sounding as its own dataset, with the name of its level dimension."""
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
    if main.size > _MAX_VALUES:
        raise ReadError(f"{name}: holds over {_MAX_VALUES:,} levels. Split the file.")
    along = _level_dimension(vertical)
    others = {str(dimension): size for dimension, size in main.sizes.items() if dimension != along}
    horizontal = ("lat", "latitude", "lon", "longitude", "x", "y")
    if sum(size > 1 for key, size in others.items() if key.lower() in horizontal) > 1:
        raise ReadError(f"{name}: is a grid, not a set of soundings. Select one place from it first.")
    if prod(others.values()) > _MAX_PROFILES:
        raise ReadError(f"{name}: holds over {_MAX_PROFILES:,} soundings. Split the file.")
    if prod(others.values()) > 1:
        dataset = dataset.compute()
    for place in product(*map(range, others.values())):
        for profile in _ragged(dataset.isel(dict(zip(others, place, strict=True))), along):
            yield profile.squeeze([key for key, size in profile.sizes.items() if size == 1 and key != along]), along


def _level_dimension(vertical: list["xr.Variable"]) -> str:
    """Return the dimension along which the largest pressure or height variable changes most."""
    largest = max(vertical, key=lambda variable: variable.size)
    values = numbers(largest)
    spans = [
        np.nansum(np.fmax.reduce(values, axis) - np.fmin.reduce(values, axis)) * size
        for axis, size in enumerate(values.shape)
    ]
    return str(largest.dims[int(np.argmax(spans))])


def _ragged(dataset: "xr.Dataset", along: str) -> Iterator["xr.Dataset"]:
    """Yield each profile of a contiguous or indexed ragged array, or the dataset itself if it is not ragged."""
    for variable in dataset.variables.values():
        if variable.attrs.get("sample_dimension") == along and variable.ndim == 1:
            sizes = np.nan_to_num(numbers(variable)).clip(0, dataset.sizes[along]).astype(np.int64)
            for index, end in enumerate(np.cumsum(sizes)):
                yield _at_station(dataset.isel({variable.dims[0]: index, along: slice(end - sizes[index], end)}))
            return
        instances = variable.attrs.get("instance_dimension")
        if instances in dataset.sizes and variable.dims == (along,):
            sounding_index = numbers(variable)
            for index in range(dataset.sizes[instances]):
                yield dataset.isel({instances: index, along: np.flatnonzero(sounding_index == index)})
            return
    yield dataset


def _at_station(profile: "xr.Dataset") -> "xr.Dataset":
    """Select the profile's own station, in a file with profiles from several stations."""
    for variable in profile.variables.values():
        stations = variable.attrs.get("instance_dimension")
        if stations in profile.sizes and variable.ndim == 0:
            return profile.isel({stations: int(variable.values)})
    return profile


def is_raob(dataset: "xr.Dataset") -> bool:
    return all(name in dataset.variables and dataset[name].ndim == 2 for name in ("prMan", "tpMan"))


def raob_soundings(dataset: "xr.Dataset", name: str) -> Soundings:
    """Read the RAOB layout of NOAA and MADIS, which has a record for each sounding and a table for each level type."""
    variables, count = dict(dataset.variables), dataset["prMan"].shape[0]
    if (
        "wsSigPrW" in variables and "prSigW" in variables
    ):  # MADIS has separate tables for winds by pressure and by height
        variables["prSigPrW"] = variables.pop("prSigW")

    def record(*keys: str) -> Array:
        return next((numbers(variables[key]) for key in keys if key in variables), np.full(count, np.nan))

    def time(key: str) -> NDArray[Any]:
        if key in variables and variables[key].dtype.kind == "M":
            seconds = variables[key].values.astype("datetime64[s]").astype(np.float64)
        else:
            seconds = record(key)
        return np.where((np.abs(seconds) < 1e10) & (seconds != 99999), seconds, np.nan).astype("datetime64[s]")

    tables = []
    for kind, counter in _RAOB_COUNTS.items():
        found = {
            column: converted(variables[key], SPEED, f'{name}: "{key}"') if prefix == "ws" else numbers(variables[key])
            for prefix, column in _RAOB_COLUMNS.items()
            if (key := prefix + kind) in variables
        }
        if found:
            blank = np.full_like(next(iter(found.values())), np.nan)
            unused = np.arange(blank.shape[1]) >= record(counter)[:, None]
            tables.append(
                {column: np.where(unused, np.nan, found.get(column, blank)) for column in _RAOB_COLUMNS.values()}
            )
    levels = {column: np.hstack([table[column] for table in tables]) for column in _RAOB_COLUMNS.values()}
    levels["dewpoint_k"] = levels["temperature_k"] - levels["dewpoint_k"]  # the file holds the depression
    placed = np.isfinite(levels["pressure_hpa"]) | np.isfinite(levels["height_m"])
    # The first mandatory level is the surface. If the surface is missing, a standard level takes its place.
    elevation_m = record("staElev")
    levels["surface"] = np.full(placed.shape, np.nan)
    levels["surface"][~(np.abs(levels["height_m"][:, 0] - elevation_m) > 10), 0] = 1
    names = texts(variables["staName"]) if "staName" in variables else []
    names = names if len(names) == count else [""] * count
    ids = [f"{wmo:05.0f}" if wmo > 0 else own for wmo, own in zip(record("wmoStat", "wmoStaNum"), names, strict=True)]
    return Soundings.build(
        placed.sum(axis=1),
        {column: values[placed] for column, values in levels.items()},
        source="netcdf",
        station_id=ids,
        other_id=[own if own != key else "" for key, own in zip(ids, names, strict=True)],
        station_name=names,
        valid_time=time("synTime"),
        release_time=time("relTime"),
        latitude=record("staLat").round(4),
        longitude=record("staLon").round(4),
        elevation_m=elevation_m,
    )
