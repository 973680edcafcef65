"""`/status` after the scheduler's own jobs have fetched from the replay server, and after `ingest` alone."""

import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

from fastapi.testclient import TestClient

from sondecast.db import Database
from sondecast.db.database import open_read_only
from sondecast.service.formatting import label
from sondecast.service.pipeline.fetch import CycleFetcher
from sondecast.service.scheduler.jobs import Jobs
from sondecast.service.settings import load
from sondecast.service.web.app import create_app, serving
from support.browser import PHONE
from support.cli import sondecast
from support.history import latest_main_cycle
from support.made_up import iem_reply
from support.replay import IEM_SOUNDINGS, Reply

STATIONS = [f"KX{first}{second}" for first in "ABCD" for second in "ABCDEFGHIJ"]


def with_one_usable(cycle):
    reply = json.loads(iem_reply(cycle, *STATIONS))
    for sounding in reply["profiles"][1:]:
        del sounding["profile"][1:]
    return json.dumps(reply).encode()


def test_the_page_follows_fetches_that_succeed_fail_and_come_thin(replay, latest, sqlite_url, visit, monkeypatch):
    monkeypatch.setenv("SONDECAST_SOURCES__IEM__POLL_MIN", "0.02")
    settings = load(port=0, schedule={"catch_up_days": 0, "special_hours": []})
    # The page is served read-only, so it knows of the scheduler only through the database.
    with Database.open(sqlite_url) as database, open_read_only(sqlite_url) as shown, serving(shown, settings) as url:
        fetcher = CycleFetcher(database, settings, lambda: now)
        jobs, now, page = Jobs(fetcher), datetime.now(UTC).replace(microsecond=0), visit("/status", url=url)

        def titles_after(reply):
            nonlocal now
            now += timedelta(seconds=2)
            replay.on(IEM_SOUNDINGS, reply)
            for job in jobs.all.values():
                job()
            page.reload()
            return page.locator("#findings h2").all_text_contents()

        assert page.locator("#findings h2").all_text_contents() == ["Warning Not fetching"]

        assert titles_after(Reply(status=403)) == ["Problem iem is failing"]
        assert "403" in page.inner_text("#findings") and "sources.iem.base_url" in page.inner_text("#findings")

        assert titles_after(with_one_usable(latest)) == [f"Warning 39 of 40 soundings of {label(latest)} were refused"]
        assert page.locator("#rejects tbody tr").first.inner_text().split()[:4] == [
            "KXAB",
            f"{latest:%Y-%m-%d}",
            f"{latest:%H:%MZ}",
            "iem",
        ]
        assert page.locator("#cycles tbody td").nth(1).inner_text() == "2 %"
        visit("/status", PHONE, url=url)

        assert titles_after(iem_reply(latest, *STATIONS)) == ["OK Up to date"]
        assert "40 soundings" in page.inner_text("#stored") and "complete" in page.inner_text("#sources")

        assert titles_after(iem_reply(latest, *STATIONS[:5])) == [f"Warning iem sent only part of {label(latest)}"]
        assert "only 5 soundings, where recent runs had 40" in page.inner_text("#findings")
        assert f"WARNING: iem sent only part of {label(latest)}" in sondecast("status", "--db", sqlite_url).out


def test_after_ingest_alone_it_is_not_fetching_and_rejects_name_their_file(sqlite_url):
    Path("today.json").write_bytes(with_one_usable(latest_main_cycle()))
    sondecast("ingest", "today.json", "--db", sqlite_url)
    with open_read_only(sqlite_url) as database:
        client = TestClient(create_app(database, load()))
        page, health = client.get("/status").text, client.get("/healthz").json()["detail"]
    assert str(Path("today.json").absolute()) in page and health.startswith("not fetching")
    for text in page, sondecast("status", "--db", sqlite_url).out:
        assert "Not fetching" in text and "39 of 40 soundings" in text
        assert not any(words in text.lower() for words in ("overdue", "next ", "not tried", "up to date"))
