"""The `wis2` source, against a made-up cache on loopback."""

import threading
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from sondecast.db import Database
from sondecast.db.errors import DatabaseError
from sondecast.db.queries import read_view
from sondecast.service.pipeline.store import Pipeline
from sondecast.service.settings import load
from support.cli import sondecast
from support.process import serving, wait_for
from support.replay import ERROR_PAGE, Reply
from support.stress import SCALE
from support.wis2 import GERMANY, JAPAN, TOPIC, Cache, ascent, gateway_key, native_key, station_id

pytest.importorskip("eccodes")

CYCLE = datetime(2025, 12, 31, 12, tzinfo=UTC)
STATIONS = 24 if SCALE == 1 else 32 * SCALE


@pytest.fixture
def cache(replay, monkeypatch):
    monkeypatch.setenv("SONDECAST_SOURCES__WIS2__RETRIES", "0")
    return Cache(replay, CYCLE, page=2)


def run(*flags, cycle=CYCLE):
    return sondecast("run", "--source", "wis2", "--cycle", cycle.isoformat(), *flags)


def view(name):
    with Database.open(load().db) as database:
        return read_view(database, name)


def stored():
    return sorted(view("soundings")["station_id"])


def outcomes():
    return view("runs").sort_values("run_id")[["status", "stored", "rejected"]].to_numpy().tolist()


@pytest.mark.parametrize("etags", [True, False])
def test_each_bulletin_is_fetched_once_and_a_late_one_at_the_next_try(cache, etags):
    cache.etags = etags
    cache.put_world(4)
    run()
    cache.put(gateway_key(JAPAN, 1, CYCLE), ascent(1, CYCLE))  # Germany's copy has been fetched
    cache.put(gateway_key(JAPAN, 2, CYCLE) + "0", ascent(4, CYCLE))  # another station under a known heading
    assert "1 new file, and 4 from earlier tries" in run().out
    assert stored() == ["10100", "10101", "10102", "10103", "10104"]
    assert cache.downloads().total() == 5
    assert outcomes() == [["complete", 4, 0], ["complete", 5, 0]]


def test_descents_and_lost_or_damaged_files_cost_no_other_file(cache):
    good = ascent(0, CYCLE)
    cache.put(native_key("cut"), good[:200])
    cache.put(native_key("descent"), ascent(1, CYCLE, template=309056))
    cache.put(native_key("nil"), b"IUSA01 ABCD 311200\r\r\nNIL=\r\r\n")
    for number in range(6):
        cache.put(native_key(f"gone{number}"), good, Reply(status=403 + number % 2))
    cache.put(native_key("whole"), good)
    cache.put(gateway_key(GERMANY, 2, CYCLE), ascent(2, CYCLE), Reply(status=404))
    cache.put(gateway_key(JAPAN, 2, CYCLE), ascent(2, CYCLE))
    assert "no longer there" in run().err
    run()
    assert stored() == ["10100", "10102"]
    assert outcomes() == [["partial", 2, 1]] * 2
    assert [cache.downloads()[native_key(name)] for name in ("cut", "descent", "nil", "whole")] == [1, 1, 1, 1]
    assert native_key("cut") in set(view("rejects")["file"])


def test_files_that_always_fail_do_not_keep_out_the_others(cache):
    for number in range(5):
        cache.put(native_key(f"broken{number}"), ascent(0, CYCLE), Reply(ERROR_PAGE))
    cache.put(native_key("good"), ascent(1, CYCLE))
    assert (run().code, run().code, stored()) == (1, 0, ["10101"])


def test_a_run_for_one_station_leaves_the_others_to_a_later_run(cache):
    cache.put_world(3)
    run("--station", "10101")
    assert "no data for 10199" in run("--station", "10101,10199").err
    assert (stored(), cache.downloads().total()) == (["10101"], 3)
    run()
    assert (stored(), cache.downloads().total()) == (["10100", "10101", "10102"], 5)


def test_a_cycle_takes_its_own_headings_and_counts_its_own_soundings(cache):
    new_year = CYCLE + timedelta(hours=12)
    cache.put(gateway_key(GERMANY, 0, new_year).replace("20260101010000", "20251231235500"), ascent(0, new_year))
    cache.put(native_key("late"), ascent(1, CYCLE - timedelta(hours=12)))
    run()
    assert stored() == ["10101"]
    run(cycle=new_year)
    assert outcomes() == [["no_data", 0, 0], ["complete", 1, 0]]
    assert Path("products/guidance-20251231T00Z.txt").exists()


def test_a_file_that_could_not_be_stored_is_not_remembered_and_comes_from_the_spool(cache, monkeypatch):
    def fail(*arguments, **options):
        raise DatabaseError("the disk is full")

    cache.put_world(1)
    with monkeypatch.context() as patch:
        patch.setattr(Pipeline, "store", fail)
        assert run().code != 0
    run()
    assert (stored(), cache.downloads().total()) == (["10100"], 1)


def test_a_key_is_escaped_and_one_that_leaves_its_folder_is_not_requested(cache):
    odd = native_key("a b?c#d%2F&é+.bufr")
    cache.put(odd, ascent(0, CYCLE))
    for key in (native_key("../other"), native_key("two\nlines"), native_key("x" * 2000), native_key("no size")):
        cache.put(key, ascent(1, CYCLE))
    cache.entries[key] = cache.entries[key].replace("<Size>", "<Size>many")
    run()
    assert (stored(), list(cache.downloads())) == (["10100"], [odd])


@pytest.mark.parametrize(
    "page", [ERROR_PAGE, b"<Error/>", b"<ListBucketResult><IsTruncated>true</IsTruncated></ListBucketResult>"]
)
def test_a_faulty_listing_makes_the_run_partial(cache, replay, page):
    cache.put_world(2)
    replay.on("/wis2/", page, prefix=f"data/xx-met0/{TOPIC}")
    assert "the listing of data/xx-met0" in run().err
    assert outcomes() == [["partial", 1, 0]]


@pytest.mark.stress
def test_a_service_that_is_killed_midway_stores_the_world_with_each_file_fetched_once(replay, latest, sqlite_url):
    cache = Cache(replay, latest, page=STATIONS // 8)
    cache.put_world(STATIONS)
    cache.put(native_key("damaged"), ascent(0, latest)[:300])
    reached, faults = threading.Event(), [Reply(status=503), Reply(fault="reset"), Reply(ERROR_PAGE)]
    flaky, last = gateway_key(GERMANY, 1, latest), native_key("z", "zz-met")
    cache.put(flaky, ascent(1, latest), *faults, ascent(1, latest))
    body = ascent(STATIONS, latest)
    cache.put(last, body, lambda seen: reached.set() or Reply(fault="stall"), body)
    replay.on("/wis2/", *faults, cache.listing)
    due_min = (datetime.now(UTC) - latest).total_seconds() / 60 - 1
    settings = {"run__sources": "wis2", "sources__wis2__due_after_min": due_min, "sources__wis2__poll_min": 0.01}

    with serving(sqlite_url, **settings):
        assert reached.wait(60 * SCALE)
    with serving(sqlite_url, **settings), Database.open(sqlite_url) as database:
        wait_for(lambda: STATIONS + 1 in set(read_view(database, "revisions")["stations"]), 60 * SCALE)
        cache.put(native_key("late"), ascent(STATIONS + 1, latest))
        wait_for(lambda: STATIONS + 2 in set(read_view(database, "revisions")["stations"]), 60 * SCALE)
        assert sorted(read_view(database, "soundings")["station_id"]) == list(map(station_id, range(STATIONS + 2)))
    downloads = cache.downloads()
    assert (downloads.pop(flaky), downloads.pop(last)) == (len(faults) + 1, 2)
    assert list(downloads.values()) == [1] * (STATIONS + 1)


def test_one_setting_turns_on_the_world_and_keeps_a_chosen_region(monkeypatch):
    assert (load().run.sources, load().sources.gfs.region) == (["iem"], None)
    monkeypatch.setenv("SONDECAST_RUN__WORLD", "true")
    assert load().run.sources == ["iem", "wis2", "gfs", "pireps"]
    assert load().sources.gfs.region.width_deg == 360
    Path("sondecast.toml").write_text("[sources.gfs]\nregion = {south = 20, north = 55, west = -130, east = -60}")
    assert load().sources.gfs.region.width_deg == 70
