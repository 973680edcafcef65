"""The maps and GeoJSON files of a model run."""

import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from sondecast.db import Database, grids
from sondecast.service.errors import UsageError
from sondecast.service.export.forecasts import prune_runs, publish_run
from sondecast.service.scheduler.retention import prune
from sondecast.service.settings import load
from support.fields import store_run
from support.stored import execute

RUN = datetime(2026, 1, 25, 12, tzinfo=UTC)
FOLDER, LATEST = Path("products/maps/gfs/20260125T1200Z"), Path("products/maps/gfs/latest")


@pytest.fixture
def database():
    with Database.open("sondecast.db") as opened:
        yield opened


def store(database, edr=0.3, run=RUN, **options):
    store_run(database, Path("fields"), edr, run=run, edr_convective=0, flight_levels=[300, 340], **options)


def publish(database, run=RUN, levels=(340,)):
    return publish_run(database, load(grids={"map_levels": list(levels)}), "gfs", run)


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_only_new_changed_or_lost_leads_are_drawn(database):
    store(database)
    publish(database)
    assert names(FOLDER) == ["f000-FL340.geojson", "f000-FL340.png", "index.json"]
    assert publish(database) == []

    store(database, leads_h=[3])
    drawn = [path.name for path in publish(database) if path.parent == FOLDER]
    assert drawn == ["f003-FL340.geojson", "f003-FL340.png", "index.json"]

    store(database, edr=0.5)
    publish(database)
    features = json.loads((LATEST / "f000-FL340.geojson").read_text())["features"]
    assert [feature["properties"]["class"] for feature in features] == ["moderate", "severe", None]

    before = contents(FOLDER)
    (FOLDER / "f003-FL340.png").unlink()
    (FOLDER / ".drafts/unfinished").mkdir(parents=True)  # A killed process leaves this.
    publish(database)
    assert contents(FOLDER) == contents(LATEST) == before


def test_latest_holds_the_newest_run_alone_and_old_runs_go_with_their_fields(database):
    newer = RUN + timedelta(hours=6)
    store(database)
    publish(database)
    store(database, run=newer, leads_h=[3])
    publish(database, newer)
    assert publish(database) == []
    assert names(LATEST) == ["f003-FL340.geojson", "f003-FL340.png", "index.json"]

    later = datetime.now(UTC) + timedelta(days=400)
    assert not prune(database, load(), later)
    store(database, run=datetime.now(UTC).replace(microsecond=0))
    execute(database, "UPDATE sc_forecasts SET stored_at = run_time")
    assert prune_runs(load(retention={"product_days": 30}), [], RUN + timedelta(days=29)) == 0
    foreseen = prune(database, load(), later, dry_run=True)
    assert prune(database, load(), later) == foreseen
    assert foreseen.files == 6
    assert names(LATEST.parent) == ["latest"]


def test_a_missing_level_or_a_damaged_field_is_logged_and_stops_nothing_else(database, caplog):
    store(database, leads_h=[0, 3])
    Path(grids.fields(database)["path"][0]).write_bytes(b"damaged")
    publish(database, levels=[340, 360])
    assert names(LATEST) == ["f003-FL340.geojson", "f003-FL340.png", "index.json"]
    assert "no FL360" in caplog.text
    assert "cannot read the forecast field" in caplog.text


def test_no_levels_mean_no_maps_and_levels_can_be_a_variable(database, monkeypatch):
    store(database)
    assert publish(database, levels=[]) == []
    monkeypatch.setenv("SONDECAST_GRIDS__MAP_LEVELS", "340,240")
    assert load().grids.map_levels == [240, 340]
    with pytest.raises(UsageError, match="map_levels"):
        publish(database, levels=[34000])
