"""`run`, `serve` and `stations` over real HTTP, on invented replies."""

from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
import pytest

from sondecast.db import Database
from sondecast.db.queries import read_view
from sondecast.service.pipeline import fetch
from support.cli import sondecast
from support.made_up import iem_reply, igra_list, igra_zip, wyoming_reply
from support.replay import ERROR_PAGE, IEM_LIST, IEM_SOUNDINGS, IGRA_LIST, WYOMING, Reply

CYCLE = datetime(2020, 3, 1, 12, tzinfo=UTC)
GOOD = iem_reply(CYCLE, "KAAA", "KBBB")


def run(*arguments):
    return sondecast("run", "--cycle", "2020-03-01T12Z", *arguments)


def view(name):
    with Database.open("sondecast.db") as database:
        return read_view(database, name)


def test_a_run_stores_under_wmo_numbers_writes_products_and_keeps_the_lists(replay):
    replay.on(IEM_SOUNDINGS, GOOD)
    for _ in range(2):
        result = run()
        assert (result.code, result.out.splitlines()[0]) == (0, "iem 2020-03-01T12Z: complete, 2 stored, 0 rejected")
    assert view("soundings")[["station_id", "source"]].values.tolist() == [["72901", "iem"], ["72902", "iem"]]
    assert view("runs")[["status", "stored"]].values.tolist() == [["complete", 2]] * 2
    assert {".csv", ".txt"} <= {path.suffix for path in Path("products").glob("latest.*")}
    assert len(replay.requests(IEM_LIST)) == len(replay.requests(IGRA_LIST)) == 1


def test_bad_replies_each_end_in_a_clear_message_and_leave_nothing_half_written(replay):
    cases = [
        (Reply(b'{"profiles": []}'), "no_data", "no data"),
        (Reply(), "no_data", "no data"),
        (Reply(status=503), "failed", "HTTP 503"),
        (Reply(ERROR_PAGE), "failed", "HTML page"),
        (Reply(GOOD, fault="cut"), "failed", "cut off"),
        (Reply(GOOD[:-100]), "failed", "unreadable"),
    ]
    for reply, status, words in cases:
        replay.on(IEM_SOUNDINGS, reply)
        result = run()
        assert result.code == 1
        assert words in result.err.splitlines()[-1]
        last = view("runs").iloc[-1]
        assert last["status"] == status
        assert words in last["message"]
    assert view("soundings").empty
    assert pd.read_csv("products/latest.csv").empty
    replay.on(IEM_SOUNDINGS, GOOD)
    assert run().code == 0
    stored = view("layers")
    replay.on(IEM_SOUNDINGS, Reply(GOOD, fault="cut"))
    assert run().code == 1
    assert len(stored) > 0
    assert view("layers").equals(stored)


def test_a_refusing_source_is_asked_once_and_the_others_finish(replay):
    replay.on(IEM_SOUNDINGS, Reply(status=403))
    replay.on(WYOMING, wyoming_reply(CYCLE), id="72901")
    result = run("--source", "iem", "--source", "wyoming", "--station", "KAAA")
    assert (result.code, len(replay.requests(IEM_SOUNDINGS))) == (1, 1)
    assert "403" in result.err
    assert dict(view("runs")[["source", "status"]].values) == {"iem": "failed", "wyoming": "complete"}
    assert list(view("soundings")["station_id"]) == ["72901"]


def test_a_failing_or_silent_station_stops_no_other_and_is_named(replay):
    replay.on("/igra/data/data-por/USM00072901-data.txt.zip", igra_zip("72901", CYCLE)[:-40])
    replay.on("/igra/data/data-por/USM00072903-data.txt.zip", igra_zip("72903", CYCLE))
    result = run("--source", "igra", "--station", "AAA,72902", "--station", "KCCC")
    (row,) = view("runs").to_dict("records")
    assert (result.code, row["status"], row["stored"]) == (0, "partial", 1)
    assert "72901: unreadable" in row["message"]
    assert "no data for 72902" in row["message"]
    assert list(view("rejects")["station_id"]) == ["72901"]


def test_the_stored_list_spares_an_old_cycle_the_stations_that_opened_later(replay):
    replay.on(IGRA_LIST, igra_list().replace(b" 1950 ", b" 2021 ", 2))
    assert sondecast("stations", "--refresh").code == 0
    run("--source", "igra")
    assert [seen.path for seen in replay.requests("/igra/data")] == ["/igra/data/data-por/USM00072903-data.txt.zip"]


def test_a_missing_station_list_is_a_warning_after_four_quick_tries(replay):
    replay.on(IEM_LIST, Reply(status=503))
    replay.on(IGRA_LIST, ERROR_PAGE)
    replay.on(IEM_SOUNDINGS, iem_reply(CYCLE, "KAAA"), station="KAAA")
    result = run("--station", "AAA")
    assert (result.code, result.err.count("warning"), len(replay.log)) == (0, 2, 1 + 2 * 4)
    assert list(view("soundings")["station_id"]) == ["KAAA"]
    assert "no station list has any" in run("--source", "igra").err
    replay.on(IEM_SOUNDINGS, GOOD)
    assert "failed: 72902: it cannot be found without iem's station list" in run("--station", "72902").err


@pytest.mark.parametrize(
    ("arguments", "order"), [((), [IEM_SOUNDINGS, IEM_LIST]), (("--station", "72901"), [IEM_LIST, IEM_SOUNDINGS])]
)
def test_soundings_wait_behind_iems_list_only_when_they_need_it(replay, monkeypatch, arguments, order):
    monkeypatch.setenv("SONDECAST_SOURCES__IEM__MIN_INTERVAL_S", "0.2")
    monkeypatch.setattr(fetch, "LONG_WAIT_S", 0.1)
    replay.on(IEM_SOUNDINGS, iem_reply(CYCLE, "KAAA"))
    assert run(*arguments).code == 0
    assert [seen.path for seen in replay.requests("/iem")] == order
    assert "72901" in Path("products/latest.csv").read_text()


def test_old_lists_are_fetched_again_and_each_source_runs_its_latest_due_cycle(replay, monkeypatch):
    assert sondecast("stations", "--refresh").code == 0
    monkeypatch.setattr(fetch, "utc_now", lambda: datetime(2200, 1, 10, 13, tzinfo=UTC))
    sondecast("run", "--source", "iem,igra")
    assert len(replay.requests(IGRA_LIST)) == 2
    cycles = {row.source: f"{row.cycle:%d %H}" for row in view("runs").itertuples()}
    assert cycles == {"iem": "10 00", "igra": "08 12"}


@pytest.mark.parametrize(
    "arguments",
    [
        ("--source", "noaa"),
        ("--source", "wyoming"),
        ("--source", "gfs"),
        ("--source", "bufkit"),
        ("--source", "open-meteo"),
        ("--source", "gfs", "--station", "KAAA", "--cycle", "2020-03-01T05Z"),
        ("--source", "bufkit", "--station", "KAAA", "--cycle", "2020-03-01T05:30Z"),
        ("--cycle", "2020-03-01T05Z"),
        ("--station", ","),
        ("--cycle", "9999-12-31T18Z"),
    ],
)
def test_a_wrong_call_asks_nobody(replay, arguments):
    assert (sondecast("run", *arguments).code, replay.log) == (2, [])


def test_stations_are_imported_downloaded_and_found_by_any_id_or_name(replay):
    Path("own.csv").write_text("id,name,lat,lon\nKAAA,Our field,35.5,-97.5\n")
    assert sondecast("stations", "--import", "own.csv", "--refresh").code == 0
    assert list(sondecast("stations", "--format", "csv").table()["station_id"]) == ["72901", "72902", "72903"]
    for query in ("aaa", "USM00072901", "our FIELD"):
        rows = sondecast("stations", query, "--format", "csv").table()
        assert rows[["station_id", "latitude"]].values.tolist() == [["72901", 35.5]]
    assert sondecast("stations", "nowhere").code == 1
    missing = sondecast("stations", "--import", "absent.csv")
    assert (missing.code, "absent.csv" in missing.err) == (1, True)
