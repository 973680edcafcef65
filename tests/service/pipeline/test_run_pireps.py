"""The `pireps` source on loopback: the limit of a reply, duplicates, outages and the schedule."""

import json
from datetime import UTC, datetime, timedelta

import pytest
from fastapi.testclient import TestClient

from sondecast.db.pireps import store_reports
from sondecast.db.queries import read_view
from sondecast.ingest.pireps import files
from sondecast.ingest.pireps.observations import reported_layers
from sondecast.ingest.sources import pireps
from sondecast.service.monitoring import status
from sondecast.service.monitoring.fetching import Heartbeat
from sondecast.service.monitoring.findings import findings
from sondecast.service.pipeline.fetch import CycleFetcher
from sondecast.service.scheduler.jobs import Jobs
from sondecast.service.settings import Settings
from sondecast.service.web.app import create_app
from support.cli import sondecast
from support.replay import Replay, Reply
from support.stored import opened, query

AWC, ARCHIVE = "/pireps/api/data/pirep", "/iem/cgi-bin/request/gis/pireps.py"
NOON = datetime(2026, 1, 25, 12, tzinfo=UTC)
TEXT = "DEN UA /OV {} /TM 1200 /FL350 /TP B738 /TB MOD"
CSV = f"VALID,AIRCRAFT,REPORT,FL,LAT,LON\n202601251200,B738,{TEXT.format('F0')},35000,30.3,-100.2\n".encode()


def awc(numbers, longitude=-100, time=NOON):
    common = {"obsTime": time.timestamp(), "lon": longitude, "acType": "B738", "fltLvl": 350}
    return json.dumps([common | {"lat": 30 + n / 20, "rawOb": TEXT.format(f"F{n}")} for n in numbers]).encode()


@pytest.fixture
def server(monkeypatch):
    with Replay() as replay:
        replay.point_providers_here(monkeypatch)
        monkeypatch.setenv("SONDECAST_SOURCES__PIREPS__RETRIES", "0")
        replay.on(AWC, awc([0]))
        replay.on(ARCHIVE, CSV)
        yield replay


def tick(database, now):
    """Run the job once, as a process that has just started."""
    Jobs(CycleFetcher(database, Settings(run={"sources": ["pireps"]}), lambda: now)).all["pireps"]()


def test_a_full_reply_is_asked_for_in_halves_and_each_report_is_stored_once(server, sqlite_url):
    server.on(AWC, awc(range(400)))
    server.on(AWC, awc(range(399)), bbox="-90,-180,90,0")
    server.on(AWC, awc(range(400, 450), longitude=10), bbox="-90,0,90,180")
    with opened(sqlite_url) as (database, _):
        tick(database, NOON)
        assert query(database, "SELECT provider, count(*) FROM aircraft_reports GROUP BY 1") == [("awc", 450)]
        # The archive is asked under IEM's own rate limit.
        assert ("iem at 127.0.0.1",) in query(database, "SELECT key FROM sc_marks WHERE kind = 'pace'")
    assert (len(server.requests(AWC)), len(server.requests(ARCHIVE))) == (3, 1)


def test_replies_that_stay_full_make_the_run_partial(server, sqlite_url, monkeypatch):
    monkeypatch.setattr(pireps, "REPLY_LIMIT", 1)
    monkeypatch.setattr(pireps, "_MOST_REQUESTS", 3)
    with opened(sqlite_url) as (database, _):
        report = CycleFetcher(database, Settings(), lambda: NOON).run("pireps", None, whole=True)
    assert (report.status, "some may be missing" in report.message) == ("partial", True)


def test_restarts_keep_the_schedule_and_an_outage_leaves_no_gap(server, sqlite_url):
    server.on(AWC, awc([0]), Reply(status=503), Reply(status=204))
    with opened(sqlite_url) as (database, _):
        for minutes in (0, 5, 240, 300):
            tick(database, NOON + timedelta(minutes=minutes))
        assert len(read_view(database, "aircraft_reports")) == 1
        assert status.report(database, Settings(run={"sources": ["pireps", "iem"]}), NOON).freshness[0].source == "iem"
    asked = [(seen.query["date"][11:16], seen.query["age"]) for seen in server.requests(AWC)]
    assert asked == [("12:00", "2"), ("13:00", "3"), ("13:00", "3"), ("16:00", "3"), ("17:00", "1")]
    assert len(server.requests(ARCHIVE)) == 1


def test_run_takes_an_old_cycle_from_the_archive_alone(server, sqlite_url):
    server.on(ARCHIVE, CSV.replace(b"2026", b"2016"))
    command = ("run", "--source", "pireps", "--cycle", "2016-01-25T12Z", "--db", sqlite_url)
    assert "1 report read, 1 new observation of turbulence, 0 with guidance" in sondecast(*command).out
    assert [(seen.query["sts"], seen.query["ets"]) for seen in server.log] == [
        ("2016-01-25T06:00Z", "2016-01-25T18:00Z")
    ]
    server.on(ARCHIVE, Reply(status=404))
    assert sondecast(*command).code == 1


def test_a_report_from_the_future_is_left_out(server, sqlite_url):
    server.on(AWC, awc([1], time=NOON + timedelta(hours=12)))
    server.on(ARCHIVE, b"ERROR: no results found for your query")
    with opened(sqlite_url) as (database, _):
        tick(database, NOON)
        assert (len(server.log), len(read_view(database, "aircraft_reports"))) == (2, 0)


def test_the_api_pages_through_every_report(server, sqlite_url):
    server.on(
        AWC, json.dumps([json.loads(awc([n], time=NOON - timedelta(minutes=n // 2)))[0] for n in range(5)]).encode()
    )
    with opened(sqlite_url) as (database, _):
        tick(database, NOON)
        with TestClient(create_app(database, Settings())) as client:
            first = client.get("/api/v1/aircraft-reports?limit=2").json()
            second = client.get(first["next"]).json()
            assert client.get("/api/v1/skill?limit=1&start=2026-01-01").json() == {"next": None, "items": []}
    assert (len(first["items"]), len(second["items"]), second["next"]) == (3, 2, None)


def test_status_warns_until_a_failing_service_answers_again(server, sqlite_url):
    server.on(AWC, Reply(status=404), awc([0]))
    settings, warned = Settings(run={"sources": ["pireps"]}), []
    with opened(sqlite_url) as (database, _):
        for now in (NOON, NOON + timedelta(minutes=15)):
            tick(database, now)
            Heartbeat(database, settings).beat(now)
            warned.append("pireps_fail" in [one.check for one in findings(status.report(database, settings, now))])
    assert warned == [True, False]


@pytest.mark.parametrize("recording", ["awc/pirep_20260721.json", "iem/pireps_202004.csv"])
def test_real_reports_are_stored_once(shared, db_url, recording):
    first_reports = next(files.reports(shared / "recordings" / recording))[:200]
    layers, _ = reported_layers([first_reports], keep_text=True)
    with opened(db_url) as (database, _):
        assert [store_reports(database, layers, "awc").new for _ in range(2)] == [len(layers), 0]
