"""The page `/route`. A degree of a great circle is 60 NM, so at 600 kt it takes six minutes."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pytest

from support.api import client_of
from support.browser import PHONE
from support.cli import sondecast
from support.fields import WORLD, projected, store_run
from support.stored import ascent, opened, together

NORTHWARD = {"from": "30,-96", "to": "50,-96", "depart": "2026-01-25T12Z", "speed_kt": "600"}
ATLANTIC = "/route?from=EGLL&to=KJFK&depart=2008-12-08T12:00"


@pytest.fixture
def database():
    with opened("sondecast.db") as (database, _):
        yield database


@pytest.fixture
def store(database):
    return lambda edr=0.05, **options: store_run(database, Path("fields"), edr, flight_levels=[300, 340], **options)


def offers(reply):
    links = re.search(r'<nav class="offers.*?</nav>', reply.text)[0]
    return [html.unescape(address) for address in re.findall(r'href="(.*?)"', links)]


def track(reply):
    return json.loads(re.search(r"data-track='(.*?)'", reply.text)[1])


def test_a_rough_patch_is_in_its_place_on_the_page_the_track_and_the_file(database, store):
    store(lambda at: 0.05 + 0.25 * (abs(at.latitude - 41.5) < 1) * (at.flight_level == 340))
    reply = client_of(database).get("/route", params=NORTHWARD | {"level": "FL340"})
    assert "FL300, NIL all the way." in reply.text
    assert "At FL340: 12 min moderate" in reply.text
    (rough,) = (line["points"] for line in track(reply)["lines"] if line["kind"] == "moderate")
    assert [rough[0][0], rough[-1][0]] == pytest.approx([40.5, 42.5], abs=0.1)
    file = sondecast("route", "30,-96", "50,-96", "--depart", "2026-01-25T12Z", "--format", "html").out
    for text in (reply.text, file):
        (bar,) = re.findall(r'air-moderate" x="(.*?)%" width="(.*?)%"', text)
        assert list(map(float, bar)) == pytest.approx([52.5, 10], abs=0.5)


def test_a_track_runs_on_across_the_date_line_and_its_gap_is_not_smooth(database, store):
    store(grid=WORLD)
    found = track(client_of(database).get("/route", params={"from": "RJTT", "to": "KSFO", "depart": "2026-01-25T12Z"}))
    assert np.all(np.diff(np.array(found["points"])[:, 1]) > 0)
    assert [line["kind"] for line in found["lines"]] == ["nil", "no-data"]


@pytest.mark.parametrize("stored", ["america", "small grid", "one sounding", "two soundings"])
def test_the_example_works_with_what_is_stored(stored):
    with opened("sondecast.db") as (database, pipeline):
        client = client_of(database)
        assert "stored yet" in client.get("/route").text
        if "sounding" in stored:
            sites = {"A": 50.0, "B": 53.0} if "two" in stored else {"A": 50.0}
            pipeline.ingest(together(*(ascent(name, latitude=north, longitude=9.0) for name, north in sites.items())))
        else:
            store_run(database, Path("fields"), **({"grid": projected(8, 9)} if "small" in stored else {}))
        (example,) = offers(client.get("/route"))
        text = client.get(example).text
    assert "Smoothest level" in text
    assert "Nothing is stored near" not in text


def test_an_unknown_place_and_a_time_with_no_data_lead_on(database, store):
    store()
    client = client_of(database)
    reply = client.get("/route", params={"from": "Denvr", "to": "KJFK", "depart": "2026-03-01T08:00", "top": "390"})
    assert reply.status_code == 404
    assert 'value="Denvr"' in reply.text
    reply = client.get(offers(reply)[0])
    assert "No data for this flight" in reply.text
    reply = client.get(offers(reply)[0])
    assert "Smoothest level in FL200-390: FL340, NIL all the way." in reply.text


def test_a_base_above_the_top_is_put_right(database, store):
    store()
    text = client_of(database).get("/route", params=NORTHWARD | {"base": "340", "top": "FL300"}).text
    assert "Smoothest level in FL300-340" in text


@pytest.mark.parametrize(
    "wrong",
    ["depart=soon", "depart=0001-01-01", "speed_kt=nan", "base=-5", "top=x", "aircraft=kite", "to=30,-96", "via=95,0"],
)
def test_a_wrong_entry_is_answered_beside_the_form(database, store, wrong):
    store()
    reply = client_of(database).get("/route", params=NORTHWARD | dict([wrong.split("=")]))
    assert reply.status_code == 400
    assert 'role="alert"' in reply.text
    assert 'name="from" value="30,-96"' in reply.text


def test_a_dispatcher_briefs_a_flight_and_chooses_a_level(visit, width):
    page = visit("/route", width)
    for name, value in {"from": "EGLL", "to": "KJFK", "depart": "2008-12-08T12:00"}.items():
        page.fill(f".route-form [name={name}]", value)
    page.click(".route-form > button")
    page.wait_for_selector(".track-map .shading canvas", state="attached")
    assert page.inner_text("#answer").startswith("Smoothest level")
    page.get_by_role("link", name="FL280").click()
    page.wait_for_url("**level=280")
    assert page.inner_text("#chosen-level").startswith("At FL280")
    assert "FL280" in page.inner_text("#track figcaption")
    assert page.input_value("[name=from]") == "EGLL"


def test_a_level_can_be_chosen_without_scripts(visit):
    page = visit(ATLANTIC, PHONE, scripts=False)
    page.get_by_role("link", name="FL280").click()
    assert page.inner_text("#chosen-level").startswith("At FL280")


def test_an_atlantic_flight_prints_on_one_page(visit):
    page = visit(ATLANTIC)
    page.wait_for_selector(".track-map .shading canvas", state="attached")
    assert [len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) for paper in ("A4", "Letter")] == [1, 1]
