import signal
import socket
import threading

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from sondecast.db import Database
from sondecast.service.errors import UserError
from sondecast.service.settings import Settings
from sondecast.service.web import health
from sondecast.service.web.app import serving
from support.history import issued, latest_main_cycle
from support.stored import execute


def metrics(client):
    reply = client.get("/metrics")
    assert reply.status_code == 200
    samples = (sample for family in text_string_to_metric_families(reply.text) for sample in family.samples)
    return {one.name.removeprefix("sondecast_"): one.value for one in samples if one.name.startswith("sondecast_")}


def test_health_and_metrics_follow_the_database(db_url):
    with Database.open(db_url) as database, serving(database, Settings()) as url, httpx.Client(base_url=url) as client:

        def health():
            plain, strict = client.get("/healthz"), client.get("/healthz?strict=true")
            return plain.status_code, strict.status_code, plain.json()["stale"]

        assert health() == (200, 503, True)
        assert metrics(client).items() >= {"database_up": 1, "products_stale": 1, "cycle_stations": 0}.items()
        issued(database, cycle := latest_main_cycle())
        assert health() == (200, 200, False)
        fresh = {"products_stale": 0, "newest_cycle_timestamp_seconds": cycle.timestamp()}
        assert metrics(client).items() >= fresh.items()
        execute(database, "ALTER TABLE sc_revisions RENAME TO away")
        assert health() == (503, 503, None)
        assert metrics(client) == {"database_up": 0}
        execute(database, "ALTER TABLE away RENAME TO sc_revisions")
        assert health() == (200, 200, False)
        assert [client.get(path).status_code for path in ("/docs", "/redoc")] == [200, 404]


def test_a_silent_database_is_given_up_on_and_piles_up_no_threads(monkeypatch):
    monkeypatch.setattr(health, "DEADLINE_S", 0.005)
    release, asked = threading.Event(), []
    ask = health.TimedQuery(lambda: asked.append(1) or release.wait())
    try:
        assert [ask() for _ in range(30)] == [None] * 30
        assert len(asked) <= 8
    finally:
        release.set()


def test_it_listens_on_loopback_leaves_signals_alone_and_frees_its_port(sqlite_url):
    handler = signal.getsignal(signal.SIGTERM)
    with Database.open(sqlite_url) as database:
        with serving(database, Settings()) as url:
            port = httpx.URL(url).port
            assert url == f"http://127.0.0.1:{port}"
            assert signal.getsignal(signal.SIGTERM) is handler
            with pytest.raises(UserError, match=f"port {port}: .*in use"), serving(database, Settings(port=port)):
                pass
        socket.create_server(("127.0.0.1", port)).close()
