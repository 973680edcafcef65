"""What all pages share: the frame, the static files, the error pages, the demo's banner and the API reference."""

import re
import socket
from html import unescape
from urllib.parse import urljoin

import httpx
import psutil
import pytest
from fastapi.testclient import TestClient

from sondecast.db.demo import demo_times
from sondecast.db.runs import start_run
from sondecast.service.products import headline
from sondecast.service.settings import Settings
from sondecast.service.web.app import create_app
from sondecast.service.web.pages import search
from support.api import client_of
from support.browser import PHONE
from support.fields import store_run
from support.stored import NOON, STERLING, ascent, opened, together


@pytest.fixture(scope="module")
def client(site):
    with httpx.Client(base_url=site.url, follow_redirects=True, trust_env=False, timeout=60) as client:
        yield client


def onward(reply):
    """The addresses that an error page offers, as a browser would resolve them."""
    links = re.findall(r'href="([^"]*)"', reply.text.partition("Where to go next")[2].partition("</nav>")[0])
    return [urljoin(reply.url.path, unescape(address)) for address in links]


def test_the_style_sheet_has_the_colours_of_the_products(client):
    css = client.get("/static/pages.css").text
    assert all(f"--{name}: {colour};" in css for name, colour in zip(headline.CLASSES, headline.COLOURS, strict=True))


def test_only_an_address_with_a_version_is_kept_without_asking(client):
    assert client.get("/static/leaflet/leaflet.js?v=1").headers["cache-control"] == "max-age=31536000"
    assert client.get("/static/leaflet/leaflet.js").headers["cache-control"] == "no-cache"
    assert client.get("/static/leaflet/%2e%2e/__init__.py").status_code == 404


@pytest.mark.parametrize(
    ("path", "status", "first_link"),
    [
        ("/stauts", 404, "/status"),
        ("/airport/KDEN", 404, "/search?q=KDEN"),
        ("/station/72469", 404, "/search?q=72469"),
        ("/station?id=72469&cycle=soon", 400, "/station?id=72469"),
        ("/station?id=Xyzzy", 404, "/search?q=Xyzzy"),
        ("/station", 400, "/"),
    ],
)
def test_a_wrong_address_gets_a_page_that_leads_on(client, path, status, first_link):
    reply = client.get(path)
    assert (reply.status_code, reply.headers["content-type"]) == (status, "text/html; charset=utf-8")
    assert onward(reply)[0] == first_link


def test_map_leads_to_the_map_with_its_choices(client):
    assert client.get("/map?top=400", follow_redirects=False).headers["location"] == "./?top=400"


def test_a_refusal_or_a_failure_is_a_page_for_people_and_json_for_programs(site, monkeypatch):
    monkeypatch.setattr(search, "_main_cycle", lambda database: {}["a secret"])
    client = TestClient(create_app(site.database, Settings()), raise_server_exceptions=False)
    replies = client.post("/"), client.get("/search?q=Denver"), client.post("/api/v1/cycles"), client.get("/api/x")
    kinds = [(reply.status_code, reply.headers["content-type"].partition(";")[0]) for reply in replies]
    assert kinds == [(405, "text/html"), (500, "text/html"), (405, "application/json"), (404, "application/json")]
    assert "a secret" not in replies[1].text


def test_an_accepted_connection_sends_without_delay(site):
    with socket.create_connection(("127.0.0.1", httpx.URL(site.url).port)) as ours:
        ours.sendall(b"HEAD /static/icon.svg HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert ours.recv(100).startswith(b"HTTP/1.1 200")
        (accepted,) = (one for one in psutil.Process().net_connections("tcp") if one.raddr == ours.getsockname())
        with socket.fromfd(accepted.fd, socket.AF_INET, socket.SOCK_STREAM) as theirs:
            assert theirs.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


def test_every_page_of_the_demo_says_so_until_later_data_is_stored(db_url, tmp_path):
    with opened(db_url) as (database, pipeline):
        client = client_of(database)
        pipeline.ingest(together(ascent(source="demo", **STERLING)))
        assert demo_times(database) is None
        start_run(database, NOON, "demo")
        store_run(database, tmp_path, run="2018-03-01T00", leads_h=(6,), source="demo")
        pipeline.ingest(together(ascent(time="2010-01-01T12", **STERLING)))
        for path in (
            "/",
            "/station?id=72403",
            "/history?id=72403",
            "/search?q=KIAD",
            "/status",
            "/verification",
            "/docs",
            "/a/b",
        ):
            html = client.get(path).text
            assert re.search("Demo.*2016-01-01 12:00Z.*2018-03-01 06:00Z", html), path
            assert "Stale" not in html, path
        pipeline.ingest(together(ascent(time="2016-01-02T00", **STERLING)))
        assert "Demo." not in client.get("/docs").text


def test_a_real_model_run_also_ends_the_demo(sqlite_url, tmp_path):
    with opened(sqlite_url) as (database, _):
        start_run(database, NOON, "demo")
        assert demo_times(database).cycle == NOON
        store_run(database, tmp_path)
        assert demo_times(database) is None


def test_the_api_reference_calls_the_service_with_nothing_from_another_host(visit):
    page = visit("/docs", PHONE)
    page.locator('[data-path="/api/v1/cycles"]').click()
    page.get_by_role("button", name="Execute").click()
    assert "2008-12-08T12:00:00Z" in page.locator(".live-responses-table .highlight-code").inner_text()
