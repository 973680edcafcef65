"""The RAOB layout of NOAA's radiosonde database and MADIS: one record a sounding, one table to each kind of level."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sondecast.ingest.formats.binary.netcdf_variables import SPEED, converted, numbers, texts
from sondecast.models.arrays import Array
from sondecast.models.soundings import Soundings

if TYPE_CHECKING:
    import xarray as xr

_COUNTS = {
    "Man": "numMand",
    "SigT": "numSigT",
    "SigW": "numSigW",
    "SigPrW": "numSigPresW",
    "Trop": "numTrop",
    "MaxW": "numMwnd",
}
_COLUMNS = {
    "pr": "pressure_hpa",
    "ht": "height_m",
    "tp": "temperature_k",
    "td": "dewpoint_k",
    "wd": "wind_direction_deg",
    "ws": "wind_speed_m_s",
}


def is_raob(dataset: "xr.Dataset") -> bool:
    return all(name in dataset.variables and dataset[name].ndim == 2 for name in ("prMan", "tpMan"))


def soundings(dataset: "xr.Dataset", name: str) -> Soundings:
    variables, count = dict(dataset.variables), dataset["prMan"].shape[0]
    if "wsSigPrW" in variables and "prSigW" in variables:  # MADIS keeps winds by pressure apart from those by height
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
    for kind, counter in _COUNTS.items():
        found = {
            column: converted(variables[key], SPEED, f'{name}: "{key}"') if prefix == "ws" else numbers(variables[key])
            for prefix, column in _COLUMNS.items()
            if (key := prefix + kind) in variables
        }
        if found:
            blank = np.full_like(next(iter(found.values())), np.nan)
            unused = np.arange(blank.shape[1]) >= record(counter)[:, None]
            tables.append({column: np.where(unused, np.nan, found.get(column, blank)) for column in _COLUMNS.values()})
    levels = {column: np.hstack([table[column] for table in tables]) for column in _COLUMNS.values()}
    levels["dewpoint_k"] = levels["temperature_k"] - levels["dewpoint_k"]  # the file holds the depression
    placed = np.isfinite(levels["pressure_hpa"]) | np.isfinite(levels["height_m"])
    # The first mandatory level is the surface, unless that is lacking and a standard level has moved up.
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
        station_name=names,
        valid_time=time("synTime"),
        release_time=time("relTime"),
        latitude=record("staLat").round(4),
        longitude=record("staLon").round(4),
        elevation_m=elevation_m,
    )
