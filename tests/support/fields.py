"""Make small model and EDR Datasets, in the shapes of `read_grid` and `analyze_grid`."""

import numpy as np
import pandas as pd
import xarray as xr

from sondecast.db.grids import store_field

RUN = "2026-01-25T12:00"
FLIGHT_LEVELS = range(20, 441, 20)
PRESSURES_HPA = (1000, 850, 700, 500, 400, 300, 250, 200, 150, 100)
WORLD = {"latitude": np.arange(90, -91, -5.0), "longitude": np.arange(0, 360, 5.0)}
AMERICA = {"latitude": np.arange(25, 56, 1.0), "longitude": np.arange(-125, -64, 1.0)}


def projected(rows=40, columns=60, step_deg=0.5, centre=(40.0, -97.0)):
    """Return the 2-D coordinates of a stereographic grid around a centre."""
    y, x = np.radians(step_deg) * (np.indices((rows, columns)) - np.array([rows - 1, columns - 1])[:, None, None] / 2)
    north = np.radians(centre[0])
    angle, bearing = 2 * np.arctan(np.hypot(x, y) / 2), np.arctan2(x, y)
    sine = np.cos(angle) * np.sin(north) + np.sin(angle) * np.cos(north) * np.cos(bearing)
    across = np.cos(north) * np.cos(angle) - np.sin(north) * np.sin(angle) * np.cos(bearing)
    longitude = centre[1] + np.degrees(np.arctan2(np.sin(bearing) * np.sin(angle), across))
    return {"latitude": np.degrees(np.arcsin(sine)), "longitude": (longitude + 180) % 360 - 180}


def _coordinates(grid, run, leads_h):
    axes = ("latitude", "longitude") if np.ndim(grid["latitude"]) == 1 else ("y", "x")
    run_time = pd.Timestamp(run).tz_localize(None)
    coordinates = {
        "time": ("time", run_time + pd.to_timedelta(list(leads_h), "h"), {"standard_name": "time"}),
        "run_time": ("time", pd.DatetimeIndex([run_time] * len(leads_h)), {"standard_name": "forecast_reference_time"}),
        **{name: (name if axes[0] == "latitude" else axes, values) for name, values in grid.items()},
    }
    return xr.Dataset(coords=coordinates), axes


def _filled(dataset, values, dimensions):
    sizes = {name: dataset.sizes[name] for name in dimensions}
    return xr.DataArray(values).variable.set_dims(sizes).astype(np.float32).copy()


def edr_dataset(edr=0.05, *, grid=AMERICA, model="gfs", run=RUN, leads_h=(0,), flight_levels=FLIGHT_LEVELS, **others):
    """Make an EDR Dataset. `others` are more variables, such as `edr_convective` or `surface_altitude`.

    Each value is a number, or a function of the Dataset, such as `lambda at: 0.3 * (at.latitude > 40)`.
    """
    dataset, axes = _coordinates(grid, run, leads_h)
    dataset = dataset.assign_coords(flight_level=list(flight_levels)).assign_attrs(model=model)
    defaults = {"edr_mountain_wave": 0, "edr_convective": np.nan, "agreement_pct": 50, "surface_altitude": 0}
    for name, value in {"edr": edr, "edr_shear": edr, **defaults, **others}.items():
        dimensions = axes if name == "surface_altitude" else ("time", "flight_level", *axes)
        dataset[name] = _filled(dataset, value(dataset) if callable(value) else value, dimensions)
    return dataset


def store_run(database, directory, edr=0.05, source="test", **options):
    """Store every lead of an `edr_dataset`, and return the Dataset."""
    dataset = edr_dataset(edr, **options)
    for index in range(dataset.sizes["time"]):
        store_field(database, directory, dataset.isel(time=[index]), source=source)
    return dataset


def model_dataset(*, grid=AMERICA, model="gfs", run=RUN, leads_h=(0,), jet_m_s=70.0):
    """Make a standard atmosphere over flat ground, with a meandering jet near 40°N and 250 hPa."""
    dataset, axes = _coordinates(grid, run, leads_h)
    dataset = dataset.assign_coords(air_pressure=("level", np.array(PRESSURES_HPA) * 100.0)).assign_attrs(model=model)
    pressure = dataset["air_pressure"]
    height = xr.where(
        pressure > 22_632,
        44_330.8 * (1 - (pressure / 101_325) ** 0.190263),
        11_000 + 6341.6 * np.log(22_632 / pressure),
    )
    phase = np.radians(6 * dataset["longitude"]) - (dataset["time"] - dataset["run_time"]) / np.timedelta64(12, "h")
    speed = 5 + jet_m_s * np.exp(
        -(((dataset["latitude"] - 40 - 5 * np.sin(phase)) / 5) ** 2) - ((height - 10_400) / 3000) ** 2
    )
    on_levels = {
        "eastward_wind": (speed, "m s-1"),
        "northward_wind": (0.5 * speed * np.cos(phase), "m s-1"),
        "air_temperature": (np.maximum(288.15 - 0.0065 * height, 216.65), "K"),
        "geopotential_height": (height, "m"),
    }
    at_surface = {"surface_altitude": (0, "m"), "surface_air_pressure": (101_325, "Pa")}
    for variables, dimensions in ((on_levels, ("time", "level", *axes)), (at_surface, ("time", *axes))):
        for name, (values, units) in variables.items():
            dataset[name] = _filled(dataset, values, dimensions)
            dataset[name].attrs = {"standard_name": name, "units": units}
    dataset["air_pressure"].attrs = {"standard_name": "air_pressure", "units": "Pa"}
    return dataset
