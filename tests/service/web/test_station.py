"""The station page and the history page."""

import re
from html import unescape
from pathlib import Path

import numpy as np
import pytest

from sondecast.db import grids
from sondecast.models.boundary_layer.estimate import SHALLOWEST_M
from sondecast.models.boundary_layer.fluxes import STRONGEST_COOLING_W_M2
from support.api import client_of
from support.api import rows as api_rows
from support.browser import MODEL_SITE, STATION
from support.fields import store_run
from support.stored import STERLING, ascent, execute, opened, together

RUN = np.datetime64("2016-01-01T12", "s")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("station")
    hours = [
        ascent("SITE", RUN + np.timedelta64(hour, "h"), model="rap", run_time=RUN, latitude=50, longitude=10)
        for hour in range(60)
    ]
    with opened(folder / "test.db") as (database, pipeline):
        pipeline.ingest(
            together(
                ascent(time="2015-12-31T12", **STERLING),
                ascent(**STERLING),
                ascent("CALM", wind=0.2, latitude=50, longitude=10),
                ascent("GALE", "2016-01-01T00", wind=4, latitude=50, longitude=10),
                ascent("DAY", latitude=10, longitude=10),
                *hours,
            )
        )

        def wave(at):
            return 0.3 * (abs(at.flight_level - 320) <= 20) * (at.time.dt.hour == 18) + 0.05

        options = {"edr_shear": 0.05, "edr_mountain_wave": wave, "run": "2016-01-01T06", "leads_h": (6, 9, 12, 15)}
        store_run(database, folder / "fields", wave, **options)
        Path(grids.fields(database)["path"].iloc[-1]).write_text("damaged")
        yield client_of(database)


def text(html):
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", html)).split())


def part(reply, name):
    return re.search(rf'<(\w+)[^>]* id="{name}">(.*?)</\1>', reply.text, re.DOTALL)[2]


def table(reply, name):
    return [text(row) for row in re.split("<tr[^>]*>", part(reply, name).partition("<tbody>")[2])[1:]]


def test_the_page_opens_with_what_is_rough_why_and_how_sure(client):
    # The wind jumps between 8000 and 8500 m, which is FL262 to FL279, and the ascent ends at FL361.
    what, sure = map(text, re.findall("<p>(.*?)</p>", part(client.get("/station?id=72403"), "answer")))
    assert re.match(r"(Moderate|Severe) turbulence is indicated at FL2[678]0.*, caused by wind shear", what)
    assert re.match(r"Confidence is high there, .* no data at .*FL3[67]0-600", sure)


def test_smooth_levels_are_listed_and_a_short_history_is_named(client):
    for station in ("72403", "CALM"):
        reply = client.get(f"/station?id={station}")
        assert any(" NIL " in row for row in table(reply, "levels"))
        assert "Too little history" in reply.text


def test_the_chart_runs_from_the_ascents_into_the_fields_and_skips_a_damaged_one(client):
    rows = table(client.get("/history?id=72403"), "times")
    assert [row[:13] for row in rows] == ["31 Dec 12:00Z", "01 Jan 12:00Z", "01 Jan 15:00Z", "01 Jan 18:00Z"]
    assert "observed (igra)" in rows[1]
    assert "MOD 0.35 mountain wave" in rows[3]
    # The field ends at FL440, so the last range is not sure.
    assert rows[2].endswith("run 01 Jan 06Z +9 h (test) NIL NIL NIL NIL NIL NIL NIL?")


def test_each_column_leads_to_a_page_that_is_valid_at_its_time(client):
    links = re.findall(r'<a href="([^"]*)" tabindex="-1"><title>(.*?),', client.get("/history?id=72403").text)
    assert len(links) == 4
    for address, time in links:
        reply = client.get(unescape(address))
        assert f"Valid {time}" in text(part(reply, "origin"))
    assert "caused by mountain waves" in text(part(reply, "answer"))
    assert "gfs forecast at +12 h, not a measurement" in text(part(reply, "answer"))


def test_a_station_outside_the_grid_gets_no_forecast(client):
    assert len(table(client.get("/history?id=CALM"), "times")) == 1


@pytest.mark.parametrize("path", ["/station?id=SITE", "/history?id=SITE"])
def test_all_sixty_hours_of_a_model_site_are_on_one_page(client, path):
    leads = [re.search(r"\+(\d+) h", row)[1] for row in table(client.get(path), "times")]
    assert leads == [str(hour) for hour in range(60)]


def test_a_model_site_takes_its_hours_ahead_from_its_run(client):
    assert len(table(client.get("/station?id=SITE&time=2016-01-03T12:00"), "hours")) == 11


def test_a_time_with_no_sounding_leads_on_to_the_nearest_ones(client):
    reply = client.get("/station?id=72403&cycle=2016-01-01T00Z")
    assert reply.status_code == 404
    for side, time in (("Earlier", "2015-12-31 12:00Z"), ("Later", "2016-01-01 12:00Z")):
        address = re.search(rf'href="([^"]*)"[^>]*>{side}: {time}', reply.text)[1]
        assert f"Valid {time}" in client.get(unescape(address)).text
    assert "Nothing is valid at 2016-01-01 13:00Z" in client.get("/station?id=72403&time=2016-01-01T13:00").text


@pytest.mark.parametrize("time", ["soon", "0001-01-01", "9999-12-31T23:00"])
def test_a_time_that_cannot_be_read_is_refused(client, time):
    assert client.get(f"/station?id=72403&time={time}").status_code == 400


def test_the_boundary_layer_has_the_numbers_of_the_api(client):
    reply = client.get("/station?id=DAY")
    (scales,) = api_rows(client, "boundary-layer", station="DAY")
    assert f"Obukhov length, L {scales['obukhov_length_m']:.0f} m" in text(reply.text)
    assert f"Spread ±{scales['zi_spread_m']:.0f} m" in reply.text
    later = api_rows(client, "outlook/profiles", station="DAY", hours_ahead=2)
    row = next(row for row in later if row["z_m"] == 100)
    gusts = f"{row['sigma_w_m_s']:.2f} {row['sigma_w_low_m_s']:.2f}–{row['sigma_w_high_m_s']:.2f}"
    assert table(reply, "hours")[1].startswith("01 Jan 14:00Z")
    assert gusts in table(reply, "hours")[1]


def test_the_cap_on_cooling_is_marked_in_a_gale_at_night_and_not_by_day(client):
    assert f"Heat flux {STRONGEST_COOLING_W_M2:.0f} W/m² cap" in text(client.get("/station?id=GALE").text)
    assert not re.search(r"Heat flux \S+ W/m² cap", text(client.get("/station?id=DAY").text))


def test_the_floor_of_zi_and_the_air_above_it_are_marked(sqlite_url):
    with opened(sqlite_url) as (database, pipeline):
        pipeline.ingest([ascent(**STERLING)])
        execute(database, *(f"UPDATE sc_{name} SET zi_m = {SHALLOWEST_M}" for name in ("boundary_layer", "outlook")))
        reply = client_of(database).get("/station?id=72403")
    assert f"Depth, zi {SHALLOWEST_M:.0f} m floor" in text(reply.text)
    assert ["above zi" in row and "no data" not in row for row in table(reply, "hours")] == [True] * 12


def test_from_a_forecast_column_to_a_model_hour_in_a_browser(visit, width):
    page = visit(f"history?id={STATION}", width)
    page.locator(".timeline a").last.click()
    assert "+6 h" in page.locator("#origin").inner_text()
    levels = page.locator("#answer .nowrap")
    assert set(levels.evaluate_all("all => all.map(one => one.getClientRects().length)")) == {1}

    page.route("**/figure?*", lambda route: route.fulfill(status=204))  # Drawing is slow, and has its own tests.
    page.goto(f"station?id={MODEL_SITE}")
    page.get_by_label("Date and time").fill("2008-12-08T19:00")
    page.get_by_role("button", name="Go", exact=True).click()
    page.locator("#origin", has_text="+7 h").wait_for()
    assert page.locator("#hours tbody tr").count() == 4
