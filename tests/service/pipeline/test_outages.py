"""The real process, while its provider fails, its database goes away or its disk is full."""

import resource
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from sondecast.db import Database
from sondecast.db.queries import read_view
from support.cable import Cable
from support.cli import sondecast
from support.made_up import iem_reply, wyoming_reply
from support.process import serving, started, wait_for
from support.replay import FAULTS, IEM_SOUNDINGS, WYOMING
from support.stored import assert_same, snapshot

UNDISTURBED = "undisturbed.db"


@pytest.fixture
def cycle(monkeypatch):
    """A cycle that fell due a minute ago, so that no other does during the test."""
    now = datetime.now(UTC)
    cycle = now.replace(hour=now.hour // 12 * 12, minute=0, second=0, microsecond=0) - timedelta(hours=12)
    monkeypatch.setenv("SONDECAST_SOURCES__IEM__DUE_AFTER_MIN", str((now - cycle).total_seconds() / 60 - 1))
    return cycle


def run_undisturbed(replay, cycle, *arguments):
    result = sondecast("run", "--cycle", cycle.isoformat(), "--db", UNDISTURBED, "--out", "undisturbed", *arguments)
    assert result.code == 0, result.err
    replay.log.clear()


def assert_nothing_lost(database, cycle, soundings):
    assert read_view(database, "runs")["status"].iloc[-1] == "complete"
    with Database.open(UNDISTURBED) as undisturbed:
        held, expected = (snapshot(one, cycle=cycle) for one in (database, undisturbed))
    for views in (held, expected):
        del views["revisions"]  # they say when they were issued
    assert len(held["soundings"]) == soundings
    assert_same(held, expected, ids=False)
    assert not spooled()


def spooled():
    return list(Path("products/.spool").glob("*/*"))


def is_issued(database):
    finished = "complete" in set(read_view(database, "runs")["status"])
    return finished and read_view(database, "revisions")["stations"].any() and not spooled()


def test_with_30_percent_of_requests_failing_the_cycle_ends_complete(replay, cycle, sqlite_url):
    stations = ",".join(str(number) for number in range(72801, 72815))
    asked = ("--source", "wyoming", "--station", stations)
    replay.on(WYOMING, wyoming_reply(cycle))
    run_undisturbed(replay, cycle, *asked)
    replay.fail_at_random(0.3, seed=3, prefix=WYOMING)
    with started(
        "run", "--cycle", cycle.isoformat(), "--db", sqlite_url, *asked, sources__wyoming__timeout_s=0.5
    ) as run:
        assert run.wait(60) == 0
    assert replay.faults.keys() == FAULTS.keys()
    assert (replay.faults.total(), len(replay.requests(WYOMING))) == (6, 20)
    with Database.open(sqlite_url) as database:
        assert_nothing_lost(database, cycle, 14)


@pytest.mark.parametrize(
    ("statements", "visible"),
    [([b"COPY sc_cat_guidance"], [0]), ([b"COPY sc_cat_guidance", b"COMMIT"], [0, 2])],
    ids=["in mid-write", "before the commit is confirmed"],
)
def test_postgresql_cut_off_and_restored_costs_no_second_download(replay, cycle, postgres_url, statements, visible):
    replay.on(IEM_SOUNDINGS, iem_reply(cycle, "KAAA", "KBBB"))
    run_undisturbed(replay, cycle)
    with Database.open(postgres_url) as database, Cable(postgres_url) as cable:
        cable.cut_after(*statements)
        with serving(cable.url) as service:
            wait_for(lambda: cable.is_cut and "Check that the server is running" in service.log())
            assert len(read_view(database, "soundings")) in visible
            assert len(spooled()) == 1
            cable.mend()
            wait_for(lambda: is_issued(database))
            assert "Traceback" not in service.log()
        assert len(replay.requests(IEM_SOUNDINGS)) == 1
        assert_nothing_lost(database, cycle, 2)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux, to lift another process's limit")
def test_a_full_disk_under_sqlite_costs_no_second_download(replay, cycle, sqlite_url):
    reply = iem_reply(cycle, *(f"K{number:03}" for number in range(300)))
    replay.on(IEM_SOUNDINGS, reply)
    run_undisturbed(replay, cycle)
    assert sondecast("stations", "--refresh", "--db", sqlite_url).code == 0
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)

    with serving(sqlite_url) as service:
        # Room for the reply, but not for its results. The process is still importing when this takes hold.
        resource.prlimit(service.pid, resource.RLIMIT_FSIZE, (len(reply) + 4096, usual[1]))
        wait_for(lambda: "disk" in service.log().replace(str(Path.cwd()), ""))
        with Database.open(sqlite_url) as database:
            assert read_view(database, "soundings").empty
            assert len(spooled()) == 1
            resource.prlimit(service.pid, resource.RLIMIT_FSIZE, usual)
            wait_for(lambda: is_issued(database))
            assert "Traceback" not in service.log()
            assert len(replay.requests(IEM_SOUNDINGS)) == 1
            assert_nothing_lost(database, cycle, 300)
