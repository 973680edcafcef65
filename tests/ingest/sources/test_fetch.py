from datetime import datetime, timedelta

import pytest

from sondecast.ingest.sources.base import Query, fetch
from sondecast.ingest.sources.client import Client
from sondecast.ingest.sources.registry import SOURCES, Sources
from sondecast.ingest.station_lists import read_station_list
from sondecast.models.stations import StationCatalogue
from support.made_up import iem_list, iem_reply, igra_list, igra_zip, wyoming_reply
from support.replay import IEM_SOUNDINGS, WYOMING, Replay, Reply

CYCLE = datetime(2026, 3, 1, 12)
HALF_DAY = timedelta(hours=12)
LISTED = StationCatalogue(
    [*read_station_list(iem_list(), "iem"), *read_station_list(igra_list((2026, 2026, 1990)), "igra")]
)


@pytest.fixture
def replay():
    with Replay() as server:
        yield server


def results(replay, name, *stations, cycle=CYCLE, catalogue=LISTED):
    settings = Sources(**{name: {"base_url": f"{replay.url}/{name}", "min_interval_s": 0, "retries": 0}})
    query = Query(cycle, stations, catalogue, now=datetime(2026, 3, 5))
    downloads = SOURCES[name].plan(settings[name], query, Client(name, settings[name]))
    return [result for _, result in fetch(SOURCES[name], downloads)]


def files_asked(replay):
    return [seen.path.removeprefix("/igra/data/") for seen in replay.log]


def test_stations_without_an_id_do_not_stop_the_others_from_being_fetched(replay):
    replay.on(WYOMING, wyoming_reply(CYCLE))
    *unknown, known = results(replay, "wyoming", *(f"NOWHERE{n}" for n in range(6)), "KAAA")
    assert all(result.permanent and "no wyoming id" in result.failure for result in unknown)
    assert (len(known.soundings), len(replay.log)) == (1, 1)


@pytest.mark.parametrize("station", ["KAAA", "aaa", "72901", "USM00072901"])
def test_iem_is_asked_for_one_station_by_its_own_id(replay, station):
    replay.on(IEM_SOUNDINGS, iem_reply(CYCLE, "KAAA"))
    (result,) = results(replay, "iem", station)
    assert [seen.query for seen in replay.log] == [{"ts": "202603011200", "station": "KAAA"}]
    assert list(result.soundings.column("source")) == ["iem"]


def test_several_iem_stations_cost_one_request_and_the_others_are_left_out(replay):
    replay.on(IEM_SOUNDINGS, iem_reply(CYCLE, "KAAA", "KBBB", "KZZZ"))
    (result,) = results(replay, "iem", "72901", "ZZZ")
    assert [seen.query for seen in replay.log] == [{"ts": "202603011200"}]
    assert list(result.soundings.column("station_id")) == ["KAAA", "KZZZ"]


@pytest.mark.parametrize(
    ("name", "path", "reply", "words"),
    [
        ("iem", IEM_SOUNDINGS, iem_reply(CYCLE, "KBBB"), "for station 72902"),
        ("iem", IEM_SOUNDINGS, iem_reply(CYCLE - HALF_DAY, "KAAA"), "for 2026-03-01T00:00Z"),
        ("igra", "/igra/data/data-y2d/USM00072901-data-beg2026.txt.zip", igra_zip("72902", CYCLE), "for station 72902"),
        ("wyoming", WYOMING, wyoming_reply(CYCLE - HALF_DAY), "for 2026-03-01T00:00Z"),
        ("wyoming", WYOMING, wyoming_reply(CYCLE, latitude=37), "222 km away"),
        ("wyoming", WYOMING, iem_reply(CYCLE, "KBBB"), "for station 72902"),
        ("wyoming", WYOMING, wyoming_reply(CYCLE)[:-3], "cut off"),
        ("wyoming", WYOMING, Reply(b"<html>No such page</html>", status=404), "HTTP 404"),
        ("iem", IEM_SOUNDINGS, Reply(status=404), "HTTP 404"),
    ],
    ids=lambda value: value if isinstance(value, str) and "/" not in value else "",
)
def test_a_reply_that_is_not_what_was_asked_for_is_a_failure(replay, name, path, reply, words):
    replay.on(path, reply)
    (result,) = results(replay, name, "KAAA")
    assert words in result.failure
    assert len(result.soundings) == 0


def test_wyomings_nameless_ascent_gets_the_station_and_cycle_asked_for_without_any_list(replay):
    replay.on(WYOMING, wyoming_reply(CYCLE), id="AAA", datetime="2026-03-01 12:00:00", type="TEXT:CSV")
    (result,) = results(replay, "wyoming", "AAA", catalogue=StationCatalogue())
    row = result.soundings.header.iloc[0]
    assert (row.station_id, row.valid_time, row.release_time) == ("KAAA", CYCLE, datetime(2026, 3, 1, 11, 5))


def test_igra_keeps_only_the_cycle_and_remembers_which_year_the_recent_files_begin(replay):
    for wmo in ("72901", "72902"):
        reply = igra_zip(wmo, CYCLE - HALF_DAY, CYCLE, CYCLE + HALF_DAY)
        replay.on(f"/igra/data/data-y2d/USM000{wmo}-data-beg2025.txt.zip", reply)
    found = results(replay, "igra")
    assert [list(result.soundings.header.valid_time) for result in found] == [[CYCLE], [CYCLE]]
    assert files_asked(replay) == [
        "data-y2d/USM00072901-data-beg2026.txt.zip",
        "data-y2d/USM00072901-data-beg2025.txt.zip",
        "data-y2d/USM00072902-data-beg2025.txt.zip",
    ]


def test_igra_falls_back_on_the_whole_record_only_where_there_is_no_recent_file(replay):
    replay.on("/igra/data/data-por/USM00072901-data.txt.zip", igra_zip("72901", CYCLE))
    replay.on("/igra/data/data-y2d/USM00072902-data-beg2026.txt.zip", igra_zip("72902", CYCLE - HALF_DAY))
    assert [(len(d.soundings), d.failure) for d in results(replay, "igra")] == [(1, ""), (0, "")]
    assert "data-por/USM00072902-data.txt.zip" not in files_asked(replay)


def test_an_old_cycle_comes_from_the_whole_records_of_closed_stations_too(replay):
    results(replay, "igra", cycle=datetime(1985, 1, 1))
    assert files_asked(replay) == [f"data-por/USM0007290{n}-data.txt.zip" for n in (1, 2, 3)]


def test_an_old_cycle_asks_for_no_station_that_opened_later(replay):
    listed = igra_list().replace(b" 1950 ", b" 1986 ", 1).replace(b" 1950 ", b" 1985 ", 1)
    results(replay, "igra", cycle=datetime(1985, 12, 31), catalogue=StationCatalogue(read_station_list(listed, "igra")))
    assert files_asked(replay) == [f"data-por/USM0007290{n}-data.txt.zip" for n in (2, 3)]


def test_a_provider_that_refuses_every_station_is_soon_left_alone(replay):
    replay.on(WYOMING, Reply(status=403))
    found = results(replay, "wyoming", *map(str, range(72901, 72921)))
    assert (len(found), len(replay.log)) == (20, 5)
    assert all(result.failure for result in found)


@pytest.mark.parametrize("file", ["raob_empty_profile.json", "raob_empty_profiles.json", "raob_zero_bytes.json"])
def test_each_of_iems_ways_to_say_no_data_is_no_failure(shared, replay, file):
    replay.on(IEM_SOUNDINGS, shared / "recordings/iem" / file)
    (result,) = results(replay, "iem", "BOI", cycle=datetime(2010, 12, 9))
    assert (len(result.soundings), result.failure) == (0, "")
