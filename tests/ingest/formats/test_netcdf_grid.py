import numpy as np
import pandas as pd
import pytest

from sondecast.ingest import read
from sondecast.ingest.errors import ReadError
from sondecast.ingest.options import ReadOptions
from sondecast.ingest.reading import raw_batches

xr = pytest.importorskip("xarray")
pytest.importorskip("netCDF4")
HERE = ReadOptions(latitude=45, longitude=1)


def era5():
    axes = {
        "time": pd.date_range("2024-05-01", periods=2, freq="h"),
        "level": ("level", [500, 850], {"units": "millibars"}),
        "latitude": [46.0, 45, 44],
        "longitude": [0.0, 1, 2],
    }
    cube = xr.Dataset(coords=axes, attrs={"title": "ERA5"})
    for name, value, unit in (("t", 270.0, "K"), ("u", 10.0, "m s**-1"), ("v", 0.0, "m s**-1")):
        cube[name] = (tuple(axes), np.full((2, 2, 3, 3), value), {"units": unit})
    return cube


def drawn(cube, tmp_path, options=HERE):
    cube.to_netcdf(tmp_path / "cube.nc")
    (batch,) = raw_batches(tmp_path / "cube.nc", options=options)
    return batch


@pytest.mark.parametrize(
    ("name", "variable", "column", "factor", "place"),
    [
        ("GFS_test.nc", "Temperature_isobaric", "temperature_k", 1, {"lat": 40.5, "lon": 262.5}),
        ("bella_lui_weather_data_ERA5.nc", "z", "height_m", 9.80665, {"latitude": 47.1, "longitude": 8.9}),
        ("euroc_2022_all_windows.nc", "u", "u_m_s", 1, {"latitude": 39.4, "longitude": -8.3}),
        ("met-era5-cocip1.nc", "northward_wind", "v_m_s", 1, {"latitude": 55, "longitude": -30}),
    ],
)
def test_a_column_is_xarrays_nearest_selection(shared, name, variable, column, factor, place):
    path, (latitude, longitude) = shared / "corpus/netcdf" / name, place.values()
    with xr.open_dataset(path) as cube:
        chosen = cube[variable].sel(place, method="nearest")
        (level,) = (dim for dim in chosen.dims if "time" not in dim)
        expected = chosen.sortby(level, ascending=False).transpose(..., level).values.ravel() / factor
    (batch,) = raw_batches(path, options=ReadOptions(latitude=latitude, longitude=longitude % 360 - 360))
    assert batch.levels[column] == pytest.approx(expected, abs=2e-3)


def test_era5s_summed_downward_flux_becomes_an_upward_rate_whatever_its_standard_name(tmp_path):
    cube = era5()
    attributes = {"units": "J m**-2", "standard_name": "surface_upward_latent_heat_flux"}
    cube["slhf"] = (("time", "latitude", "longitude"), np.full((2, 3, 3), -360_000.0), attributes)
    assert drawn(cube, tmp_path).column("latent_heat_w_m2").tolist() == [100, 100]


def test_each_time_comes_from_the_version_that_has_it(tmp_path):
    cube = era5()
    first = cube.time == cube.time[0]
    versions = xr.concat([cube.where(first), cube.where(~first)], pd.Index([1, 5], name="expver"))
    batch = drawn(versions, tmp_path)
    assert (batch.column("model").tolist(), batch.levels["temperature_k"].tolist()) == (["era5"] * 2, [270] * 4)


def test_members_runs_and_steps_stay_apart(tmp_path):
    cube = era5().expand_dims(number=[0, 1], step=[6]).assign_attrs(title="IFS")
    cube["step"].attrs["units"] = "hours"
    header = drawn(cube, tmp_path).header
    assert header["model"].tolist() == ["ifs", "ifs", "ifs-m01", "ifs-m01"]
    assert (header["valid_time"] - header["run_time"] == pd.Timedelta(hours=6)).all()


def test_a_grid_of_one_point_needs_no_flags(tmp_path):
    batch = drawn(era5().isel(latitude=[1], longitude=[2]), tmp_path, ReadOptions())
    assert batch.header.loc[0, ["latitude", "longitude"]].tolist() == [45, 2]
    assert np.isnan(batch.levels["deformation_1e6_per_s"]).all()


def test_winds_along_a_polar_stereographic_grid_are_turned_to_east_and_north(tmp_path):
    pytest.importorskip("pyproj")
    cube = era5().rename(latitude="y", longitude="x")
    cube = cube.assign_coords(x=("x", [2990, 3000, 3010], {"units": "km"}), y=("y", [-10, 0, 10], {"units": "km"}))
    polar = {"grid_mapping_name": "polar_stereographic", "latitude_of_projection_origin": 90, "standard_parallel": 90}
    cube["crs"] = ((), 0, polar | {"straight_vertical_longitude_from_pole": 0, "earth_radius": 6371229})
    for name, standard in (("t", "air_temperature"), ("u", "x_wind"), ("v", "y_wind")):
        cube[name].attrs |= {"grid_mapping": "crs", "standard_name": standard}
    levels = drawn(cube, tmp_path, ReadOptions(latitude=63.5, longitude=90)).levels
    assert (levels["u_m_s"][0], levels["v_m_s"][0]) == pytest.approx((0, -10), abs=0.01)  # x points away from the pole


def test_an_unknown_unit_is_refused(tmp_path):
    cube = era5()
    cube["u"].attrs["units"] = "furlongs"
    with pytest.raises(ReadError, match='"u" has the unit "furlongs"'):
        drawn(cube, tmp_path)


def test_a_grid_without_levels_says_so(tmp_path):
    era5().isel(level=0, drop=True).to_netcdf(tmp_path / "flat.nc")
    with pytest.raises(ReadError, match="pressure levels"):
        read(tmp_path / "flat.nc")
