"""By default IEM is due 80 minutes after the hour, and overdue 120 minutes later."""

from io import BytesIO
from pathlib import Path
from zipfile import ZipFile

import pytest

from sondecast.db import Database
from sondecast.db.queries import read_view
from sondecast.service.monitoring.fetching import Heartbeat
from sondecast.service.monitoring.findings import findings
from sondecast.service.monitoring.status import report
from sondecast.service.settings import Settings
from support.cli import sondecast
from support.history import HOUR, NOON, issued, stored, tried
from support.made_up import igra_zip
from support.stored import execute

LATE = NOON + 4 * HOUR


@pytest.fixture
def database(sqlite_url):
    with Database.open(sqlite_url) as database:
        yield database


def found(database, now=LATE, *, scheduler=True, **given):
    settings = Settings(**given)
    execute(database, f"UPDATE sc_soundings SET analysis_version = '{Settings().analysis_version}'")
    if scheduler:
        Heartbeat(database, settings).beat(now)
    return [(one.level, one.check) for one in findings(report(database, settings, now))]


def delivered(database, cycle, **more):
    tried(database, cycle, "complete")
    issued(database, cycle, **more)


def test_a_source_is_overdue_only_after_its_grace(db_url):
    with Database.open(db_url) as database:
        delivered(database, NOON - 12 * HOUR)
        tried(database, NOON, "no_data")
        assert found(database, NOON + 3 * HOUR) == []
        assert found(database) == [("problem", "source_overdue")]


def test_a_second_source_that_is_late_is_a_warning(database):
    delivered(database, NOON)
    assert found(database, run={"sources": ["iem", "igra"]}) == [("warning", "source_overdue")]


def test_a_delivery_without_products_does_not_blame_the_source(database):
    tried(database, NOON, "complete")
    stored(database, NOON, ["72403"])
    assert found(database) == [("problem", "products")]


def test_a_scheduler_that_dies_is_missed_within_minutes_and_one_that_stops_at_once(database):
    delivered(database, NOON)
    assert found(database) == found(database, LATE + HOUR / 60, scheduler=False) == []
    assert found(database, LATE + HOUR / 20, scheduler=False) == [("warning", "not_fetching")]
    assert found(database, LATE + 12 * HOUR, scheduler=False) == [("problem", "not_fetching")]
    Heartbeat(database, Settings()).end(LATE)
    assert found(database, scheduler=False) == [("warning", "not_fetching")]


def test_runs_from_a_timer_count_as_fetching_for_a_day(database):
    delivered(database, NOON)
    assert found(database, scheduler=False) == []
    assert found(database, LATE + 12 * HOUR, scheduler=False) == [("problem", "source_overdue")]
    assert found(database, LATE + 24 * HOUR, scheduler=False) == [("problem", "not_fetching")]


def test_a_watched_folder_that_is_gone_silent_or_thin(database, tmp_path):
    alone = {"run": {"sources": []}, "watch": {"folder": tmp_path}}
    assert found(database, **alone) == [("problem", "folder")]
    issued(database, NOON, ["1"], missing=["2", "3"])
    assert found(database, **alone) == [("warning", "coverage")]
    assert found(database, **alone | {"watch": {"folder": tmp_path / "gone"}})[0] == ("problem", "folder")


def test_other_science_makes_the_results_out_of_date(database):
    delivered(database, NOON)
    assert found(database, science={"stations": {"72403": {"z0_m": 0.5}}}) == [("warning", "outdated")]


@pytest.mark.parametrize("command", ["ingest", "backfill"])
def test_rejects_keep_their_station_time_and_file(db_url, command):
    text = ZipFile(BytesIO(igra_zip("72901", NOON, NOON + 12 * HOUR))).read("USM00072901-data.txt")
    Path("in").mkdir()
    Path("in/igra.txt").write_bytes(text.replace(b" 350000 ", b" 35x000 ", 1))
    Path("in/notes.txt").write_text("not a sounding")
    sondecast(command, "in/igra.txt", "in/notes.txt", "--db", db_url)
    sondecast("reprocess", "--db", db_url)
    with Database.open(db_url) as database:
        rejects = read_view(database, "rejects").sort_values("source")
        assert ("warning", "unread_files") in found(database, scheduler=False)
    assert [Path(file).name for file in rejects["file"]] == ["notes.txt", "igra.txt"]
    assert list(rejects.iloc[1][["station_id", "valid_time", "source"]]) == ["72901", NOON, "igra"]
