"""Whole grids in `forecast`, `ingest`, `status`, the API and the watched folder."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from fastapi.testclient import TestClient

from sondecast.db import Database, connect
from sondecast.ingest import read_grid
from sondecast.models import analyze_grid
from sondecast.service.scheduler.watch import Watcher
from sondecast.service.settings import load
from sondecast.service.web.app import create_app
from support.cli import sondecast
from support.fields import model_dataset, store_run

SMALL = {"latitude": np.arange(34, 47.0), "longitude": np.arange(-110, -95.0)}
SURFACE = ["surface_altitude", "surface_air_pressure"]


@pytest.fixture
def files(tmp_path):
    """Two leads of a run, as a file of levels and a file of the ground, which is a plateau at 800 hPa."""
    run, folder = model_dataset(grid=SMALL, leads_h=[0, 6]), tmp_path / "incoming"
    run["surface_altitude"][:], run["surface_air_pressure"][:] = 1950, 80_000
    folder.mkdir()
    run.drop_vars(SURFACE).to_netcdf(folder / "levels.nc")
    run[SURFACE].to_netcdf(folder / "surface.nc")
    return [folder / "surface.nc", folder / "levels.nc"]


def assert_both_leads_are_stored_with_their_ground():
    with connect("sondecast.db") as db:
        rows = db.forecasts()
        assert db.rejects().empty
    assert rows["lead_h"].tolist() == [0, 6]
    assert Path(rows["path"][1]).parent == Path("sondecast-forecasts").absolute()
    with xr.open_dataset(rows["path"][1]) as field:
        assert field["edr"].sel(flight_level=40).isnull().all()
        assert field["edr"].sel(flight_level=300).notnull().all()


def test_forecast_writes_what_analyze_grid_gives_and_draws_the_level_asked_for(files):
    result = sondecast("forecast", *files, "--out", "edr.nc", "--plot", "map.png", "--level", 350)
    assert result.code == 0, result.err
    with xr.open_dataset("edr.nc") as written:
        expected = analyze_grid(read_grid(files), flight_levels=written["flight_level"].values)
        xr.testing.assert_equal(written[["edr", "agreement_pct"]], expected[["edr", "agreement_pct"]])
        assert {340, 350} < set(written["flight_level"].values)
        assert written["edr"].attrs["units"] == "m2/3 s-1"
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")
    assert not list(Path().glob("*.db")) + list(Path().glob(".*.part"))


@pytest.mark.parametrize(
    "flags", [[], ["--out", "incoming/levels.nc"], ["--out", "no/edr.nc"], ["--out", "incoming"], ["--plot", "map.txt"]]
)
def test_forecast_refuses_a_wrong_output(files, flags):
    assert sondecast("forecast", *files, *flags).code == 2


def test_analyze_tells_how_to_get_the_whole_grid(files):
    result = sondecast("analyze", files[1])
    assert result.code == 1
    assert "--lat and --lon" in result.err
    assert "sondecast forecast" in result.err


def test_ingest_joins_the_files_and_stores_each_lead_once(files):
    first, again = sondecast("ingest", *files), sondecast("ingest", *files)
    assert (first.code, again.code) == (0, 0), first.err
    assert "2 fields stored" in first.out
    assert "0 fields stored, 2 unchanged" in again.out
    assert_both_leads_are_stored_with_their_ground()


def test_ingest_at_a_point_stores_soundings_and_no_field(files):
    assert sondecast("ingest", files[1], "--lat", 40, "--lon", -100).code == 0
    with connect("sondecast.db") as db:
        assert (len(db.soundings()), len(db.forecasts())) == (2, 0)


def test_a_damaged_file_does_not_stop_the_grid_beside_it(files):
    files[0].write_bytes(files[0].read_bytes()[:500])
    assert sondecast("ingest", *files).code == 1
    with connect("sondecast.db") as db:
        assert len(db.forecasts()) == 2
        assert ["surface.nc" in reason for reason in db.rejects()["reason"]] == [True]


def test_the_watched_folder_stores_a_grid_and_publishes_its_run(files, monkeypatch):
    published = []
    monkeypatch.setattr("sondecast.service.scheduler.watch.publish_run", lambda *given: published.append(given[3]))
    with Database.open("sondecast.db") as database:
        watcher = Watcher(database, load(watch={"folder": ".", "settle_s": 0}))
        watcher.scan()
        watcher.scan()  # The stored fields lie in the watched folder, and must not be read as input.
    assert_both_leads_are_stored_with_their_ground()
    assert [time.isoformat() for time in published] == ["2026-01-25T12:00:00+00:00"]


def test_status_and_the_api_list_the_fields(tmp_path):
    with Database.open("sondecast.db") as database:
        store_run(database, tmp_path / "fields", grid=SMALL, leads_h=[0, 3, 6])
        client = TestClient(create_app(database, load()))
        first = client.get("/api/v1/forecasts?limit=2").json()
        second = client.get(first["next"]).json()
    assert [row["lead_h"] for row in first["items"] + second["items"]] == [0, 3, 6]
    assert second["next"] is None
    assert sondecast("export", "forecasts").table()["lead_h"].tolist() == [0, 3, 6]

    assert "The forecast of gfs has run out" in sondecast("status").out
    (tmp_path / "fields" / first["items"][0]["path"]).unlink()
    assert "PROBLEM: Forecast fields of gfs are missing" in sondecast("status").out
    assert "run 2026-01-25T12Z has 3 leads, to 2026-01-25T18:00Z" in sondecast("status").out
    assert json.loads(sondecast("status", "--format", "json").out)["fields"][0]["missing_files"] == 1
