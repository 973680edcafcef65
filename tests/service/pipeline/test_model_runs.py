import numpy as np
import pytest
import xarray as xr

from sondecast.db import Database
from sondecast.ingest import read
from sondecast.ingest.options import Location
from sondecast.models.stations import Station, StationCatalogue
from sondecast.service.pipeline.store import Pipeline
from sondecast.service.settings import load, sites
from support.ascents import analysed, ascent, standard
from support.cli import sondecast

Z = np.arange(0, 4001, 100)


def column(valid, run=None, jump=0):
    levels = standard(Z) | {"u_m_s": 10 + jump * (Z > 3050)}
    model = {"model": "gfs", "run_time": f"2020-06-21T{run}:00"} if run else {}
    return ascent(**levels, valid_time=f"2020-06-21T{valid}:00", **model)


@pytest.fixture
def runs():
    with Database.open("sondecast.db") as database:
        old = [column(valid, "00", jump=12) for valid in ("06", "12", "18")]
        Pipeline(database, load()).ingest([*old, column("06", "06"), column("18", "06"), column("06")])


def test_guidance_takes_the_observation_then_the_newest_run_and_shows_which(runs):
    lines = sondecast("guidance", "--ahead", 12).out.splitlines()
    assert "TEST  from 2020-06-21 06:00Z  a: gfs run 2020-06-21 00Z  b: gfs run 2020-06-21 06Z" in lines
    rows = {line.split()[0]: line.split()[1:] for line in lines if line}
    assert (rows["hour"], rows["run"]) == (["obs", "+12", "+12"], ["a", "b"])
    assert (rows["FL100"], rows["FL200"]) == (["NIL", "SEV", "NIL"], ["--"] * 3)
    assert "gfs run 2020-06-21 06Z +12 h" in sondecast("guidance", "--cycle", "2020-06-21T18Z").out


def test_a_model_s_lowest_level_is_not_taken_for_the_ground():
    result = analysed(**standard(Z), model="gfs", heat_flux_k_m_s=0.1)
    assert "ground_unknown" in result.soundings.quality.item()
    assert result.boundary_layer.no_data_reason.item() == "the height of the ground is unknown"


def test_ellrod_s_index_is_shear_times_deformation():
    result = analysed(**standard(Z), deformation_1e6_per_s=50 + 0 * Z)
    np.testing.assert_allclose(result.layers.ellrod_ti1_per_s2, 0.002 * 5e-5)
    assert result.cat_guidance.ellrod_ti1_per_s2[5] == pytest.approx(1e-7)
    assert analysed(**standard(Z)).layers.ellrod_ti1_per_s2.isna().all()


def test_sites_are_stations_with_a_position_and_named_places():
    settings = load(run={"stations": ["KOUN", "KXYZ"]}, sites={"rig": {"latitude": 56.5, "longitude": 3.2}})
    catalogue = StationCatalogue([Station("72357", "igra", latitude=35.2, longitude=-97.4, aliases=("KOUN",))])
    assert sites(settings, catalogue) == [Location("72357", 35.2, -97.4), Location("RIG", 56.5, 3.2)]


def test_a_bufkit_file_gives_flight_level_against_forecast_hour(shared):
    path = shared / "corpus/bufkit/rap_kdsm.buf"
    rows = {line.split()[0]: line.split()[1:] for line in sondecast("analyze", path).out.splitlines() if line}
    assert rows["hour"] == [f"+{hour}" for hour in range(22)]
    table = sondecast("analyze", path, "--format", "csv").table()
    rough = table[table.cat_forecast.fillna(False).astype(bool)]
    assert len(rough) > 20
    for level in rough.itertuples():
        word = {"light": "LGT", "moderate": "MOD", "severe": "SEV"}[level.edr_class]
        doubt = "" if level.confidence == "high" else "?"
        assert rows[f"FL{level.flight_level:03d}"][int(level.lead_h)] == word + doubt


def test_a_gridded_dataset_in_memory_reads_like_its_file(shared):
    path, place = shared / "corpus/netcdf/GFS_test.nc", {"latitude": 40, "longitude": -100}
    with xr.open_dataset(path) as dataset:
        np.testing.assert_array_equal(read(dataset, **place).levels["u_m_s"], read(path, **place).levels["u_m_s"])
