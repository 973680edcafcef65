"""By default IEM is due 80 minutes after the hour, and stale 120 minutes later: at 03:20 and 15:20 UTC."""

import json
from datetime import timedelta

import pytest

from sondecast.db import Database
from sondecast.service.monitoring.status import report
from sondecast.service.settings import Settings
from support.cli import sondecast
from support.history import HOUR, NOON, issued, latest_main_cycle, rejected, stored, tried

LATE = NOON + 4 * HOUR


@pytest.fixture
def database(sqlite_url):
    with Database.open(sqlite_url) as database:
        yield database


def stale(database, now, *sources):
    return report(database, Settings(run={"sources": list(sources or ["iem"]), "stations": ["72403"]}), now).stale


def test_products_go_stale_when_the_grace_ends(database):
    issued(database, NOON - 12 * HOUR)
    assert not stale(database, NOON + timedelta(hours=3, minutes=19))
    assert stale(database, NOON + timedelta(hours=3, minutes=20))


def test_neither_empty_products_nor_unissued_soundings_nor_a_wrong_date_are_fresh(database):
    assert stale(database, LATE)
    issued(database, NOON, stations=[])
    stored(database, NOON, ["72403"])
    issued(database, NOON + 240 * HOUR)
    assert stale(database, LATE)


def test_a_newer_cycle_makes_up_for_a_lost_one(database):
    issued(database, NOON + 12 * HOUR)
    assert not stale(database, NOON + 14 * HOUR)


@pytest.mark.parametrize(("observing", "later_h"), [("iem", 0), ("igra", 48)])
def test_a_model_does_not_hide_a_dead_observing_source(database, observing, later_h):
    cycle = NOON + later_h * HOUR
    issued(database, cycle, run_time=cycle)
    assert not stale(database, cycle + 8 * HOUR, "bufkit")
    assert stale(database, cycle + 8 * HOUR, "bufkit", observing)


def test_an_old_forecast_does_not_hide_a_dead_model(database):
    issued(database, NOON, run_time=NOON - 24 * HOUR)
    assert stale(database, NOON + 8 * HOUR, "bufkit")


def test_a_watched_folder_alone_owes_each_cycle_from_its_hour(database, tmp_path):
    settings = Settings(run={"sources": []}, watch={"folder": tmp_path})
    issued(database, NOON - 12 * HOUR)
    assert [report(database, settings, NOON + hours * HOUR).stale for hours in (1.9, 2)] == [False, True]


def test_the_report_has_coverage_tries_gaps_and_reasons(db_url):
    with Database.open(db_url) as database:
        issued(database, NOON - 24 * HOUR)
        for status in "failed", "partial", "running":
            tried(database, NOON, status)
        issued(database, NOON, ["1", "2", "3"], missing=["4"])
        rejected(database, "line 7: cut off", "1", "2")
        rejected(database, "line 90: cut off", "3")
        rejected(database, "no wind", "4")
        facts = report(database, Settings(), LATE).as_json()
    noon, midnight, _ = facts["cycles"]
    assert (noon["cycle"], noon["coverage_pct"], noon["missing"]) == ("2026-01-25T12:00:00Z", 75, ["4"])
    assert [(one["status"], one["tries"]) for one in noon["sources"]] == [("partial", 3)]
    assert (midnight["cycle"], midnight["stations"], midnight["sources"]) == ("2026-01-25T00:00:00Z", None, [])
    assert [(one["reason"], one["count"]) for one in facts["rejects"]] == [("line ...: cut off", 3), ("no wind", 1)]
    assert facts["next_runs"] == {"iem": "2026-01-25T16:00:00Z"}


def test_the_command_exits_1_until_there_are_fresh_products(database, sqlite_url):
    result = sondecast("status", "--db", sqlite_url)
    assert (result.code, result.out[:5]) == (1, "STALE")
    assert "Not fetching" in result.out
    issued(database, latest_main_cycle(), missing=["72201"], note="\x1b[2Jlate")
    result = sondecast("status", "--db", sqlite_url)
    assert (result.code, result.out[:7]) == (0, "WARNING")  # The made-up sounding has no results.
    assert "50 %" in result.out and "missing 72201" in result.out and "\x1b" not in result.out
    assert json.loads(sondecast("status", "--db", sqlite_url, "--format", "json").out)["stale"] is False
