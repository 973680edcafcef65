"""Test that a column drawn from a grid has the grid's own EDR, from the file to the database and back."""

import tomllib

import numpy as np
import pytest
import xarray as xr

from sondecast.db import Database, inputs
from sondecast.db.queries import read_view
from sondecast.ingest import read, read_grid
from sondecast.models import analyze, analyze_grid
from sondecast.models.gridded.science import GridScience
from sondecast.models.soundings import Soundings
from sondecast.service.demo import MODEL_RUN
from support.cli import sondecast
from support.stress import SCALE

LEVELS = list(range(200, 391, 10))


@pytest.fixture(scope="module")
def grid():
    return xr.load_dataset(MODEL_RUN)


def of_grid(grid, latitude, longitude, science=None):
    edr = analyze_grid(grid, science, flight_levels=LEVELS)["edr_shear"].isel(time=0)
    return edr.sel(latitude=latitude, longitude=longitude % 360).values


@pytest.mark.parametrize(("latitude", "longitude"), [(40, -105), (50, 0), (-35, -2.5), (82.5, 0)])
def test_a_column_has_the_shear_edr_of_its_grid_point(grid, latitude, longitude):
    guidance = analyze(read(MODEL_RUN, latitude=latitude, longitude=longitude)).cat_guidance.set_index("flight_level")
    expected = of_grid(grid, latitude, longitude)
    assert not np.isnan(expected).any()
    np.testing.assert_allclose(guidance.loc[LEVELS, "edr_shear"], expected, rtol=1e-4)
    assert (guidance.loc[LEVELS, "confidence"] == "high").all()


def test_a_grid_that_is_coarser_than_the_calibration_gives_low_confidence(grid):
    coarse = grid.thin(latitude=2, longitude=2)
    guidance = analyze(read(coarse, latitude=40, longitude=-105)).cat_guidance.set_index("flight_level")
    assert (guidance.loc[LEVELS, "confidence"] == "low").all()


def test_a_stored_column_follows_a_new_calibration(grid, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert sondecast("ingest", MODEL_RUN, "--lat", 40, "--lon", -105, "--db", "a.db").code == 0
    quantiles = tuple(value - 0.3 for value in GridScience().blend_quantiles)
    (tmp_path / "sondecast.toml").write_text(f"[grids.science]\nblend_quantiles = {list(quantiles)}\n")
    assert sondecast("reprocess", "--db", "a.db").code == 0
    with Database.open("a.db") as database:
        stored = read_view(database, "cat_guidance").set_index("flight_level").loc[LEVELS, "edr_shear"]
    np.testing.assert_allclose(stored, of_grid(grid, 40, -105, GridScience(blend_quantiles=quantiles)), rtol=1e-3)


def test_a_sounding_from_no_grid_stores_no_block():
    assert inputs.pack_headers(Soundings.build([1], {}, station_id="72357")) == ['{"station_id":"72357"}']


@pytest.mark.stress
@pytest.mark.parametrize(
    "name", ["grib/eta.grb", "netcdf/ci_test_file.nc", *(["grib/forecast_ml.grib"] if SCALE > 1 else [])]
)
def test_columns_of_projected_grids_and_model_levels_have_the_grids_shear_edr(shared, name):
    path = shared / "corpus" / name
    levels = list(range(80, 161, 10))  # the WRF file has only the lower troposphere
    field = analyze_grid(read_grid(path).isel(time=[0]), flight_levels=levels)["edr_shear"].squeeze("time")
    point = field.isel({axis: field.sizes[axis] // 2 for axis in field.dims[1:]})
    guidance = analyze(read(path, latitude=float(point["latitude"]), longitude=float(point["longitude"]))).cat_guidance
    first = guidance[guidance["valid_time"] == guidance["valid_time"].min()].set_index("flight_level")
    assert not np.isnan(point).any()
    np.testing.assert_allclose(first.loc[levels, "edr_shear"], point, rtol=1e-3)


def test_a_refit_to_stored_fields_gives_them_the_edr_of_aircraft(grid, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sondecast.toml").write_text("[grids]\nkeep_days = 9 # ours\n")
    stormy = grid.assign({name: 2 * grid[name].drop_encoding() for name in ("eastward_wind", "northward_wind")})
    stormy["eastward_wind"].attrs, stormy["northward_wind"].attrs = (
        grid["eastward_wind"].attrs,
        grid["northward_wind"].attrs,
    )
    for hours in range(4):
        stormy.assign_coords(time=grid["time"] + np.timedelta64(hours, "h")).to_netcdf(f"{hours}.nc")
    assert sondecast("ingest", "0.nc", "--db", "a.db").code == 0
    assert sondecast("calibrate", "--db", "a.db").code == 1
    assert sondecast("ingest", "1.nc", "2.nc", "3.nc", "--db", "a.db").code == 0
    assert sondecast("calibrate", "--db", "a.db", "--write", "sondecast.toml").code == 0

    written = tomllib.loads((tmp_path / "sondecast.toml").read_text())
    assert written.keys() == {"grids"} and written["grids"]["keep_days"] == 9
    science = GridScience(**{name: tuple(values) for name, values in written["grids"]["science"].items()})
    edr = analyze_grid(stormy, science, flight_levels=range(300, 401, 20))["edr_shear"]
    median = edr.weighted(np.cos(np.radians(edr["latitude"])).clip(0)).quantile(0.5)
    assert float(median) == pytest.approx(np.exp(-2.953), rel=0.1)  # Sharman and Pearson (2017)
