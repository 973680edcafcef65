"""The map is built once for each state of the database, and is never served from a database that is gone."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from sondecast.db.database import open_read_only
from sondecast.service.web.pages import cache
from sondecast.service.web.pages import map as map_page
from support.api import client_of
from support.stored import STERLING, ascent, opened


@pytest.fixture
def builds(monkeypatch):
    calls, timeline = [], map_page.timeline
    monkeypatch.setattr(map_page, "timeline", lambda *given: calls.append(given) or timeline(*given))
    return calls


def test_twenty_visitors_share_one_page_until_another_writer_stores_something(db_url, builds):
    with opened(db_url) as (_, writer), open_read_only(db_url) as database, client_of(database) as client:
        writer.ingest([ascent("72403", **STERLING)])
        with ThreadPoolExecutor(20) as visitors:
            replies = list(visitors.map(client.get, ["/", "/map/view"] * 10))
        assert len(builds) == 2
        assert len({reply.text for reply in replies}) == 2
        assert all("72403" in reply.text and "72357" not in reply.text for reply in replies)
        plain = client.get("/", headers={"Accept-Encoding": "identity"})
        assert (plain.text, plain.headers["Content-Type"]) == (replies[0].text, "text/html; charset=utf-8")
        writer.ingest([ascent("72357", latitude=35.2, longitude=-97.4)])
        assert all("72357" in client.get(path).text for path in ("/", "/map/view", "/"))
        assert len(builds) == 4
        assert "id=72357" not in client.get("/?find=72403").text


def test_a_page_is_built_again_as_time_passes(sqlite_url, builds, monkeypatch):
    monkeypatch.setattr(cache, "MAX_AGE_S", -1)
    with opened(sqlite_url) as (database, _), client_of(database) as client:
        assert client.get("/").text == client.get("/").text
    assert len(builds) == 2


def test_pages_and_health_answer_503_once_the_file_is_deleted(sqlite_url):
    paths = "/", "/healthz", "/api/v1/stations"
    with opened(sqlite_url) as (database, _), client_of(database) as client:
        assert [client.get(path).status_code for path in paths] == [200] * 3
        database.path.unlink()
        assert [client.get(path).status_code for path in paths] == [503] * 3
        assert not database.path.exists()
