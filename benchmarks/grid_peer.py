"""The usual script for a model grid: the same eight indices with MetPy and xarray, mapped to EDR and blended.

It has no mountain waves and no convection.

python benchmarks/grid_peer.py GRID.nc
"""

import warnings

import metpy.calc as mpcalc
import numpy as np
import xarray as xr
from measure import run_script
from metpy.units import units

# The mean and standard deviation of the logarithm of each index. Their values do not change the time.
MOMENTS = [(-16.1, 1.2), (-26, 2.3), (-14.7, 1.8), (-11, 2.2), (-15, 1.6), (-20, 1.3), (-5.7, 0.5), (-7.9, 1.2)]
FLIGHT_LEVELS = np.arange(20, 461, 20)


def indices(grid: xr.Dataset) -> list[xr.DataArray]:
    u, v, height = (grid[name].metpy.quantify() for name in ("u", "v", "gh"))
    theta = mpcalc.potential_temperature(grid["level"], grid["t"]).transpose(*u.dims)
    u_z, v_z, theta_z = (mpcalc.first_derivative(each.data, x=height.data, axis=0) for each in (u, v, theta))
    shear = u.copy(data=np.hypot(u_z, v_z))
    richardson = np.maximum((9.80665 * units("m/s**2") * theta_z / theta.data / shear.data**2).m_as(""), 0.25)
    deformation, speed = mpcalc.total_deformation(u, v), mpcalc.wind_speed(u, v)
    return [
        shear * deformation,
        abs(mpcalc.frontogenesis(theta, u, v)) / richardson,
        abs(mpcalc.divergence(u, v)) / richardson,
        speed * deformation / richardson,
        u.copy(data=np.hypot(*mpcalc.geospatial_gradient(theta))) / richardson,
        deformation**2,
        shear,
        speed * deformation,
    ]


def forecast(path: str) -> xr.Dataset:
    grid = xr.load_dataset(path).isel(time=0).metpy.assign_crs(grid_mapping_name="latitude_longitude")
    mapped = [
        np.exp(-2.953 + 0.602 * (np.log(index.metpy.dequantify()) - mean) / sd)
        for index, (mean, sd) in zip(indices(grid), MOMENTS, strict=True)
    ]
    blend = sum(mapped) / len(mapped)
    result = xr.Dataset({"edr": 0.052 * (blend / 0.052) ** 1.3, "agreement": sum(each >= 0.15 for each in mapped) / 8})
    pressure = mpcalc.height_to_pressure_std(FLIGHT_LEVELS * 100 * units.ft).m_as("hPa")
    return result.interp(level=pressure)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_script(forecast)
