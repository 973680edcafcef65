"""Make a global 0.25° model run from a coarse one, and forecast EDR from such a file.

python benchmarks/grid.py GRID.nc
"""

from pathlib import Path

import numpy as np
import xarray as xr
from measure import run_script

from sondecast.ingest import read_grid
from sondecast.models import analyze_grid

COARSE = Path(__file__).resolve().parents[2] / "shared/corpus/grib/gfs.t12z.pgrbf120.2p5deg.grib2"
LEVELS_HPA = (1000, 925, 850, 700, 600, 500, 400, 300, 250, 200, 150, 100, 50)
SHORT_NAMES = {"eastward_wind": "u", "northward_wind": "v", "air_temperature": "t", "geopotential_height": "gh"}


def interpolated(step_deg: float = 0.25) -> xr.Dataset:
    """Return one hour of the coarse run on 13 levels, with its surface fields, at this spacing."""
    grid = read_grid(COARSE).load()
    grid = grid.assign_coords(level=grid["air_pressure"].values.round() / 100).sel(level=list(LEVELS_HPA))
    grid = grid.drop_vars(["air_pressure", "run_time", *(set(grid) & {"lagrangian_tendency_of_air_pressure"})])
    closed = xr.concat([grid, grid.isel(longitude=[0]).assign_coords(longitude=[360.0])], "longitude")
    fine = closed.interp(latitude=np.linspace(90, -90, round(180 / step_deg) + 1))
    fine = fine.interp(longitude=np.arange(0, 360, step_deg)).astype(np.float32).rename(SHORT_NAMES)
    for name, unit in (("level", "hPa"), ("latitude", "degrees_north"), ("longitude", "degrees_east")):
        fine[name].attrs = {"units": unit}
    return fine


def write(hour: xr.Dataset, leads: int) -> Path:
    """Write this many leads, which are all alike, to a netCDF file."""
    path = Path(f"grid-{leads}.nc").resolve()
    later = [hour.assign_coords(time=hour["time"] + np.timedelta64(3 * lead, "h")) for lead in range(leads)]
    xr.concat(later, "time").to_netcdf(path)
    return path


def forecast(path: str | Path) -> None:
    """Analyse one lead after another, as the service does."""
    run = read_grid(path)
    for lead in range(run.sizes["time"]):
        analyze_grid(run.isel(time=[lead]))


if __name__ == "__main__":
    run_script(forecast)
