"""`run` over real HTTP, on the providers' recorded replies."""

from datetime import UTC, datetime

import numpy as np
import pytest

from sondecast.db import Database
from sondecast.db.queries import read_view
from support.cli import sondecast
from support.replay import IEM_LIST, IEM_SOUNDINGS, IGRA_LIST, WYOMING, Replay, Reply
from support.stress import mostly_on

NORMAN_CYCLE = "1999-05-04T00Z"


@pytest.fixture
def recordings(shared):
    return shared / "recordings"


@pytest.fixture
def replay(monkeypatch, recordings):
    with Replay() as server:
        server.point_providers_here(monkeypatch)
        server.on(IEM_LIST, recordings / "iem/derived_raob_stations_20260612.csv")
        server.on(IEM_SOUNDINGS, recordings / "iem/raob_all_1999050400.json", ts="199905040000")
        server.on(IEM_SOUNDINGS, recordings / "iem/raob_OUN_1999050400.json", ts="199905040000", station="KOUN")
        server.on(WYOMING, recordings / "wyoming/csv_OUN_1999050400.csv", id="72357", datetime="1999-05-04 00:00:00")
        yield server


def view(name, db="sondecast.db", **filters):
    with Database.open(db) as database:
        return read_view(database, name, **filters)


@pytest.mark.parametrize("order", [("iem", "wyoming"), ("wyoming", "iem")])
@mostly_on("sqlite")
def test_norman_has_one_row_and_the_same_wind_from_knots_and_metres_a_second(replay, db_url, order):
    for source in order:
        result = sondecast("run", "--cycle", NORMAN_CYCLE, "--source", source, "--station", "72357", "--db", db_url)
        assert result.code == 0, result.err
        layers = view("layers", db_url)
        at_500 = layers[np.isclose(layers["pressure_hpa"], 500)]
        assert list(at_500["wind_speed_m_s"]) == [pytest.approx(18.5, abs=0.1)]
        soundings = view("soundings", db_url)[["station_id", "valid_time"]]
        assert soundings.values.tolist() == [["72357", datetime(1999, 5, 4, tzinfo=UTC)]]
    assert list(view("runs", db_url)["status"]) == ["complete", "complete"]


def test_unlisted_stations_are_stored_and_a_loss_of_coverage_is_reported(replay, recordings):
    assert sondecast("run", "--cycle", NORMAN_CYCLE).code == 0
    first = view("runs").iloc[0]
    assert (first["status"], first["stored"] + first["rejected"]) == ("complete", 117)
    assert first["stored"] >= 110
    assert "KSYA" in set(view("soundings")["station_id"])

    replay.on(IEM_SOUNDINGS, recordings / "iem/derived_raob_2024071912.json", ts="202407191200")
    result = sondecast("run", "--cycle", "2024-07-19T12Z")
    assert (result.code, view("runs").iloc[-1]["status"]) == (0, "partial")
    assert f"only 11 soundings, where recent runs had {first['stored']}" in result.err


def test_a_fuller_reply_adds_rows_without_duplicates(replay):
    sondecast("run", "--cycle", NORMAN_CYCLE, "--station", "OUN")
    assert len(view("soundings")) == 1
    sondecast("run", "--cycle", NORMAN_CYCLE, "--station", "OUN,BOI,IAD")
    assert list(view("soundings")["station_id"]) == ["72357", "72403", "72681"]


def test_normans_reply_is_not_stored_when_boise_was_asked_for(replay, recordings):
    replay.on(IEM_SOUNDINGS, recordings / "iem/raob_OUN_1999050400.json")
    replay.on(WYOMING, recordings / "wyoming/csv_OUN_1999050400.csv")
    assert sondecast("run", "--cycle", NORMAN_CYCLE, "--source", "iem,wyoming", "--station", "KBOI").code == 1
    assert list(view("runs")["status"]) == ["failed", "failed"]
    assert view("soundings").empty


def test_wyomings_403_is_a_failure_and_its_404_is_no_data(replay, recordings):
    replay.on(WYOMING, Reply(status=403), Reply((recordings / "wyoming/no_data_404.txt").read_bytes(), status=404))
    for _ in range(2):
        assert sondecast("run", "--cycle", NORMAN_CYCLE, "--source", "wyoming", "--station", "BOI").code == 1
    assert list(view("runs")["status"]) == ["failed", "no_data"]


def test_wyomings_missing_position_is_not_stored_as_a_place(replay, recordings):
    replay.on(WYOMING, recordings / "wyoming/csv_82244_2012010100.csv")
    assert sondecast("run", "--cycle", "2012-01-01T00Z", "--source", "wyoming", "--station", "82244").code == 0
    row = view("soundings").iloc[0]
    assert row["station_id"] == "82244"
    assert np.isnan([row["latitude"], row["longitude"]]).all()
    assert row["elevation_m"] != 0


def test_an_empty_reply_is_not_taken_as_done_and_the_next_is_stored(replay, recordings):
    replay.on(IEM_SOUNDINGS, recordings / "iem/raob_zero_bytes.json", recordings / "iem/raob_OUN_1999050400.json")
    assert [sondecast("run", "--cycle", NORMAN_CYCLE, "--station", "OUN").code for _ in range(2)] == [1, 0]
    assert view("runs")[["status", "stored"]].values.tolist() == [["no_data", 0], ["complete", 1]]


def test_igra_gives_one_cycle_of_a_stations_record(replay, recordings):
    replay.on(IGRA_LIST, recordings / "igra/igra2-station-list.txt")
    replay.on("/igra/data/data-por/USM00070026-data.txt.zip", recordings / "igra/USM00070026-data.txt.zip")
    result = sondecast("run", "--cycle", "2010-06-01T12Z", "--source", "igra", "--station", "70026")
    assert result.code == 0, result.err
    soundings = view("soundings")[["station_id", "valid_time", "source"]]
    assert soundings.values.tolist() == [["70026", datetime(2010, 6, 1, 12, tzinfo=UTC), "igra"]]
    assert view("rejects").empty
