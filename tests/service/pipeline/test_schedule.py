from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from sondecast.db import Database
from sondecast.db.runs import finish_run, start_run
from sondecast.service.pipeline import schedule
from sondecast.service.settings import load


def at(text):
    return datetime.fromisoformat(f"2026-01-{text}Z")


@pytest.mark.parametrize(
    ("source", "now", "cycle"),
    [("iem", "02 01:19", "01 12:00"), ("iem", "02 01:20", "02 00:00"), ("igra", "04 11:00", "01 12:00")],
)
def test_the_default_cycle_is_the_latest_whose_data_is_due(source, now, cycle):
    assert schedule.latest_cycle_due(load(), source, at(now)) == at(cycle)


def test_cycles_keep_to_utc_whatever_the_zone_of_the_clock():
    now = datetime(2026, 3, 8, 9, tzinfo=ZoneInfo("America/Chicago"))
    assert schedule.latest_cycle_due(load(), "iem", now) == datetime(2026, 3, 8, 12, tzinfo=UTC)


def tries(sqlite_url, source="iem", cycle="02 00:00", chosen=None, **ending):
    """The minutes after the cycle at which it is tried, if every try ends like this."""
    settings, cycle, times = load(schedule={"catch_up_days": 1}, sources={source: chosen or {}}), at(cycle), []
    with Database.open(sqlite_url) as database:
        for minute in range(0, 30 * 60, 10):
            now = cycle + timedelta(minutes=minute)
            if cycle in schedule.due_cycles(database, settings, source, now):
                finish_run(database, start_run(database, cycle, source, now), stored=0, rejected=0, **ending)
                times.append(minute)
    return times


def test_with_poll_min_set_a_cycle_is_polled_from_its_due_time_to_the_cut_off(sqlite_url):
    assert tries(sqlite_url, chosen={"poll_min": 30}, status="complete") == list(range(80, 441, 30))


def test_a_failure_is_tried_beyond_the_cut_off_ever_less_often(sqlite_url):
    assert tries(sqlite_url, status="failed", retry=True)[12:] == [440, 470, 530, 650, 890, 1370]


def test_a_special_hour_is_asked_for_twice_and_a_complete_model_run_once(sqlite_url):
    assert tries(sqlite_url, cycle="02 18:00", chosen={"poll_min": 30}, status="no_data") == [80, 440]
    assert tries(sqlite_url, "gfs", status="complete") == [220]  # the first step of this clock after 215


def test_a_run_of_chosen_stations_or_one_cut_short_settles_nothing(sqlite_url):
    settings, now = load(schedule={"catch_up_days": 1}), at("02 09:00")
    with Database.open(sqlite_url) as database:
        run = start_run(database, at("02 00:00"), "iem", now)
        finish_run(database, run, status="complete", stored=1, rejected=0, whole=False)
        start_run(database, at("01 12:00"), "iem", now)
        owed = schedule.due_cycles(database, settings, "iem", now)
    assert list(owed) == [at("02 00:00"), at("01 12:00"), at("02 06:00"), at("01 18:00")]
