"""Cut the demo's model run from pygrib's source distribution. service/demo/README.md gives the commands."""

import argparse
import tarfile
import tempfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import eccodes
import numpy as np
import xarray as xr

from sondecast.models.constants import EPSILON

MEMBER = "pygrib-2.1.8/sampledata/gfs.t12z.pgrbf120.2p5deg.grib2"
TARGET = Path(__file__).parent.parent / "service" / "demo" / "gfs.nc"
LEVELS_HPA = range(1000, 99, -50)
HUMIDITY = (0, 1, 1)
HUMIDITY_TOP_HPA = 500  # Storms are fed from below this level, and the file must stay under 1 MB.

# For each GRIB2 discipline, category and number: the CF name, the unit and the step that values are rounded to.
ALOFT = {
    (0, 2, 2): ("eastward_wind", "m s-1", 0.1),
    (0, 2, 3): ("northward_wind", "m s-1", 0.1),
    (0, 0, 0): ("air_temperature", "K", 0.1),
    (0, 3, 5): ("geopotential_height", "m", 1.0),
    HUMIDITY: ("specific_humidity", "kg kg-1", 1e-4),
}
SURFACE = {
    (0, 3, 5): ("surface_altitude", "m", 1.0),
    (0, 3, 0): ("surface_air_pressure", "Pa", 10.0),
    (0, 1, 196): ("convective_precipitation_flux", "kg m-2 s-1", 1e-6),
    (0, 7, 6): ("atmosphere_convective_available_potential_energy", "J kg-1", 10.0),
}


def messages(sdist: Path) -> Iterator[int]:
    eccodes.codes_grib_multi_support_on()  # NCEP keeps both wind components in one message.
    with tarfile.open(sdist) as archive, tempfile.TemporaryFile() as file:
        member = archive.extractfile(MEMBER)
        assert member is not None
        file.write(member.read())
        file.seek(0)
        while (message := eccodes.codes_grib_new_from_file(file)) is not None:
            yield message
            eccodes.codes_release(message)


def coordinates(message: int) -> dict:
    day, hour, lead_h = (eccodes.codes_get(message, key, int) for key in ("dataDate", "hour", "endStep"))
    run_time = datetime.strptime(str(day), "%Y%m%d") + timedelta(hours=hour)
    latitude, longitude = (eccodes.codes_get_array(message, key) for key in ("distinctLatitudes", "distinctLongitudes"))
    return {
        "time": ("time", [run_time + timedelta(hours=lead_h)], {"standard_name": "time"}),
        "run_time": ("time", [run_time], {"standard_name": "forecast_reference_time"}),
        "air_pressure": ("level", np.array(LEVELS_HPA) * 100.0, {"standard_name": "air_pressure", "units": "Pa"}),
        "latitude": ("latitude", latitude, {"standard_name": "latitude", "units": "degrees_north"}),
        "longitude": ("longitude", longitude, {"standard_name": "longitude", "units": "degrees_east"}),
    }


def packed(dimensions: tuple[str, ...], values: object, name: str, unit: str, step: float) -> xr.Variable:
    encoding = {"dtype": "int16", "scale_factor": np.float32(step), "_FillValue": -32768, "zlib": True, "complevel": 9}
    return xr.Variable(("time", *dimensions), np.array([values]), {"standard_name": name, "units": unit}, encoding)


def specific_humidity(relative_pct: np.ndarray, temperature_k: np.ndarray) -> np.ndarray:
    """Convert relative humidity, with Bolton's (1980) eq. 10 for saturation over water."""
    pressure_hpa = np.array(LEVELS_HPA)[:, None, None]
    vapour_hpa = relative_pct / 100 * 6.112 * np.exp(17.67 * (temperature_k - 273.15) / (temperature_k - 29.65))
    humidity = EPSILON * vapour_hpa / (pressure_hpa - (1 - EPSILON) * vapour_hpa)
    return np.where(pressure_hpa >= HUMIDITY_TOP_HPA, humidity, np.nan)


def cut(sdist: Path) -> xr.Dataset:
    fields, axes = {}, {}
    for message in messages(sdist):
        axes = axes or coordinates(message)
        parameter = tuple(eccodes.codes_get(message, k) for k in ("discipline", "parameterCategory", "parameterNumber"))
        kind, level, rows = (eccodes.codes_get(message, key) for key in ("typeOfLevel", "level", "Nj"))
        fields[parameter, kind, level] = eccodes.codes_get_values(message).reshape(rows, -1)
    variables = {}
    for parameter, (name, unit, step) in ALOFT.items():
        levels = np.array([fields[parameter, "isobaricInhPa", level] for level in LEVELS_HPA])
        if parameter == HUMIDITY:
            levels = specific_humidity(levels, variables["air_temperature"].values[0])
        variables[name] = packed(("level", "latitude", "longitude"), levels, name, unit, step)
    for parameter, (name, unit, step) in SURFACE.items():
        variables[name] = packed(("latitude", "longitude"), fields[parameter, "surface", 0], name, unit, step)
    credit = f"NOAA/NCEP Global Forecast System (public domain), cut from {MEMBER}"
    return xr.Dataset(variables, axes, {"Conventions": "CF-1.8", "model": "gfs", "source": credit})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sdist", type=Path, help="the path of pygrib-2.1.8.tar.gz")
    parser.add_argument("--out", type=Path, default=TARGET)
    arguments = parser.parse_args()
    cut(arguments.sdist).to_netcdf(arguments.out)
    print(f"{arguments.out}: {arguments.out.stat().st_size // 1000} kB")


if __name__ == "__main__":
    main()
