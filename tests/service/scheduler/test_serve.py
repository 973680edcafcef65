"""The real `serve` process, against the replay server."""

import os
import random
import signal
import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx

from sondecast.db import Database
from sondecast.db.queries import read_view
from sondecast.service.pipeline.fetch import CycleFetcher
from sondecast.service.scheduler.jobs import Jobs
from sondecast.service.settings import load
from support.cli import sondecast
from support.made_up import iem_list, iem_reply, igra_list, igra_zip
from support.process import serving, wait_for
from support.replay import IEM_LIST, IEM_SOUNDINGS, IGRA_LIST, Reply
from support.stored import assert_same, query, snapshot
from support.stress import SCALE, mostly_on

HALF_DAY = timedelta(hours=12)
KILLS = SCALE
WITHOUT_RESULTS = """
    SELECT sounding_id FROM soundings AS s
    WHERE NOT EXISTS (SELECT 1 FROM layers WHERE sounding_id = s.sounding_id)
       OR NOT EXISTS (SELECT 1 FROM cat_guidance WHERE sounding_id = s.sounding_id)
       OR NOT EXISTS (SELECT 1 FROM boundary_layer WHERE sounding_id = s.sounding_id)"""


def offer(replay, cycle, *stations):
    replay.on(IEM_SOUNDINGS, iem_reply(cycle, *stations), ts=f"{cycle:%Y%m%d%H%M}")


def offer_days(replay, latest, days, stations=("KAAA", "KBBB")):
    cycles = [latest - back * HALF_DAY for back in range(2 * days)]
    for cycle in cycles:
        offer(replay, cycle, *stations)
    return cycles


def asked(replay):
    return [datetime.strptime(seen.query["ts"] + "Z", "%Y%m%d%H%M%z") for seen in replay.requests(IEM_SOUNDINGS)]


def issued(database):
    return set(read_view(database, "revisions").query("stations > 0")["cycle"])


@mostly_on("sqlite")
def test_after_three_days_down_the_six_cycles_are_caught_up_newest_first(replay, latest, db_url):
    *missed, last_seen, _ = offer_days(replay, latest, 4)
    assert sondecast("run", "--cycle", last_seen.isoformat(), "--db", db_url).code == 0
    with Database.open(db_url) as database, serving(db_url, schedule__catch_up_days=3.2) as process:
        wait_for(lambda: "serving" in process.log())
        wait_for(lambda: len(issued(database)) == 7)
        address = next(word for word in process.log().split() if word.startswith("http://127.0.0.1:")).rstrip(";")
        assert httpx.get(f"{address}/healthz?strict=true").status_code == 200
        process.send_signal(signal.SIGTERM)
        assert process.wait(20) == 0
    assert asked(replay) == [last_seen, *missed]
    assert Path("products/latest.txt").read_text() == Path(f"products/guidance-{latest:%Y%m%dT%HZ}.txt").read_text()
    assert sondecast("status", "--db", db_url).code == 0


@mostly_on("postgres")
def test_two_services_and_an_ingest_do_nothing_twice(replay, latest, db_url):
    cycles = offer_days(replay, latest, 2)
    Path("by_hand.json").write_bytes(iem_reply(cycles[1], "KBBB", "KCCC"))
    with ExitStack() as stack:
        services = [stack.enter_context(serving(db_url, schedule__catch_up_days=1.7)) for _ in range(2)]
        wait_for(lambda: replay.log)
        assert sondecast("ingest", "by_hand.json", "--db", db_url).code == 0
        database = stack.enter_context(Database.open(db_url))
        wait_for(lambda: all("serving" in service.log() for service in services) and len(issued(database)) == 4)
        wait_for(lambda: read_view(database, "revisions")["stations"].max() == 3)
        assert sorted(asked(replay)) == sorted(cycles)
        assert list(read_view(database, "runs")["status"]) == ["complete"] * 4
        assert len(read_view(database, "soundings")) == 9
        assert not any("ERROR" in service.log() or "Traceback" in service.log() for service in services)


@mostly_on("postgres")
def test_kills_at_random_moments_leave_what_an_undisturbed_service_does(replay, latest, db_url):
    days = max(2, KILLS)
    stations = ["KAAA", "KBBB", *(f"KX{a}{b}" for a in "ABCD"[:SCALE] for b in "ABCDEFGHIJ")]
    cycles = offer_days(replay, latest, days, stations)
    chance, window = random.Random(5), days - 0.25
    with Database.open(db_url) as database, Database.open("calm.db") as calm:

        def runs():
            return query(database, "SELECT run_id, started_at, status FROM runs ORDER BY run_id")

        for _ in range(KILLS):
            with serving(db_url, schedule__catch_up_days=window) as process:
                wait_for(lambda: "serving" in process.log())
                deadline = time.monotonic() + chance.uniform(0, 0.6)
                while time.monotonic() < deadline:
                    assert query(database, WITHOUT_RESULTS) == []
            assert query(database, WITHOUT_RESULTS) == []
        print(f"{len(runs())} of {len(cycles)} cycles were begun before the last start")
        with serving(db_url, schedule__catch_up_days=window) as process:
            wait_for(lambda: "serving" in process.log())
            wait_for(lambda: issued(database) == set(cycles) and runs()[-1][-1] != "running", 200 + 10 * days)

        schedule = {"catch_up_days": window, "special_hours": []}
        for duty in Jobs(CycleFetcher(calm, load(out="calm", schedule=schedule))).all.values():
            duty()
        views = [snapshot(one) for one in (database, calm)]
    for held in views:
        held["runs"] = held["runs"].drop(columns=["run_id", "started_at", "finished_at"])
        held["revisions"] = held["revisions"].drop_duplicates("cycle", keep="last")[["cycle", "stations", "missing"]]
        held["revisions"] = held["revisions"].reset_index(drop=True)
    assert_same(*views, ids=False)


def test_sigterm_ends_a_stalled_request_and_the_other_source_was_not_held_up(replay, latest, sqlite_url):
    replay.on(IEM_SOUNDINGS, Reply(fault="stall"))
    replay.on(f"/igra/data/data-y2d/USM00072901-data-beg{latest.year}.txt.zip", igra_zip("72901", latest))
    both = {"run__sources": "iem,igra", "run__stations": "72901"}
    due = {"sources__igra__due_after_min": os.environ["SONDECAST_SOURCES__IEM__DUE_AFTER_MIN"]}
    with Database.open(sqlite_url) as database, serving(sqlite_url, **both, **due) as process:
        wait_for(lambda: asked(replay) and issued(database))
        process.send_signal(signal.SIGTERM)
        assert process.wait(20) == 0
        assert "without waiting" not in process.log()
        runs = read_view(database, "runs").set_index("source")
    assert (runs.status["igra"], runs.status["iem"], runs.message["iem"]) == ("complete", "failed", "interrupted")


class Service:
    """The duties of `serve`, on a clock that the test moves."""

    def __init__(self, database, now, **settings):
        self.now = now
        settings = load(**{"schedule": {"catch_up_days": 0, "special_hours": []}} | settings)
        self._duties = Jobs(CycleFetcher(database, settings, lambda: self.now))

    def after(self, **time):
        self.now += timedelta(**time)
        for duty in self._duties.all.values():
            duty()


NOON = datetime(2026, 1, 25, 12, tzinfo=UTC)


def test_a_late_sounding_amends_the_products_and_a_failure_leaves_no_trace(replay, sqlite_url):
    replay.on(IEM_SOUNDINGS, Reply(status=403))
    with Database.open(sqlite_url) as database:
        service = Service(database, NOON, run={"stations": ["KAAA", "KBBB"]})
        service.after(minutes=80)
        assert "403" in Path("products/guidance-20260125T12Z.txt").read_text()
        for stations in (["KAAA"], ["KAAA"], ["KAAA", "KBBB"]):
            offer(replay, NOON, *stations)
            service.after(minutes=30)
        revisions = read_view(database, "revisions")
        assert list(revisions["missing"].fillna("")) == ["72901,72902", "72902", ""]
        assert read_view(database, "rejects").empty


def test_a_special_launch_at_18_utc_is_stored(replay, sqlite_url):
    offer(replay, NOON, "KAAA")
    offer(replay, NOON + HALF_DAY / 2, "KBBB")
    with Database.open(sqlite_url) as database:
        Service(database, NOON, schedule={"catch_up_days": 0}).after(hours=8)
        assert list(read_view(database, "soundings")["valid_time"].dt.hour) == [12, 18]


def test_a_fallback_is_asked_for_the_missing_station_alone_once_its_data_is_due(replay, sqlite_url):
    offer(replay, NOON, "KAAA")
    replay.on("/igra/data/data-y2d/USM00072902-data-beg2026.txt.zip", igra_zip("72902", NOON))
    with Database.open(sqlite_url) as database:
        service = Service(database, NOON, run={"stations": ["KAAA", "KBBB"], "fallback": {"iem": "igra"}})
        service.after(hours=2)
        assert replay.requests("/igra/data") == []
        service.after(hours=47)
        assert list(read_view(database, "soundings", cycle=NOON)["source"]) == ["iem", "igra"]
    assert len(replay.requests("/igra/data")) == 1


def test_run_succeeds_if_the_fallback_fills_what_failed(replay, monkeypatch):
    monkeypatch.setenv("SONDECAST_RUN__FALLBACK__IEM", "igra")
    replay.on(IEM_SOUNDINGS, Reply(status=403))
    replay.on("/igra/data/data-por/USM00072901-data.txt.zip", igra_zip("72901", NOON))
    result = sondecast("run", "--cycle", "2026-01-25T12Z", "--station", "KAAA")
    assert (result.code, "403" in result.err, "igra 2026-01-25T12Z: complete" in result.out) == (0, True, True)


def test_a_station_list_that_fails_once_is_asked_for_again(replay):
    replay.on(IEM_LIST, Reply(status=503), iem_list())
    replay.on(IGRA_LIST, Reply(fault="reset"), igra_list())
    offer(replay, NOON, "KAAA")
    result = sondecast("run", "--cycle", "2026-01-25T12Z", "--station", "72901")
    assert (result.code, "warning" in result.err) == (0, False)
