"""A client that is joined to a database: its shared pace, its spool and its network settings."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from pathlib import Path

import pytest

from sondecast.db import Database, DatabaseError, state
from sondecast.ingest.sources.rate_limit import RateLimiter
from sondecast.ingest.sources.replies import ByteRange, SourceError, Stopped
from sondecast.ingest.sources.transport import CancelToken
from sondecast.service.pipeline import sources
from sondecast.service.settings import Settings
from support.replay import Replay, Reply
from support.waits import skip_waits


@pytest.fixture
def replay(monkeypatch):
    with Replay() as server:
        server.point_providers_here(monkeypatch)
        server.on("/iem/a", b"first")
        server.on("/iem/b", b"second")
        yield server


@pytest.fixture
def database():
    with Database.open("sondecast.db") as opened:
        yield opened


def client(database, **settings):
    return sources.client("iem", Settings(**settings), database)


def pace(database, interval_s):
    """As a newly started process has it."""
    return RateLimiter(interval_s, CancelToken(), state.DatabaseRateLimitStore(database, "iem"))


def spooled():
    return list(Path("products/.spool").glob("*/*"))


def fetch_and_crash(one, *paths, label="cycle"):
    with pytest.raises(KeyError), one.spooling(label):
        for path in paths:
            one.get(path, bytes)
        raise KeyError


def test_of_many_who_come_at_once_one_has_the_turn(db_url):
    with Database.open(db_url) as database, ThreadPoolExecutor(8) as pool:
        start = threading.Barrier(8)

        def come(_):
            start.wait()
            return max(pace(database, 120).acquire())

        assert sorted(pool.map(come, range(8))) == [0, *[pytest.approx(120, abs=20)] * 7]


def test_a_turn_that_never_ended_counts_and_a_new_interval_applies_at_once(database):
    pace(database, 120).acquire()
    assert pace(database, 600).acquire().interval_s == pytest.approx(600, abs=20)
    assert not any(pace(database, 0).acquire())


def test_a_clock_set_back_a_year_costs_one_interval(database, monkeypatch):
    pace(database, 120).acquire()
    then = time.time() - 365 * 86_400
    monkeypatch.setattr(state, "_now", lambda connection: then)
    assert pace(database, 120).acquire() == (120, 0)
    then += 121
    assert not any(pace(database, 120).acquire())


def test_a_clock_set_forward_does_not_shorten_the_interval(database, monkeypatch):
    one = pace(database, 120)
    one.acquire()
    monkeypatch.setattr(state, "_now", lambda connection: time.time() + 3600)
    assert one.acquire().interval_s == pytest.approx(120, abs=20)


def test_retry_after_outlives_the_process_but_not_a_day(replay, database):
    replay.on("/iem/a", Reply(status=429, headers={"Retry-After": 10**9}))
    for words in ("asked to wait", r"not asked.* 86[34]\d\d s"):
        with pytest.raises(SourceError, match=words):
            client(database).get("/a", bytes)
    assert len(replay.log) == 1


def test_the_pace_holds_while_the_database_is_down(replay, database, monkeypatch):
    def down():
        raise DatabaseError("down")

    monkeypatch.setattr(database, "writing", down)
    waits, one = skip_waits(monkeypatch), client(database, sources={"iem": {"min_interval_s": 120}})
    assert [one.get("/a", bytes), one.get("/b", bytes)] == [b"first", b"second"]
    assert waits == [pytest.approx(120, abs=20)]


def test_an_interrupt_ends_the_wait_for_a_locked_database(replay, database):
    one = client(database)
    with database.writing():
        threading.Timer(0.1, one.interrupt).start()
        with pytest.raises(Stopped):
            one.get("/a", bytes)
    assert not replay.log


def test_what_was_not_stored_comes_from_the_spool_with_no_request_or_wait(replay, database, monkeypatch):
    fetch_and_crash(client(database), "/a")
    monkeypatch.setattr(CancelToken, "sleep", lambda self, seconds: pytest.fail("it waited"))
    one = client(database, sources={"iem": {"min_interval_s": 120}})
    with one.spooling("cycle"):
        assert (one.get("/a", bytes), one.reused, len(replay.log)) == (b"first", True, 1)
    assert not list(Path("products/.spool").iterdir())


def test_storing_drops_only_what_was_handed_out(replay, database):
    one = client(database)
    fetch_and_crash(one, "/a", "/b")
    with one.spooling("cycle"):
        one.get("/a", bytes)
        one.drop_spooled()
        assert [path.read_bytes().endswith(b"second") for path in spooled()] == [True]


@pytest.mark.parametrize("ranges", [True, False])
def test_ranges_are_spooled_each_under_its_own_name(replay, database, ranges):
    replay.on("/iem/file", Reply(b"0123456789", ranges=ranges))
    one, spans = client(database), [ByteRange(1, 3), ByteRange(6, None)]
    with one.spooling("run"):
        first, again = ([one.get_ranges("/file", s, lambda *got: got) for s in (spans, spans[1:])] for _ in range(2))
    assert first == again == [(b"12", spans[:1]) if ranges else (b"126789", spans), (b"6789", spans[1:])]
    assert len(replay.log) == 2


def test_an_uncached_reply_is_always_asked_for(replay, database):
    replay.on("/iem/a", b"old run", b"new run")
    one = client(database)
    with one.spooling("run"):
        assert [one.get("/a", bytes, cache=False) for _ in range(2)] == [b"old run", b"new run"]


@pytest.mark.parametrize("damage", [lambda held: held[:-1], lambda held: b"", lambda held: bytes(len(held))])
def test_a_damaged_spooled_file_is_fetched_again(replay, database, damage):
    one = client(database)
    fetch_and_crash(one, "/a")
    (path,) = spooled()
    path.write_bytes(damage(path.read_bytes()))
    with one.spooling("cycle"):
        assert (one.get("/a", bytes), one.reused) == (b"first", False)


def test_a_spool_that_cannot_be_written_is_one_warning(replay, database, caplog):
    Path("a file").touch()
    one = client(database, spool="a file/spool")
    with one.spooling("cycle"):
        assert [one.get("/a", bytes), one.get("/b", bytes)] == [b"first", b"second"]
        one.drop_spooled()
    assert [line.startswith("downloads cannot be kept") for line in caplog.messages] == [True]


def test_each_database_and_label_has_its_own_spool_and_only_its_own_old_ones_are_swept(replay, database):
    with Database.open("other.db") as other:
        fetch_and_crash(client(other), "/a")
    fetch_and_crash(client(database), "/a")
    for path in spooled():
        os.utime(path.parent, (0, 0))
    fetch_and_crash(client(database), "/b", "/a", label="../cycle")
    assert len(replay.log) == len(spooled()) == 4
    sources.sweep(Settings(), timedelta(days=1))
    assert len(spooled()) == 3


def test_requests_go_through_the_proxy_and_name_the_contact(replay, database, closed_port):
    network = {"proxy": replay.url.replace("//", "//me:secret@"), "contact": "ops@example.org"}
    one = client(database, network=network, sources={"iem": {"base_url": f"http://127.0.0.1:{closed_port}/iem"}})
    assert one.get("/a", bytes) == b"first"
    assert "Proxy-Authorization" in replay.log[0].headers
    assert replay.log[0].headers["User-Agent"].endswith(" (+ops@example.org)")
