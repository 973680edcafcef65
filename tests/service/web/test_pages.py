import re
from datetime import UTC, datetime, timedelta
from html import unescape

import numpy as np
import pytest
from fastapi.testclient import TestClient

from sondecast.models.soundings import Soundings
from sondecast.service.monitoring.fetching import Heartbeat
from sondecast.service.settings import Settings
from sondecast.service.web.app import create_app
from sondecast.service.web.pages import station
from sondecast.service.web.pages.status import in_words
from support.history import latest_main_cycle
from support.stored import STERLING, ascent, execute, opened, together

ODD = "../x<script>'\"$x^$"


def wind_only():
    levels = {"height_m": np.linspace(100, 14000, 60), "u_m_s": np.linspace(5, 30, 60), "v_m_s": np.zeros(60)}
    return Soundings.build([60], levels, station_id="PILOT", valid_time="2016-01-01T12", source="csv", **STERLING)


def client_of(database):
    return TestClient(create_app(database, Settings()))


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with opened(tmp_path_factory.mktemp("pages") / "test.db") as (database, pipeline):
        pipeline.ingest(
            together(
                ascent(time="2015-12-30T12", **STERLING),
                ascent(**STERLING),
                ascent("CALM", wind=0.2, latitude=50, longitude=10),
                ascent("SPARSE", wind=0.2, levels=8, latitude=-20, longitude=-175),
                ascent("MODEL", model="gfs", run_time="2016-01-01T00", **STERLING),
                ascent(ODD, station_name="<script>alert(1)</script>"),
                wind_only(),
            )
        )
        execute(database, "UPDATE sc_cat_guidance SET confidence = 1 WHERE coarse")  # SPARSE gets low confidence.
        yield client_of(database)


def text(html):
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", html)).split())


def rows(reply):
    body = reply.text.partition("<tbody>")[2].partition("</tbody>")[0]
    return {text(row).split()[0]: text(row) for row in re.findall("(?s)<tr(?![^>]* hidden)[^>]*>(.*?)</tr>", body)}


def pins(reply):
    found = re.findall(r'<tr data-symbol="([\w-]+)"[^>]*>\s*<td><a [^>]*>(\w+)<', reply.text)
    return {station_id: symbol for symbol, station_id in found}


def test_each_kind_of_doubt_has_its_own_symbol_and_none_is_that_of_smooth(client):
    found = pins(client.get("/?base=200&top=300"))
    assert found.items() >= {"CALM": "nil", "SPARSE": "nil-low"}.items()
    assert found["PILOT"] not in ("nil", "light")
    assert found["72403"] in ("moderate", "severe")
    assert set(pins(client.get("/?base=550&top=600")).values()) == {"no-data"}
    shapes = re.findall(r'<(?:path|circle) id="[\w-]+" class="[\w-]+" (.*?)/>', client.get("/").text)
    assert len(set(shapes)) == 8


def test_the_band_decides_the_verdict(client):
    # The wind jumps between 8000 and 8500 m, which is FL262 to FL279.
    assert re.search(r"(MOD|SEV) 0\.\d\d shear FL270 ", rows(client.get("/"))["72403"])
    assert " NIL 0.0" in rows(client.get("/?base=100&top=200"))["72403"]


def test_a_station_with_no_verdict_is_last_in_either_order(client):
    down, up = (list(rows(client.get(f"/?top=300&order={order}"))) for order in ("down", "up"))
    assert (down[3], up[0]) == ("CALM", "CALM")
    assert set(down[-2:]) == set(up[-2:]) == {"SPARSE", "PILOT"}


def test_a_region_reaches_across_the_date_line(client):
    assert list(rows(client.get("/?region=pacific"))) == ["SPARSE"]


def test_odd_ids_and_names_stay_text_and_their_links_work(client):
    overview = client.get("/", params={"find": "<script>"})
    assert "1 with no position" in text(overview.text)
    station = client.get(unescape(re.search(r'<td><a href="(.*?)"', overview.text)[1]))
    history = client.get(unescape(re.search(r'href="(history.*?)"', station.text)[1]))
    for reply in (overview, station, history):
        assert reply.status_code == 200
        assert "<script>" not in reply.text
        assert f"{ODD} <script>alert(1)</script>" in text(reply.text)
        assert "default-src 'none'" in reply.headers["content-security-policy"]
    assert "no position" in text(station.text)


def test_a_model_sounding_names_its_run_and_a_wind_only_one_is_never_smooth(client):
    assert "gfs forecast, run 01 Jan 00Z +12 h (igra)" in text(client.get("/station?id=MODEL").text)
    verdicts = " ".join(rows(client.get("/station?id=PILOT")).values())
    assert "no data" in verdicts
    assert not re.search(r"(NIL|LGT)(?!\?)", verdicts)


def test_an_airport_leads_to_the_nearest_sounding_and_says_so(client):
    for path in ("/station?id=KDCA", "/history?id=KDCA"):
        assert re.search(r"nearest sounding .*KDCA.* 2\d NM", text(client.get(path).text))


def test_pages_and_api_agree_and_results_of_the_first_release_have_low_confidence(sqlite_url):
    with opened(sqlite_url) as (database, pipeline):
        pipeline.ingest(together(ascent(time="2016-01-01T00", **STERLING), ascent(**STERLING)))
        execute(
            database,
            "UPDATE sc_cat_guidance SET cause = NULL, confidence = NULL, edr_shear = NULL, edr_mountain_wave = NULL",
            "UPDATE sc_soundings SET place = NULL, analysis_version = '1-' || sounding_id",
        )
        client = client_of(database)
        page = text(client.get("/station?id=72403").text)
        levels = client.get("/api/v1/guidance?confidence=low").json()["items"]
        assert len(levels) > 30
        assert all(row["headline"].endswith("?") for row in levels)
        assert all(f"FL{row['flight_level']:03d} {row['headline']} " in page for row in levels if row["flight_level"])
        assert "72403 near " in page
        assert client.get("/api/v1/briefing").json()["items"][0]["change"]["trend"] == "unknown"
        assert "not all analysed alike" in client.get("/history?id=72403").text


def test_history_leaves_a_hole_where_launches_were_missed(client):
    # Four days to 18Z; each sounding reaches six hours to either side.
    strips = re.findall(r'<svg x="([\d.]+)%" width="([\d.]+)%"', client.get("/history?id=72403&days=4").text)
    assert strips == [("37.5", "12.5"), ("87.5", "12.5")]


@pytest.mark.parametrize("path", ["/?", "/history?id=72403&"])
def test_a_time_without_soundings_says_so(client, path):
    assert "does not mean that the air" in client.get(f"{path}cycle=2001-01-01T00Z").text


@pytest.mark.parametrize(
    ("path", "status"),
    [
        *((f"/?{query}", 400) for query in ("cycle=soon", "cycle=0001-01-01", "cycle=9999-12-31T23Z", "base=-1")),
        *((f"/?{query}", 400) for query in ("time=soon", "region=moon", "sort=<script>", "order=x", "top=1e99")),
        ("/station", 400),
        ("/station?id=%00", 404),
        ("/station?id=", 404),
        ("/station?id=72403&cycle=2001-01-01", 404),
        ("/history?id=72403&days=0", 400),
        ("/history?id=<script>", 404),
        ("/figure?name=x&id=72403&cycle=2016-01-01T12Z&sounding=1", 404),
        (f"/figure?name=edr&id=72403&cycle=2016-01-01T12Z&sounding={10**30}", 404),
    ],
)
def test_a_bad_request_gets_a_page_that_says_so(client, path, status):
    reply = client.get(path)
    assert (reply.status_code, reply.headers["content-type"]) == (status, "text/html; charset=utf-8")
    assert "<script>" not in reply.text


def test_pages_follow_the_database_from_empty_to_stale_to_fresh_to_down(db_url):
    with opened(db_url) as (database, pipeline):
        client = client_of(database)
        assert "No data yet" in client.get("/").text
        assert "Not fetching" in client.get("/status").text
        cycle = latest_main_cycle().replace(tzinfo=None)
        old = cycle - timedelta(days=5)
        pipeline.ingest([ascent(time=old, **STERLING)])
        for path in ("/", "/station?id=72403", "/history?id=72403"):
            assert "Stale: 5 days old.</strong> Nothing is fetching newer data" in client.get(path).text
        Heartbeat(database, Settings()).beat(datetime.now(UTC))
        assert "Stale: 5 days old.</strong> Newer data is overdue" in client.get("/").text
        pipeline.ingest([ascent(time=cycle, **STERLING)])
        assert 'class="alert"' not in client.get("/").text
        assert "Past cycle: 5 days old" in client.get("/", params={"cycle": old.isoformat()}).text
        execute(database, "ALTER TABLE sc_soundings RENAME COLUMN cycle TO away")
        assert (reply := client.get("/")).status_code == 503
        assert "Try again later" in text(reply.text)


def test_a_forecast_for_now_from_an_old_run_is_stale(sqlite_url):
    now = datetime.now(UTC).replace(tzinfo=None, minute=0, second=0, microsecond=0)
    with opened(sqlite_url) as (database, pipeline):
        pipeline.ingest([ascent(time=now, model="gfs", run_time=now - timedelta(days=3), **STERLING)])
        assert "Stale: this model run is 3 days old" in client_of(database).get("/station?id=72403").text


@pytest.mark.parametrize(("hours", "words"), [(-9, "dated in the future"), (47.9, "47 h old"), (9e4, "10 years old")])
def test_ages_in_words(hours, words):
    assert in_words(timedelta(hours=hours)) == words


def test_a_figure_is_drawn_once_and_again_when_its_sounding_is_replaced(sqlite_url, monkeypatch):
    drawn = []
    monkeypatch.setattr(station, "png", lambda name, one: drawn.append(one.layers["wind_speed_m_s"].max()) or b"png")
    with opened(sqlite_url) as (database, pipeline):
        client = client_of(database)

        def figure(**headers):
            address = re.search(r'src="(figure.*?)"', client.get("/station?id=72403").text)[1]
            return client.get(unescape(address), headers=headers)

        pipeline.ingest([ascent()])
        held = {"If-None-Match": figure().headers["etag"]}
        assert (figure().status_code, figure(**held).status_code) == (200, 304)
        pipeline.ingest([ascent(wind=0.5)])
        assert figure(**held).status_code == 200
    assert drawn == pytest.approx([42, 21])


def test_a_browser_may_keep_the_style_sheet_for_a_year(client):
    reply = client.get(re.search(r'href="(static/pages.css\?v=\w+)"', client.get("/").text)[1])
    assert reply.headers["content-type"].startswith("text/css")
    assert reply.headers["cache-control"] == "max-age=31536000"
    assert client.get("/static/..%2Fapp.py").status_code == 404
