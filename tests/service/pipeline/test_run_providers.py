"""The habits of Open-Meteo, NOMADS and ECMWF: keys, quotas, interpolated values, throttling and moved files."""

import logging
import re
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from sondecast.db import Database
from sondecast.db.queries import read_view
from sondecast.ingest.sources.client import Client
from sondecast.ingest.sources.gfs import GfsSettings
from sondecast.ingest.sources.open_meteo import OpenMeteoSettings
from sondecast.ingest.sources.replies import Reply as Received
from sondecast.service.pipeline import fetch
from sondecast.service.settings import load
from support.cli import sondecast
from support.open_meteo import RUN, encoded, forecast
from support.replay import OPEN_METEO, Replay, Reply
from support.waits import skip_waits

KEY = "made-up-Key-0123"


def run(source, settings="", sites=1):
    places = "".join(f"site{n} = {{ latitude = 35.{n}, longitude = -97 }}\n" for n in range(sites))
    Path("sondecast.toml").write_text(f"[sites]\n{places}[sources.{source}]\n{settings}")
    return sondecast("run", "--source", source, "--cycle", RUN.isoformat())


def view(name):
    with Database.open("sondecast.db") as database:
        return read_view(database, name)


def spent(quota):
    return f'{{"error":true,"reason":"{quota} API request limit exceeded."}}'.encode()


def test_the_key_is_sent_and_is_in_no_message_log_or_file(replay, caplog):
    caplog.set_level(logging.INFO, "httpx")
    replay.on(OPEN_METEO, encoded(forecast()), Reply(f"The key {KEY} has expired".encode(), status=400))
    result = run("open_meteo", f'api_key = "{KEY}"', sites=2)
    assert [seen.query["apikey"] for seen in replay.requests(OPEN_METEO)] == [KEY, KEY]
    assert "The key *** has expired" in result.err
    assert "apikey=***" in caplog.text
    status = sondecast("status", "--format", "json")
    assert KEY not in result.out + result.err + caplog.text + status.out + repr(load())
    files = [path for path in Path().rglob("*") if path.is_file()]
    assert [path.name for path in files if KEY.encode() in bytes(path) + path.read_bytes()] == ["sondecast.toml"]


@pytest.mark.parametrize("line", [f'api_key = "{KEY} x"', f'api_key = ["{KEY}"]', f'apikey = "{KEY}"'])
def test_a_mistake_in_the_key_is_reported_without_it(replay, line):
    result = run("open_meteo", line)
    assert (result.code, "api_key" in result.err, KEY in result.err, replay.log) == (2, True, False, [])


def test_a_key_chooses_the_host_for_customers(monkeypatch):
    monkeypatch.setenv("SONDECAST_SOURCES__OPEN_METEO__API_KEY", KEY)
    monkeypatch.delenv("SONDECAST_SOURCES__OPEN_METEO__BASE_URL")  # the settings are only read
    assert load().sources["open_meteo"].base_url == "https://customer-api.open-meteo.com"


@pytest.mark.parametrize(
    ("quota", "renewed"), [("Minutely", "10:21:01"), ("Hourly", "11:01:01"), ("Daily", "00:01:01")]
)
def test_a_quota_is_renewed_when_its_period_of_the_utc_clock_begins(quota, renewed):
    now = datetime(2026, 3, 1, 10, 20, 30, tzinfo=UTC)
    pause_s = OpenMeteoSettings().pause_s(Received(429, {}, spent(quota)), now)
    assert f"{now + timedelta(seconds=pause_s):%X}" == renewed


def test_a_spent_quota_draws_no_more_requests_even_from_the_next_run(replay):
    replay.on(OPEN_METEO, Reply(spent("Daily"), status=429))
    assert "Daily API request limit" in run("open_meteo", "max_backoff_s = 0", sites=6).err
    asked = len(replay.log)
    assert "wants no request for another" in run("open_meteo", "max_backoff_s = 0", sites=6).err
    assert (len(replay.requests(OPEN_METEO)), len(replay.log)) == (1, asked)


def levels_asked(replay, model):
    replay.on(OPEN_METEO, encoded(forecast()))
    run("open_meteo", f'models = ["{model}"]')
    return {int(level) for level in re.findall(r"temperature_(\d+)hPa", replay.log[-1].query["hourly"])}


def test_gfs_is_asked_for_the_levels_of_its_own_index(replay, shared):
    index = (shared / "recordings/gfs/gfs.t00z.pgrb2.0p25.f007.idx").read_text()
    own = {int(level) for level in re.findall(r":TMP:(\d+) mb:", index)}
    assert levels_asked(replay, "gfs_global") == {level for level in own if level >= 50}


def test_icon_is_not_asked_for_the_level_that_it_lacks(replay):
    assert levels_asked(replay, "icon_global") & {1000, 975, 950} == {1000, 950}


@pytest.mark.parametrize(
    ("leads_h", "stored", "words"),
    [([], [0, 3, 6], "complete"), ([1, 3], [3], "has no hour 1"), ([1], [], "none of the hours")],
)
def test_only_every_third_hour_of_ecmwf_is_stored(replay, leads_h, stored, words):
    replay.on(OPEN_METEO, encoded(forecast(7)))
    result = run("open_meteo", f'models = ["ecmwf_ifs025"]\nleads_h = {leads_h}')
    assert (list(view("soundings")["lead_h"]), words in result.out + result.err) == (stored, True)


@pytest.mark.parametrize("source", ["gfs", "ecmwf"])
@pytest.mark.parametrize(("hours", "status"), [(7, "no_data"), (13, "failed")])
def test_a_404_is_an_error_once_the_run_is_long_overdue(replay, monkeypatch, source, hours, status):
    pytest.importorskip("eccodes")
    monkeypatch.setattr(fetch, "utc_now", lambda: RUN + timedelta(hours=hours))
    result = run(source, "leads_h = [6]")
    assert list(view("runs")["status"]) == [status]
    assert (f"sources.{source}.path" in result.err) == (status == "failed")


@pytest.mark.parametrize("has_location", [True, False])
def test_a_302_of_nomads_is_waited_out_and_not_followed(replay, monkeypatch, has_location):
    waits = skip_waits(monkeypatch)
    settings = GfsSettings(base_url=replay.url, min_interval_s=0, backoff_s=0)
    with Replay() as other, closing(Client("gfs", settings)) as client:
        replay.on("/file", Reply(status=302, headers={"Location": other.url} if has_location else {}), b"data")
        assert client.get("/file", bytes) == b"data"
        assert (other.log, len(replay.log), sum(waits)) == ([], 2, pytest.approx(60, abs=2))
