from datetime import UTC, datetime, timedelta, timezone

import pandas as pd
import pytest

from sondecast.db import Database
from sondecast.db.queries import latest_cycle, read_view
from sondecast.db.runs import finish_run, start_run
from sondecast.ingest.quality import quality_control
from sondecast.models import analyze
from sondecast.models.stations import Station, identify
from support.manual import sterling_queries
from support.stored import NOON, STERLING, ascent, opened, query, together


def test_the_views_hold_what_analyze_returns(db_url):
    batches = together(ascent("72403", **STERLING), ascent("72404", levels=6), ascent("72405", model="gfs"))
    expected = analyze(quality_control(identify(batches[0])))
    with opened(db_url) as (database, pipeline):
        empty = read_view(database, "layers")
        pipeline.ingest(batches)
        for name in ("soundings", "layers", "cat_guidance", "boundary_layer", "turbulence_profiles"):
            assert len(getattr(expected, name))
            pd.testing.assert_frame_equal(read_view(database, name), getattr(expected, name), check_exact=True)
        assert empty.dtypes.equals(expected.layers.dtypes)
        assert query(database, "SELECT CAST(valid_time AS text) FROM soundings")[0] == ("2016-01-01 12:00:00",)
        # What is unknown is NULL to SQL: on PostgreSQL a NaN would be greater than any number.
        above = "SELECT count(*), count(bulk_richardson), count(cat_intensity), count(cat_forecast) FROM cat_guidance"
        assert query(database, f"{above} WHERE flight_level = 500") == [(3, 0, 0, 0)]


def test_latest_guidance_is_the_observation_or_else_the_newest_run(db_url):
    def chosen():
        return query(database, "SELECT model, lead_h FROM latest_guidance WHERE flight_level = 300")

    with opened(db_url) as (database, pipeline):
        runs = [("nam", "2016-01-01T06"), ("gfs", "2016-01-01T00"), ("gfs", "2016-01-01T06")]
        assert pipeline.ingest(together(*(ascent(model=model, run_time=run) for model, run in runs))).new == 3
        assert chosen() == [("gfs", 6)]
        pipeline.ingest([ascent()])
        assert chosen() == [(None, None)]


@pytest.mark.parametrize(
    "where", ["station_id = '72403'", "valid_time = '2016-01-01 12:00:00'", "cycle = '2016-01-01 12:00:00'"]
)
def test_latest_guidance_for_a_station_or_a_time_scans_no_table(sqlite_url, where):
    with Database.open(sqlite_url) as database:
        plan = [step[-1] for step in query(database, f"EXPLAIN QUERY PLAN SELECT * FROM latest_guidance WHERE {where}")]
    assert sum(step.startswith("SEARCH") for step in plan) == 3
    assert not any(step.startswith("SCAN") for step in plan)


def test_views_are_filtered_by_station_cycle_and_time_in_any_zone(db_url):
    def found(**filters):
        return [
            (row.station_id, row.valid_time.hour) for row in read_view(database, "soundings", **filters).itertuples()
        ]

    with opened(db_url) as (database, pipeline):
        assert latest_cycle(database) is None
        hours = {"b": "09", "a": "12", "B": "15", "c": "00"}
        pipeline.ingest(together(*(ascent(f"{name}{hour}", f"2016-01-01T{hour}") for name, hour in hours.items())))
        pipeline.ingest([ascent("grid", "2016-01-02T18", model="gfs")])
        assert found(cycle=NOON.astimezone(timezone(timedelta(hours=-5)))) == [("a12", 12), ("b09", 9)]
        assert found(start=NOON, end=NOON + timedelta(hours=3)) == [("B15", 15), ("a12", 12)]
        assert found(stations=["c00", "x' OR '1'='1"]) == [("c00", 0)]
        assert latest_cycle(database) == NOON + timedelta(hours=6)
        assert latest_cycle(database, stations=["a12", "c00"]) == NOON
        assert latest_cycle(database, stations=["grid"]) == datetime(2016, 1, 2, 18, tzinfo=UTC)
        pipeline.ingest([ascent("grid", "2016-01-03T00", model="gfs")])
        assert latest_cycle(database) == datetime(2016, 1, 3, tzinfo=UTC)


def test_a_run_is_running_until_it_is_finished(db_url):
    with Database.open(db_url) as database:
        first, _ = start_run(database, NOON, "iem"), start_run(database, NOON, "igra")
        finish_run(database, first, status="partial", stored=7, rejected=2, message="3 stations are late")
        done, running = read_view(database, "runs", cycle=NOON).itertuples()
    assert (done.status, done.stored, done.rejected, done.message) == ("partial", 7, 2, "3 stations are late")
    assert abs(done.finished_at - datetime.now(UTC)) < timedelta(minutes=10)
    assert (running.status, running.cycle, running.finished_at) == ("running", NOON, pd.NaT)


def test_every_query_in_the_manual_finds_rows(db_url):
    statements = sterling_queries("data.md")
    assert len(statements) >= 5
    with opened(db_url) as (database, pipeline):
        pipeline.update_catalogue([Station("72403", "file", "Sterling", aliases=("KIAD",))], "file")
        pipeline.ingest(together(ascent(**STERLING), ascent(time="2016-01-02T00", **STERLING), ascent("1", levels=1)))
        for statement in statements:
            assert query(database, statement.replace("%", "%%")), statement
