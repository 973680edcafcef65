"""The demo's pages in a real browser."""

import shutil

import pytest

from sondecast.db import Database
from sondecast.service.settings import Settings
from sondecast.service.web.app import serving
from support.cli import sondecast

playwright = pytest.importorskip("playwright.sync_api", reason="needs Playwright")

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
MAP_TO_EUROPE = {"x": 0.53, "y": 0.22}


@pytest.mark.skipif(not CHROMIUM, reason="needs chromium on PATH")
def test_from_the_map_to_a_station_to_its_history_on_a_desktop_and_a_phone(tmp_path):
    assert sondecast("demo", "--out", tmp_path).code == 0
    with (
        Database.open(tmp_path / "sondecast.db") as database,
        serving(database, Settings(port=0)) as url,
        playwright.sync_playwright() as driver,
        driver.chromium.launch(executable_path=CHROMIUM, args=OFFLINE) as browser,
    ):
        for width in (1280, 360):
            walk(browser.new_page(viewport={"width": width, "height": 800}), url, phone=width < 600)


def walk(page, url, *, phone):
    faults, asked = [], []
    page.on("console", lambda message: faults.append(message.text))
    page.on("requestfailed", lambda request: faults.append(request.url))
    page.on("response", lambda reply: reply.status < 400 or faults.append(reply.url))
    page.on("request", lambda request: asked.append(request.url))

    def arrived(heading):
        page.locator("h1", has_text=heading).wait_for()
        page.wait_for_load_state()
        assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]

    page.goto(url)
    arrived("Turbulence")
    assert page.locator(".pin").count() == page.locator("#stations tbody tr").count() > 400
    if phone:
        box = page.locator(".map").bounding_box()
        page.locator(".map").click(
            position={"x": MAP_TO_EUROPE["x"] * box["width"], "y": MAP_TO_EUROPE["y"] * box["height"]}
        )
        page.wait_for_url("**region=europe**")
        arrived("Turbulence")
    page.locator('.map a[href*="id=33345"] .pin').click()
    arrived("33345")
    images = page.locator("figure img").evaluate_all("all => all.map(one => [one.naturalWidth, one.alt, one.x])")
    assert len(images) == 7
    assert all(width and alt for width, alt, _ in images)
    assert (len({left for *_, left in images}) == 1) == phone
    page.get_by_role("link", name="History").click()
    arrived("History of 33345")
    assert page.locator(".history a").count() == 1
    assert faults == []
    assert [address for address in asked if not address.startswith((f"{url}/", "data:"))] == []
