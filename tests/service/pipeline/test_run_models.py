"""`run` with BUFKIT and Open-Meteo, over real HTTP."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from sondecast.db import Database
from sondecast.db.queries import read_view
from sondecast.service.pipeline import fetch
from support.cli import sondecast
from support.open_meteo import RUN, encoded, forecast, meta
from support.replay import OPEN_METEO, Reply

HRRR = "/bufkit/2021/03/11/bufkit/13/hrrr/hrrr_kdsm.buf"
META = "/open_meteo/data/ncep_gfs025/static/meta.json"


@pytest.fixture
def files(shared):
    return shared / "recordings/bufkit"


def view(name):
    with Database.open("sondecast.db") as database:
        return read_view(database, name)


def bufkit(cycle, station="KDSM"):
    return sondecast("run", "--source", "bufkit", "--cycle", cycle, "--station", station)


def open_meteo(*arguments, latitude=35.0, longitude=-97.0, settings=""):
    site = f"[sites]\nfield = {{ latitude = {latitude}, longitude = {longitude} }}\n"
    Path("sondecast.toml").write_text(f"{site}[sources.open_meteo]\n{settings}")
    return sondecast("run", "--source", "open-meteo", *arguments)


def test_an_hourly_run_stores_each_lead_and_writes_each_cycle_that_they_reach(replay, files):
    replay.on(HRRR, files / "hrrr_kdsm.buf")
    result = bufkit("2021-03-11T13Z")
    assert "partial, 19 stored, 0 rejected: no data for rap at KDSM" in result.err
    soundings = view("soundings")
    assert list(soundings["lead_h"]) == list(range(19))
    run = datetime(2021, 3, 11, 13, tzinfo=UTC)
    assert set(map(tuple, soundings[["station_id", "model", "run_time"]].values)) == {("72546", "hrrr", run)}
    cycles = sorted(path.stem[-6:] for path in Path("products").glob("guidance-2*Z.csv"))
    assert cycles == ["11T12Z", "11T18Z", "12T00Z", "12T06Z"]


def test_the_archive_is_asked_in_its_own_layout_and_nothing_there_is_no_data(replay, monkeypatch):
    monkeypatch.setenv("SONDECAST_SOURCES__BUFKIT__MODELS", "hrrr,rap,nam,gfs")
    result = bufkit("2021-03-11T18Z", "AAA")
    asked = [seen.path.removeprefix("/bufkit/2021/03/11/bufkit/18/") for seen in replay.requests("/bufkit")]
    files = ["hrrr/hrrr", "rap/rap", "nam/namm", "gfs/gfs3"]
    assert sorted(asked) == sorted(f"{file}_{site}.buf" for file in files for site in ("kaaa", "aaa"))
    assert (result.code, list(view("runs")["status"]), len(view("rejects"))) == (1, ["no_data"], 0)


def test_a_gfs_file_without_an_id_is_stored_as_asked_for_at_the_chosen_leads(replay, files, monkeypatch):
    monkeypatch.setenv("SONDECAST_SOURCES__BUFKIT__MODELS", "GFS")
    monkeypatch.setenv("SONDECAST_SOURCES__BUFKIT__LEADS_H", "6,12")
    replay.on("/bufkit/2021/03/11/bufkit/00/gfs/gfs3_kdsm.buf", files / "gfs3_kdsm.buf")
    assert "complete" in bufkit("2021-03-11T00Z").out
    stored = view("soundings")[["station_id", "model", "lead_h"]].values.tolist()
    assert stored == [["KDSM", "gfs", 6], ["KDSM", "gfs", 12]]
    assert bufkit("2021-03-11T01Z").code == 2


@pytest.mark.parametrize(
    ("hour", "name", "station", "file", "words"),
    [
        ("14", "hrrr/hrrr_kdsm", "KDSM", "hrrr_kdsm.buf", "for the run of 2021-03-11T13:00Z"),
        ("13", "hrrr/hrrr_koma", "KOMA", "hrrr_kdsm.buf", "for station KDSM"),
        ("00", "gfs/gfs3_kaaa", "72901", "gfs3_kdsm.buf", "km away"),
    ],
)
def test_a_file_of_another_run_or_site_is_not_stored(replay, files, hour, name, station, file, words):
    replay.on(f"/bufkit/2021/03/11/bufkit/{hour}/{name}.buf", files / file)
    result = bufkit(f"2021-03-11T{hour}Z", station)
    assert (result.code, words in result.err, len(view("soundings"))) == (1, True, 0)


def test_a_file_cut_off_between_hours_is_asked_for_again(replay, files, monkeypatch):
    monkeypatch.setenv("SONDECAST_SOURCES__BUFKIT__LEADS_H", "18")
    whole = (files / "hrrr_kdsm.buf").read_bytes()
    replay.on(HRRR, whole[: whole.rindex(b"STID")], whole)
    assert "cut off" in bufkit("2021-03-11T13Z").err
    assert list(view("soundings")["lead_h"]) == [18]


def test_a_damaged_hour_is_reported_and_the_other_sixty_are_stored(replay, files, monkeypatch):
    monkeypatch.setenv("SONDECAST_SOURCES__BUFKIT__MODELS", "nam4km")
    replay.on("/bufkit/2023/11/08/bufkit/12/nam4km/nam4km_klga.buf", files / "nam4km_klga_damaged.buf")
    assert "60 stored, 1 rejected" in bufkit("2023-11-08T12Z", "KLGA").out
    assert list(view("rejects")["valid_time"]) == [datetime(2023, 11, 10, 10, tzinfo=UTC)]


def test_profiles_after_the_surface_table_spoil_no_hour(replay, files):
    replay.on("/bufkit/2020/12/30/bufkit/18/hrrr/hrrr_klax.buf", files / "hrrr_klax_damaged.buf")
    assert bufkit("2020-12-30T18Z", "KLAX").code == 0
    assert list(view("soundings")["lead_h"]) == list(range(30 + 19))  # before the table, and after it


@pytest.mark.parametrize(
    ("file", "cycle", "latitude", "longitude", "count"),
    [
        ("denver_20241104.json", "2024-11-04T00Z", 39.74, -104.99, 24),
        ("sandiego_20250102_nulls.json", "2025-01-02T12Z", 32.83, -117.15, 23),
    ],
)
def test_recorded_replies_are_stored_with_the_run_said_to_be_assumed(
    replay, shared, file, cycle, latitude, longitude, count
):
    replay.on(OPEN_METEO, shared / "recordings/open-meteo" / file)
    result = open_meteo("--cycle", cycle, latitude=latitude, longitude=longitude)
    assert f"complete, {count} stored" in result.out
    assert f"assumed to be {cycle}" in view("runs")["message"][0]
    assert view("layers")["bottom_m"].min() >= view("soundings")["elevation_m"].max()
    assert replay.log == replay.requests("/open_meteo")


@pytest.mark.parametrize(
    ("model", "folder", "sign"), [("gfs_global", "ncep_gfs025", 1), ("icon_global", "dwd_icon", -1)]
)
def test_the_model_is_pinned_and_its_heat_flux_turned_upward(replay, model, folder, sign):
    replay.on(f"/open_meteo/data/{folder}/static/meta.json", meta())
    replay.on(OPEN_METEO, encoded(forecast(3)), models=model, start_hour="2026-03-01T13:00", latitude="35.0")
    result = open_meteo("--cycle", "2026-03-01T12Z", settings=f'models = ["{model}"]\nleads_h = [1]')
    assert result.out.splitlines()[0].endswith("complete, 1 stored, 0 rejected")
    (row,) = view("boundary_layer").to_dict("records")
    assert (row["station_id"], row["model"], row["lead_h"], row["zi_m"]) == ("FIELD", model, 1, 850)
    assert row["sensible_heat_w_m2"] == pytest.approx(sign * 140, rel=0.02)


def test_the_run_is_the_one_being_served_unless_another_was_named(replay, monkeypatch):
    replay.on(META, meta())
    replay.on(OPEN_METEO, encoded(forecast()))
    named = open_meteo("--cycle", "2026-03-01T00Z")
    assert (named.code, replay.requests(OPEN_METEO)) == (1, [])
    assert "only the latest run of gfs_global, which is 2026-03-01T12Z" in named.err
    monkeypatch.setattr(fetch, "utc_now", lambda: RUN + timedelta(hours=5))
    assert open_meteo().code == 0
    assert set(view("soundings")["run_time"]) == {RUN}


@pytest.mark.parametrize(
    ("reply", "cycle", "words"),
    [
        (encoded(forecast(latitude=45.0)), "2026-03-01T12Z", "1112 km away"),
        (encoded(forecast()), "2026-03-02T12Z", "for other hours"),
        (Reply(b'{"error":true,"reason":"Bad hour"}', status=400), "2026-03-01T12Z", "Bad hour"),
    ],
    ids=["place", "time", "refusal"],
)
def test_a_reply_that_is_not_what_was_asked_for_is_a_failure(replay, reply, cycle, words):
    replay.on(OPEN_METEO, reply)
    result = open_meteo("--cycle", cycle)
    assert (result.code, words in result.err, len(view("soundings"))) == (1, True, 0)


def test_a_station_with_no_position_is_named_and_the_others_are_fetched(replay):
    replay.on(OPEN_METEO, encoded(forecast()))
    result = open_meteo("--cycle", "2026-03-01T12Z", "--station", "field,KZZZ")
    assert "partial, 2 stored, 0 rejected: KZZZ: its position is not known" in result.err
