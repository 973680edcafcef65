"""Turn a result table into an xarray Dataset with CF attributes, and declare the lock for netCDF files."""

import threading
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sondecast.models.similarity.profiles import HEIGHTS_M

if TYPE_CHECKING:
    import xarray as xr

NETCDF_LOCK = threading.RLock()
"""The netCDF and HDF5 libraries are not thread-safe, so every use of them in a threaded process holds this lock."""

_UNITS_BY_ENDING = {
    "_kt_per_1000ft": "knot/(1000 ft)",
    "_g_kg_m_s": "g kg-1 m s-1",
    "_k_m_s": "K m s-1",
    "_m2_s3": "m2 s-3",
    "_m2_s2": "m2 s-2",
    "_m2_s": "m2 s-1",
    "_m_s": "m s-1",
    "_per_s2": "s-2",
    "_per_s": "s-1",
    "_per_m": "m-1",
    "_w_m2": "W m-2",
    "_g_kg": "g kg-1",
    "_j_kg": "J kg-1",
    "_k_m": "K m-1",
    "_hpa": "hPa",
    "_deg": "degree",
    "_pct": "percent",
    "_kt": "knot",
    "_ft": "ft",
    "_m": "m",
    "_k": "K",
    "_h": "h",
    "flight_level": "hectofoot",
    "hours_ahead": "h",
    "latitude": "degrees_north",
    "longitude": "degrees_east",
    "ct2": "K2 m-2/3",
    "cv2": "m4/3 s-2",
    "cn2": "m-2/3",
}
"""The unit of a column follows from the end of its name. The first ending that matches applies."""

_EDR_UNIT = "m2/3 s-1"

_STANDARD_NAMES = {
    "latitude": "latitude",
    "longitude": "longitude",
    "valid_time": "time",
    "run_time": "forecast_reference_time",
    "lead_h": "forecast_period",
    "z_m": "height",
    "elevation_m": "surface_altitude",
    "pressure_hpa": "air_pressure",
    "temperature_k": "air_temperature",
    "dewpoint_k": "dew_point_temperature",
    "wind_speed_m_s": "wind_speed",
    "wind_direction_deg": "wind_from_direction",
    "zi_m": "atmosphere_boundary_layer_thickness",
    "sensible_heat_w_m2": "surface_upward_sensible_heat_flux",
    "latent_heat_w_m2": "surface_upward_latent_heat_flux",
    "z0_m": "surface_roughness_length",
}

_VERTICAL_KEYS = ("flight_level", "z_m", "hours_ahead", "layer")
_MOST_VALUES = 100_000_000


def attributes(name: str) -> dict[str, str]:
    """Return the CF attributes of a numeric column. A number with no unit in its name has the unit 1."""
    unit = next((unit for ending, unit in _UNITS_BY_ENDING.items() if name.endswith(ending)), "1")
    found = {"units": _EDR_UNIT if "edr" in name.split("_") else unit}
    if name in _STANDARD_NAMES:
        found["standard_name"] = _STANDARD_NAMES[name]
    return found


def to_dataset(table: pd.DataFrame, soundings: pd.DataFrame) -> "xr.Dataset":
    """Arrange the rows of a table by sounding and by the table's vertical key.

    Both frames have a `sounding_id`. The other columns of `soundings` become coordinates.
    """
    import xarray as xr

    if "bottom_m" in table:
        table = table.assign(layer=table.groupby("sounding_id").cumcount() + 1)
    if "z_m" in table and table["z_m"].nunique() * len(soundings) * table.shape[1] > _MOST_VALUES:
        warnings.warn(
            "The Dataset holds only the standard heights. Each profile also has a row at its own zi, and with so many "
            "soundings those heights would not fit in memory. The DataFrame has them.",
            stacklevel=3,
        )
        table = table[table["z_m"].isin(HEIGHTS_M)]

    axes: dict[str, NDArray[Any]] = {"sounding": soundings["sounding_id"].to_numpy()}
    cells = [np.searchsorted(axes["sounding"], table["sounding_id"])]
    for key in _VERTICAL_KEYS:
        if key in table:
            axes[key], position = np.unique(table[key].to_numpy(float if key == "z_m" else int), return_inverse=True)
            cells.append(position)

    variables = {}
    for name in table.columns.difference([*soundings.columns, *axes], sort=False):
        values, missing, attrs = _plain_values(table[name], name)
        grid = np.full([len(axis) for axis in axes.values()], missing, dtype=values.dtype)
        grid[tuple(cells)] = values
        variables[name] = (tuple(axes), grid, attrs)

    coordinates = {name: (name, values, attributes(name)) for name, values in axes.items()}
    for name in soundings.columns.drop("sounding_id"):
        values, _, attrs = _plain_values(soundings[name], name)
        coordinates[name] = ("sounding", values, dict(attrs))
    return xr.Dataset(variables, coordinates, {"Conventions": "CF-1.10", "source": "sondecast"})


def _plain_values(column: "pd.Series[Any]", name: str) -> tuple[NDArray[Any], Any, Mapping[str, str]]:
    """Return a column in a type that netCDF can store, the value that means missing, and the attributes."""
    if pd.api.types.is_datetime64_any_dtype(column):
        standard = {"standard_name": _STANDARD_NAMES[name]} if name in _STANDARD_NAMES else {}
        return column.to_numpy("datetime64[ns]"), np.datetime64("NaT"), standard
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(float, na_value=np.nan), np.nan, attributes(name)
    return column.astype(object).fillna("").to_numpy(str), "", {}
