"""Whole fields from `gfs` and `ecmwf` over real HTTP, on made-up GRIB."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from sondecast.db import Database
from sondecast.db.grids import fields
from sondecast.db.queries import read_view
from sondecast.service.monitoring import status
from sondecast.service.pipeline.leads import stored_leads
from sondecast.service.products.formats import stem
from sondecast.service.products.publish import publish_all
from sondecast.service.settings import load
from support import model_runs
from support.cli import sondecast
from support.model_runs import downloads, offer
from support.replay import Reply

pytest.importorskip("eccodes")
xr = pytest.importorskip("xarray")

RUN = datetime(2026, 1, 25, 12, tzinfo=UTC)
PACIFIC = "{south = 20, north = 60, west = 150, east = -140}"
ATLANTIC = "{south = 20, north = 60, west = -50, east = 20}"
SITE = "[sites]\nfield = { latitude = 40, longitude = -100 }\n"


@pytest.fixture(autouse=True)
def no_maps(monkeypatch):
    monkeypatch.setattr("sondecast.service.scheduler.jobs.publish_run", lambda *arguments: [])


def run(source, region, leads_h, *flags, more=""):
    chosen = f"region = {region}\n" if region else ""
    Path("sondecast.toml").write_text(
        f"[run]\nsources = ['{source}']\n[sources.{source}]\nretries = 1\n{chosen}"
        f"leads_h = {leads_h}\ngrid_leads_h = {leads_h}\n{more}"
    )
    return sondecast("run", "--cycle", RUN.isoformat(), *flags)


def stored(db="sondecast.db"):
    with Database.open(db) as database:
        return [xr.load_dataset(path) for path in fields(database)["path"]]


@pytest.mark.parametrize(("source", "region", "west"), [("gfs", ATLANTIC, -40), ("ecmwf", PACIFIC, 160)])
def test_a_box_across_the_seam_of_the_grid_has_the_values_of_the_world(replay, source, region, west):
    for lead_h in (0, 6):
        offer(replay, source, RUN, lead_h)
    assert "complete: 1 of 1 field stored" in run(source, region, [6]).out
    (box,) = stored()
    # A larger region is not satisfied by the stored box.
    assert run(source, '"world"', [6]).out.endswith("complete: 1 of 1 field stored\n")
    (world,) = (field for field in stored() if field.sizes["longitude"] == 72)
    inside = {"latitude": [50, 45, 40, 35, 30], "longitude": np.arange(west, west + 51, 5) % 360}
    box, world = (field.assign_coords(longitude=field["longitude"] % 360).sel(inside) for field in (box, world))
    assert box["edr"].max() > 0.05
    np.testing.assert_allclose(box["edr"], world["edr"], atol=0.005)
    np.testing.assert_allclose(box["surface_altitude"], 300, atol=1)


@pytest.mark.parametrize(("sites", "bulletins"), [("", 0), (SITE, 1)])
def test_a_cycle_with_no_sounding_gets_a_bulletin_only_if_one_was_asked_for(replay, sites, bulletins):
    replay.on(model_runs.path("gfs", RUN, 6) + ".idx", Reply(status=404))
    run("gfs", ATLANTIC, [6], more=sites)
    with Database.open("sondecast.db") as database:
        written = publish_all(database, load(), RUN, RUN + timedelta(hours=8))
    assert [path.name for path in written].count(f"{stem(RUN)}.txt") == bulletins


def test_ecmwf_orography_is_fetched_once_from_hour_0_for_sites_and_fields(replay):
    for lead_h in (0, 3, 6):
        offer(replay, "ecmwf", RUN, lead_h)
    assert "complete, 2 stored, 0 rejected: 2 of 2 fields stored" in run("ecmwf", PACIFIC, [3, 6], more=SITE).out
    assert [len(downloads(replay, "ecmwf", RUN, lead_h)) for lead_h in (0, 3, 6)] == [1, 1, 1]
    with Database.open("sondecast.db") as database:
        assert list(read_view(database, "soundings")["elevation_m"]) == pytest.approx([300, 300], abs=1)


def test_a_late_lead_is_the_only_one_that_the_next_try_downloads(replay, monkeypatch):
    monkeypatch.setattr("sondecast.service.pipeline.fetch.utc_now", lambda: RUN + timedelta(hours=6))
    offer(replay, "gfs", RUN, 6)
    assert "1 of 2 fields stored; no data for hour 9" in run("gfs", PACIFIC, [6, 9], more=SITE).err
    offer(replay, "gfs", RUN, 9)
    assert "2 of 2 fields stored (1 by an earlier try)" in run("gfs", PACIFIC, [6, 9], more=SITE).out
    assert [downloads(replay, "gfs", RUN, lead_h) for lead_h in (6, 9)] == [["bytes=0-"]] * 2
    with Database.open("sondecast.db") as database:
        assert list(read_view(database, "runs")["status"]) == ["partial", "complete"]
        Path(fields(database)["path"][0]).unlink()
        assert stored_leads(database, "gfs", RUN, load().sources["gfs"].region) == {9}


def test_sites_alone_fetch_no_field_and_do_not_make_a_region_fresh(replay):
    offer(replay, "gfs", RUN, 6)

    def state():
        with Database.open("sondecast.db") as database:
            return status.report(database, load(), RUN + timedelta(hours=9))

    run("gfs", None, [6], more=SITE)
    assert (stored(), state().stale) == ([], False)
    run("gfs", PACIFIC, [6], "--station", "field", more=SITE)
    assert state().summary == "there are no products from model fields; 2026-01-25T12Z is overdue from gfs"
    run("gfs", PACIFIC, [6], more=SITE)
    assert not state().stale


def test_an_index_that_stays_stale_stores_nothing(replay):
    offer(replay, "gfs", RUN, 6, indexes_before=[model_runs.stale_index("gfs", RUN, 6)] * 2)
    result = run("gfs", PACIFIC, [6])
    assert "is not UGRD at 250 mb, as the index says" in result.err
    assert (result.code, stored()) == (1, [])


def test_a_file_of_another_run_stores_nothing(replay):
    offer(replay, "gfs", RUN, 6)
    older = b"".join(model_runs.messages("gfs", RUN - timedelta(hours=6), 6).values())
    replay.on(model_runs.path("gfs", RUN, 6), Reply(older, ranges=True))
    assert "the reply is for the run of 2026-01-25T06:00Z" in run("gfs", PACIFIC, [6]).err
    assert stored() == []


def test_workers_store_the_same_fields(replay):
    pytest.importorskip("distributed")
    for lead_h in (6, 9):
        offer(replay, "gfs", RUN, lead_h)
    run("gfs", PACIFIC, [6, 9])
    assert "2 of 2 fields stored\n" in run("gfs", PACIFIC, [6, 9], "--workers", "1", "--db", "spread.db").out
    for here, there in zip(stored(), stored("spread.db"), strict=True):
        xr.testing.assert_equal(here, there)


@pytest.mark.parametrize(
    ("region", "more", "message"),
    [
        ('"europe"', "", 'expected "world" or a box'),
        ("{south = 50, north = 30, west = 0, east = 10}", "", "`south` below `north`"),
        (PACIFIC, 'path = "/{day}"', "expected a path with the run and the lead"),
        (None, "", "set sources.ecmwf.region"),
    ],
)
def test_a_wrong_setting_is_explained_before_any_request(replay, region, more, message):
    assert message in run("ecmwf", region, [6], more=more).err
    assert replay.log == []
