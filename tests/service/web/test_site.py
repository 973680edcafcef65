"""What all pages share: the frame, the static files and the colours."""

import httpx

from sondecast.service.products import headline
from support.browser import STATION


def test_the_header_leads_to_a_station(visit, width):
    page = visit("/status", width)
    page.get_by_label("Search for a place").fill(STATION)
    page.keyboard.press("Enter")
    page.wait_for_url(f"**/station?id={STATION}*")


def test_the_style_sheet_has_the_colours_of_the_products(site):
    css = httpx.get(f"{site.url}/static/pages.css").text
    assert all(f"--{name}: {colour};" in css for name, colour in zip(headline.CLASSES, headline.COLOURS, strict=True))


def test_only_an_address_with_a_version_is_kept_without_asking(site):
    with httpx.Client(base_url=f"{site.url}/static/leaflet") as client:
        assert client.get("leaflet.js?v=1").headers["cache-control"] == "max-age=31536000"
        assert client.get("leaflet.js").headers["cache-control"] == "no-cache"
        assert client.get("%2e%2e/__init__.py").status_code == 404
