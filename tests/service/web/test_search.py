"""The search box, its suggestions, and the page of a place."""

import re
from datetime import UTC, datetime, timedelta
from html import unescape

import pytest

from support.api import client_of
from support.browser import PHONE, STATION
from support.fields import store_run
from support.stored import STERLING, ascent, opened, together


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """Sterling launched at noon and Wallops did not. It is moderate north of 40°N, over ground 2000 m high."""
    folder = tmp_path_factory.mktemp("search")
    with opened(folder / "test.db") as (database, pipeline):
        wallops = ascent("72402", "2016-01-01T00", latitude=37.93, longitude=-75.48)
        special = ascent("SPECIAL", "2016-01-01T18", latitude=50, longitude=10)
        pipeline.ingest(together(ascent(**STERLING), wallops, special))
        store_run(
            database,
            folder,
            lambda at: (0.05 + 0.25 * (at.latitude > 40)).where((at.flight_level > 60) & (at.flight_level < 440)),
            leads_h=(0, 3),
            surface_altitude=2000,
        )
        yield client_of(database)


def words(reply):
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", reply.text.partition("<main>")[2])).split())


def test_a_station_that_launched_opens_its_page_even_after_a_special_launch_elsewhere(client):
    assert client.get("/search?q=72403", follow_redirects=False).headers["location"] == "station?id=72403"


def test_a_station_with_no_launch_is_told_from_an_unknown_one_and_the_nearest_is_offered(client):
    silent, unknown = client.get("/search?q=72402"), client.get("/search?q=72499")
    assert (silent.status_code, unknown.status_code) == (200, 404)
    assert "No launch is stored for the station 72402 at 2016-01-01 12:00Z. Its last was at 2016-01-01 00:00Z" in words(
        silent
    )
    assert re.search(r"72403 \([^)]*\), 11\d NM to the NW", words(silent))
    assert "Unknown place" in words(unknown)
    assert "No launch" not in words(unknown) + words(client.get("/search?q=KIAD"))


def test_a_misspelt_city_is_corrected_and_an_impossible_position_is_explained(client):
    assert 'href="search?q=Chicago"' in client.get("/search?q=Chicgo").text
    assert "is not a position" in words(client.get("/search?q=95,10"))


@pytest.mark.parametrize("text", ["Chicago", "ORD", "kord", "42,-88", "42°N 88°W"])
def test_a_place_has_its_forecast_with_run_and_lead_and_no_gap_reads_as_smooth(client, text):
    page = words(client.get("/search", params={"q": text}))
    assert "25 Jan 15:00Z GFS 25/12Z +3 h" in page
    assert "FL440 no data no data FL420 MOD 0.30 shear MOD 0.30 shear" in page
    assert "FL060 below ground" in page
    assert "Past forecast" in page
    assert "no recent sounding is stored within 300 NM" in page


def test_a_place_outside_the_grid_has_no_data(client):
    assert "no stored model run covers this place" in words(client.get("/search?q=Sydney"))


def test_the_forecast_starts_now_and_each_time_comes_from_the_newest_run(sqlite_url, tmp_path):
    now = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    with opened(sqlite_url) as (database, _):
        store_run(database, tmp_path, 0.05, run=now - timedelta(hours=12), leads_h=(0, 12, 18))
        store_run(database, tmp_path, 0.30, run=now - timedelta(hours=6), leads_h=(6,))
        page = words(client_of(database).get("/search?q=KORD"))
    assert "FL300 MOD 0.30 shear NIL 0.05 FL280" in page
    assert "Past forecast" not in page


@pytest.mark.parametrize(("text", "keys"), [("724", ["72402", "72403"]), ("40,-100", ["40,-100"]), ("95,10", [])])
def test_suggestions_complete_ids_and_accept_positions(client, text, keys):
    assert [one["key"] for one in client.get("/suggest", params={"q": text}).json()][:2] == keys


@pytest.mark.parametrize(("text", "key"), [("san f", "KSFO"), ("heathr", "EGLL"), ("denv", "KDEN")])
def test_the_best_known_place_with_the_words_in_order_is_suggested_first(client, text, key):
    assert client.get("/suggest", params={"q": text}).json()[0]["key"] == key


def test_a_suggestion_is_chosen_by_keyboard_or_by_touch(visit, width):
    page = visit("/search", width)
    page.get_by_label("Search for a place").fill("heathr")
    option = page.get_by_role("option", name="EGLL")
    if width == PHONE:
        option.tap()
    else:
        option.wait_for()
        page.keyboard.press("ArrowDown")
        page.keyboard.press("Enter")
    page.get_by_role("heading", name="Heathrow").wait_for()
    assert page.locator("thead th").count() == 4
    assert page.locator(".entry").inner_text().startswith("06260")  # The demo has no British station.


def test_the_search_box_works_without_scripts(visit):
    page = visit("/search", scripts=False)
    page.get_by_label("Search for a place").fill(STATION)
    page.keyboard.press("Enter")
    page.wait_for_url(f"**/station?id={STATION}", wait_until="domcontentloaded")
