"""The home page: what it shows at each time, the shading, and the map in a browser."""

import json
import re
from datetime import UTC, datetime, timedelta
from html import unescape

import numpy as np
import pytest
import xarray as xr
from fastapi.testclient import TestClient
from scipy.ndimage import gaussian_filter

from sondecast.service.products.briefing import build_briefing
from sondecast.service.products.headline import COLOURS, LIGHT, MODERATE, NIL, SEVERE
from sondecast.service.products.overview import rankings
from sondecast.service.settings import Settings
from sondecast.service.web.app import create_app, serving
from sondecast.service.web.pages.map_layers import GROUND, NO_DATA, OUTSIDE
from sondecast.service.web.pages.map_times import timeline
from support.fields import WORLD, projected, store_run
from support.stored import STERLING, ascent, opened, together


@pytest.fixture
def store(sqlite_url):
    with opened(sqlite_url) as (database, pipeline):
        yield database, pipeline, TestClient(create_app(database, Settings()))


def text(reply):
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", reply.text)).split())


def field_addresses(reply):
    return json.loads(re.search("data-fields='(.*?)'", reply.text)[1])


def cell(client, page, latitude, longitude):
    """Return the kinds of air and of convection that the page's first field has at a place."""
    field = client.get(field_addresses(client.get(page))[0]).json()
    row, column = (
        np.abs(np.array(field[axis]) - at).argmin() for axis, at in (("latitude", latitude), ("longitude", longitude))
    )
    return divmod(ord(field["cells"][row * len(field["longitude"]) + column]) - 48, 8)[::-1]


def test_a_special_launch_is_added_to_the_main_cycle(db_url):
    with opened(db_url) as (database, pipeline):
        main = [ascent(f"S{number}", "2016-01-01T00", levels=12, **STERLING) for number in range(40)]
        pipeline.ingest(together(*main, ascent("SPECIAL", "2016-01-01T06", **STERLING)))
        page = text(TestClient(create_app(database, Settings())).get("/"))
    assert "40 observed 2016-01-01 00:00Z (igra); 1 observed 2016-01-01 06:00Z" in page
    assert "in view: 41 of 41" in page


def test_an_hourly_model_site_shows_only_the_hour_in_the_heading(store):
    database, pipeline, client = store
    run = {"model": "rap", "run_time": "2016-01-01T00", **STERLING}
    pipeline.ingest(together(ascent("SITE", "2016-01-01T00", wind=0.2, **run), ascent("SITE", "2016-01-01T01", **run)))
    assert re.findall(r'data-symbol="(\w+)', client.get("/?top=300").text) in (["nil"], ["light"])
    later = client.get("/?top=300&time=2016-01-01T01Z")
    assert re.findall(r'data-symbol="(\w+)', later.text) in (["moderate"], ["severe"])
    assert "rap model, run 2016-01-01 00:00Z +1 h" in text(later)
    assert not any(one.shown for one in rankings(build_briefing(database, datetime(2016, 1, 1, tzinfo=UTC))))


def test_six_days_on_the_page_names_the_run_and_shows_no_old_observation(store, tmp_path):
    database, pipeline, client = store
    pipeline.ingest([ascent(time="2026-01-25T12", **STERLING)])
    store_run(database, tmp_path, leads_h=(0, 6, 144))
    page = text(client.get("/?time=2026-01-31T12Z"))
    assert "Forecast: GFS run 2026-01-25 12:00Z +144 h" in page
    assert "No soundings for this time; the newest are of 2026-01-25 12:00Z" in page
    assert "+6 h, valid 2026-01-25 18:00Z" in text(client.get("/?time=2026-01-25T19Z"))
    start = datetime(2026, 1, 25, 12, tzinfo=UTC)
    assert timeline(database, None, now=start + timedelta(hours=5)).time == start + timedelta(hours=6)


def test_soundings_and_a_run_of_different_years_lead_to_each_other_and_never_mix(store, tmp_path):
    database, pipeline, client = store
    pipeline.ingest([ascent(time="2008-12-08T12", **STERLING)])
    store_run(database, tmp_path, run="2011-01-15T12")
    first = client.get("/")
    assert field_addresses(first)
    assert "72403" not in first.text
    second = client.get(unescape(re.search(r'the newest are of <a data-step href="(.*?)"', first.text)[1]))
    assert field_addresses(second) == []
    assert "72403" in second.text
    assert "the nearest is for 2011-01-15 12:00Z" in text(second)


def test_ground_gaps_convection_and_weight_each_have_their_own_cells(store, tmp_path):
    database, _, client = store
    store_run(
        database,
        tmp_path,
        lambda at: xr.where((at.flight_level == 20) & (at.latitude > 40), np.nan, 0.17),
        surface_altitude=lambda at: 2000 * (at.latitude > 50),
        edr_convective=lambda at: 0.3 * (at.longitude > -80),
    )
    assert [cell(client, "/?base=20&top=20", north, -100)[0] for north in (30, 45, 53, 70)] == [
        LIGHT,
        NO_DATA,
        GROUND,
        OUTSIDE,
    ]
    assert [cell(client, "/?base=20&top=60", north, -100)[0] for north in (30, 45)] == [LIGHT, NO_DATA]
    assert cell(client, "/?base=500&top=500", 30, -100)[0] == NO_DATA
    assert cell(client, "/", 30, -70) == (LIGHT, MODERATE)
    assert cell(client, "/?aircraft=light", 30, -100) == (MODERATE, NIL)  # Moderate begins at 0.16 for light aircraft.
    assert "worst of FL340-360" in text(client.get("/?base=350&top=350"))
    column = text(client.get("/map/column?latitude=53&longitude=-70&time=2026-01-25T12Z&base=0&top=0&aircraft=icao"))
    assert "FL040-440 LGT 0.17 shear MOD 0.30 FL020 ground" in column


def test_a_base_above_the_top_is_put_right(store):
    _, pipeline, client = store
    pipeline.ingest([ascent(**STERLING)])
    assert "Turbulence in FL100-400" in text(client.get("/?base=400&top=100"))


def test_on_a_quarter_degree_run_a_step_is_under_300_kb_and_the_page_under_500_kb(store, site, tmp_path):
    database, _, client = store
    # The EDR is log-normal in patches of about 100 km, and a third of the air is light or worse.
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(721, 1440)), 1.5)
    edr = xr.DataArray(0.075 * np.exp(0.7 * noise / noise.std()), dims=("latitude", "longitude"))
    grid = {"latitude": np.linspace(90, -90, 721), "longitude": np.arange(1440) / 4}
    store_run(database, tmp_path, edr, grid=grid, flight_levels=[340])
    field = client.get(field_addresses(client.get("/"))[0])
    assert "immutable" in field.headers["cache-control"]

    stations = TestClient(create_app(site.database, site.settings))
    page = stations.get("/")
    loaded = [*set(re.findall(r'"(static/.*?)"', page.text)), "static/basemap.js", "map/outlines", "map/cities"]
    around = sum(stations.get(address).num_bytes_downloaded for address in loaded)
    print("BYTES", field.num_bytes_downloaded, page.num_bytes_downloaded, around)
    assert field.num_bytes_downloaded + stations.get("/map/view").num_bytes_downloaded < 300_000
    assert field.num_bytes_downloaded + page.num_bytes_downloaded + around < 500_000


COLOUR_IN_THE_MIDDLE = """() => {
    const map = document.getElementById("map").getBoundingClientRect();
    const [x, y] = [map.x + map.width / 2, map.y + map.height / 2];
    for (const tile of document.querySelectorAll(".shading canvas")) {
        const box = tile.getBoundingClientRect();
        if (x < box.left || x >= box.right || y < box.top || y >= box.bottom) continue;
        const colour = tile.getContext("2d").getImageData(x - box.left, y - box.top, 1, 1).data.slice(0, 3);
        return "#" + Array.from(colour, (part) => part.toString(16).padStart(2, "0")).join("");
    }
}"""


def test_a_projected_grid_across_the_date_line_is_painted_in_place_over_a_worldwide_one(store, visit, tmp_path):
    database, _, _ = store
    store_run(database, tmp_path, 0.15, grid=WORLD, flight_levels=[340])
    store_run(
        database,
        tmp_path,
        lambda at: xr.where((at.latitude > 55) & (at.longitude < 0), 0.5, 0.01),
        grid=projected(centre=(55.0, 180.0)),
        model="regional",
        flight_levels=[340],
    )
    places = [
        (58, -177, 2, SEVERE),
        (55.6, 181, 9, SEVERE),
        (54.4, -179, 6, NIL),
        (58, 178, 4, NIL),
        (30, 180, 3, LIGHT),
    ]
    with serving(database, Settings(port=0)) as url:
        page = visit("/", url=url)
        for north, east, zoom, rank in places:
            page.goto(f"/?lat={north}&lon={east}&zoom={zoom}")
            assert page.wait_for_function(COLOUR_IN_THE_MIDDLE).json_value() == COLOURS[rank]


def test_a_visitor_steps_chooses_a_region_reads_a_column_and_goes_back(visit, width):
    page = visit("/", width)
    pages = []
    page.on("request", lambda request: request.is_navigation_request() and pages.append(request.url))
    listed = page.locator("#stations tbody tr:not([hidden])")
    page.locator(".shading canvas").first.wait_for()
    everywhere = listed.count()

    page.get_by_role("button", name="Higher").click()
    page.locator("h1", has_text="FL350").wait_for()
    page.get_by_label("Region").select_option("europe")
    assert 0 < listed.count() < everywhere
    assert listed.count() == page.locator(".sounding").count() == int(page.locator("#in-view").inner_text())
    assert sum(map(int, page.locator("[data-count]").all_inner_texts())) == listed.count()
    pin = page.locator(".sounding:not(.crowded)").first
    assert pin.bounding_box()["width"] >= (44 if width < 600 else 22)
    pin.dispatch_event("click")
    page.locator(".column", has_text="Sounding here").wait_for()

    page.get_by_role("button", name="Later").click()
    page.locator("h1", has_text="13:00Z").wait_for()
    page.go_back()
    page.locator("h1", has_text="FL350, Mon 2008-12-08 12:00Z").wait_for()
    assert pages == []

    page.reload()
    page.locator(".column", has_text="Run 2008-12-08 12:00Z +0 h").wait_for()
    assert "FL350" in page.locator("h1").inner_text()
    assert page.get_by_label("Region").input_value() == "europe"
    page.locator(".column .leaflet-popup-close-button").dispatch_event("click")
    page.locator("#map").click(position={"x": 60, "y": 200})
    page.locator(".column", has_text="GFS forecast").wait_for()


def test_without_scripts_the_form_keeps_the_levels_and_narrows_the_table(visit):
    page = visit("/?base=300&top=380", scripts=False)
    page.get_by_label("Region").select_option("united-states")
    page.locator("#choices").get_by_role("button", name="Show").click()
    page.wait_for_url("**region=united-states**")
    assert "FL300-380" in page.locator("h1").inner_text()
    table = page.locator("#stations").inner_text()
    assert "72469" in table
    assert "10868" not in table
