"""Data that is dated in the future, and a clock that was fast."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from sondecast.db import grids, paging, status
from sondecast.db.fetched_files import FetchedFile, FetchedFiles
from sondecast.db.queries import latest_cycle, neighbours
from sondecast.db.rejects import record_reject
from sondecast.db.retention import newest_data
from sondecast.db.runs import finish_run, start_run
from sondecast.service.errors import UserError
from sondecast.service.monitoring.fetching import Heartbeat, fetching
from sondecast.service.pipeline import prepare
from sondecast.service.pipeline.grids import ingest_grid
from sondecast.service.pipeline.schedule import due_cycles
from sondecast.service.scheduler.retention import prune
from sondecast.service.settings import Settings
from support.api import client_of
from support.cli import sondecast
from support.fields import model_dataset, store_run
from support.stored import NOON, STERLING, ascent, execute, opened, query, together

DAY = timedelta(days=1)


def of_2099():
    forecast = ascent(time="2099-01-01T18", model="gfs", run_time="2099-01-01T12", **STERLING)
    return together(ascent(time="2099-01-01T12", **STERLING), forecast)


def test_future_observations_runs_and_fields_are_rejected_but_a_forecast_is_not(db_url):
    now = datetime.now(UTC).replace(tzinfo=None, microsecond=0)
    forecast = ascent(time=(now + 5 * DAY).isoformat(), model="gfs", run_time=now.isoformat())
    with opened(db_url) as (database, pipeline):
        result = pipeline.ingest(together(*of_2099(), forecast, ascent(time=(now + DAY / 24).isoformat())))
        assert (result.stored, result.rejected) == (2, 2)
        assert all("in the future" in reason for reason in result.reasons)
        with pytest.raises(UserError, match="2099-01-01T12Z is in the future"):
            ingest_grid(database, Settings(), model_dataset(run="2099-01-01T12"), source="file")


def test_what_is_stored_with_a_future_date_is_never_the_latest(db_url, monkeypatch):
    monkeypatch.setattr(prepare, "latest_possible", lambda: datetime(2100, 1, 1, tzinfo=UTC))
    with opened(db_url) as (database, pipeline):
        assert pipeline.ingest(together(*of_2099(), ascent(**STERLING))).stored == 3
        store_run(database, Path("fields"), run="2099-01-01T12", flight_levels=[300])
        assert latest_cycle(database) == latest_cycle(database, stations=["72403"]) == NOON
        assert neighbours(database, NOON) == (None, None)
        assert paging.cycles(database, limit=5)["cycle"].tolist() == [NOON]
        assert grids.fields(database).empty
        with database.reading() as connection:
            assert newest_data(connection, datetime.now(UTC)) == NOON
        client = client_of(database)
        for text in (client.get("/").text, sondecast("guidance", "--db", db_url).out):
            assert "2016" in text
            assert "2099-01" not in text
        assert client.get("/healthz?strict=true").status_code == 503
    deleted = sondecast("prune", "--db", db_url, "--start", "2090-01-01", "--kind", "fields", "--kind", "model")
    assert deleted.out == "deleted 1 model sounding, 1 field\n"


def test_what_a_clock_five_days_fast_recorded_counts_for_nothing(db_url):
    settings, now = Settings(run={"sources": ["iem"]}), datetime.now(UTC)
    fast = now + 5 * DAY
    with opened(db_url) as (database, _):
        due = due_cycles(database, settings, "iem", now)
        for cycle in due:
            run_id = start_run(database, cycle, "iem", fast)
            finish_run(database, run_id, status="no_data", stored=0, rejected=0, now=fast)
        Heartbeat(database, settings).beat(fast)
        assert due
        assert due_cycles(database, settings, "iem", now) == due
        with database.reading() as connection:
            assert not fetching(connection, settings, now).active
            assert status.attempts(connection, list(due)) == []


def test_a_clock_ten_years_fast_deletes_nothing(db_url):
    product = Path("products/guidance-20160101T12Z.txt")
    product.parent.mkdir()
    product.touch()
    with opened(db_url) as (database, pipeline):
        pipeline.ingest(together(ascent(), ascent(model="gfs", run_time="2016-01-01T00")))
        store_run(database, Path("fields"), run=NOON, flight_levels=[300])
        record_reject(database, source="iem", reason="empty", station_id="72201", valid_time=NOON)
        finish_run(database, start_run(database, NOON, "iem", NOON), status="complete", stored=1, rejected=0)
        execute(database, "UPDATE sc_forecasts SET stored_at = run_time")
        assert not prune(database, Settings(retention={"days": 30, "product_days": 30}), NOON + 3653 * DAY)
        assert query(database, "SELECT count(*) FROM soundings") == [(2,)]
    assert product.exists()


def test_a_fetched_file_is_remembered_for_a_week_before_the_newest_data_and_not_from_the_future(db_url):
    with opened(db_url) as (database, pipeline):
        pipeline.ingest([ascent()])
        for day, remembered in (("2015-12-26", True), ("2015-12-24", False), ("2099-01-01", False)):
            FetchedFiles(database, "wis2").remember({"a": FetchedFile()})
            execute(database, f"UPDATE sc_marks SET marked_at = '{day} 00:00:00'")
            assert (FetchedFiles(database, "wis2").get("a") is not None) == remembered
