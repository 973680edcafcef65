"""Revisions of a cycle's products, `latest`, and what is said to be missing."""

import errno
import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import timedelta
from itertools import count
from pathlib import Path

import pandas as pd
import pytest

from sondecast.db import revisions
from sondecast.db.runs import finish_run, start_run
from sondecast.models.errors import SondecastError
from sondecast.service.pipeline.schedule import missing_stations
from sondecast.service.products import briefing
from sondecast.service.products.publish import publish, publish_all
from sondecast.service.settings import Settings
from support.cli import sondecast
from support.stored import NOON, ascent, opened, query, together

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
NOW = NOON + 2 * HOUR
OUT = Path("products")
STEM = "guidance-20160101T12Z"
TWO = {"stations": ["72403", "72520"]}


@pytest.fixture
def store(sqlite_url):
    with opened(sqlite_url) as pair:
        yield pair


def on_disk():
    return {path.name: path.read_bytes() for path in OUT.iterdir()}


def names(*stems):
    return {
        f"{stem}.{ending}"
        for stem in stems
        for ending in ("txt", "html", "csv", "stations.json", "geojson", "status.json")
    }


def status(stem="latest"):
    return json.loads((OUT / f"{stem}.status.json").read_text())


def tried(database, cycle=NOON, message="HTTP 503"):
    finish_run(database, start_run(database, cycle, "iem"), status="failed", stored=0, rejected=0, message=message)


def forecast(time, run="2016-01-01T12"):
    return ascent(time=time, model="gfs", run_time=run, source="gfs")


def test_a_late_sounding_amends_the_products_and_the_first_revision_is_kept(db_url):
    settings = Settings(run=TWO)
    with opened(db_url) as (database, pipeline):
        pipeline.ingest([ascent()])
        tried(database)
        assert {path.name for path in publish(database, settings, NOON, NOW)} == names(STEM, f"{STEM}-r001", "latest")
        first = on_disk()
        assert b"Revision 1, issued 2016-01-01 14:00:00Z" in first["latest.txt"]
        assert b"1 expected: 72520\nREASON      iem: HTTP 503" in first["latest.txt"]
        assert (status()["missing"], status()["note"]) == (["72520"], "iem: HTTP 503")

        tried(database)
        pipeline.ingest([ascent(), forecast("2016-01-01T12")])
        assert publish(database, settings, NOON, NOW + HOUR) == []

        pipeline.ingest([ascent("72520")])
        publish_all(database, settings, NOON, NOW + HOUR)
        assert query(database, "SELECT revision, stations, missing, note FROM revisions ORDER BY 1") == [
            (1, 1, "72520", "iem: HTTP 503"),
            (2, 2, None, None),
        ]
    second = on_disk()
    assert all(second[name] == first[name] for name in names(f"{STEM}-r001"))
    assert second["latest.txt"] == second[f"{STEM}.txt"] == second[f"{STEM}-r002.txt"]
    assert b"MISSING" not in second["latest.txt"]


@pytest.mark.parametrize("has_links", [True, False])
def test_identical_files_are_one_file_where_links_work_and_no_revision_alters_another(store, monkeypatch, has_links):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    database, pipeline = store
    pipeline.ingest([ascent()])
    publish(database, Settings(), NOON, NOW)
    first = on_disk()
    assert len({path.stat().st_ino for path in OUT.iterdir()}) == (6 if has_links else 18)
    publish(database, Settings(products={"aircraft": "heavy"}), NOON, NOW)
    second = on_disk()
    assert all(second[name] == first[name] for name in names(f"{STEM}-r001"))
    assert b"heavy aircraft" in second["latest.txt"] and second["latest.txt"] == second[f"{STEM}-r002.txt"]


def test_a_late_sounding_of_the_cycle_before_revises_only_its_own(store):
    database, pipeline = store
    pipeline.ingest([ascent()])
    publish(database, Settings(), NOON, NOW)
    pipeline.ingest([ascent(time="2016-01-01T00")])
    assert {path.name[:21] for path in publish_all(database, Settings(), NOON - DAY, NOW)} == {"guidance-20160101T00Z"}


def test_a_correction_and_new_science_each_make_a_revision(store):
    database, pipeline = store
    for batch in (ascent(), ascent(wind=1.2)):
        pipeline.ingest([batch])
        publish(database, Settings(), NOON, NOW)
    with database.writing() as connection:
        connection.exec_driver_sql("UPDATE sc_soundings SET analysis_version = 'next'")
    publish(database, Settings(), NOON, NOW)
    assert status()["revision"] == 3


def test_only_a_main_cycle_that_was_tried_gets_a_notice_of_no_data(store):
    database, _ = store
    start_run(database, NOON - DAY, "iem")
    tried(database, NOON - 6 * HOUR)
    assert publish_all(database, Settings(), NOON - DAY, NOW) == []
    tried(database)
    publish(database, Settings(run=TWO), NOON, NOW)
    text = (OUT / "latest.txt").read_text()
    assert all(words in text for words in ("NO DATA", "72403, 72520", "iem: HTTP 503"))
    assert pd.read_csv(OUT / "latest.csv").empty


def test_latest_neither_goes_back_nor_runs_ahead(store):
    database, pipeline = store
    pipeline.ingest([ascent()])
    publish(database, Settings(), NOON, NOW)
    pipeline.ingest(together(ascent(time="2015-12-31T12"), ascent(time="2019-01-01T12"), forecast("2016-01-02T00")))
    publish_all(database, Settings(run=TWO), NOON - DAY, NOW)
    assert status()["cycle"] == "2016-01-01T12:00:00Z"
    assert status("guidance-20160102T00Z")["missing"] == []
    publish_all(database, Settings(), NOON - DAY, NOON + 13 * HOUR)
    assert status()["cycle"] == "2016-01-02T00:00:00Z"
    publish_all(database, Settings(), NOON - DAY, NOON + 2 * DAY)
    assert status()["cycle"] == "2016-01-02T00:00:00Z"


def test_deleted_files_come_back_as_they_were_unless_past_their_retention(store):
    database, pipeline = store
    pipeline.ingest([ascent()])
    publish(database, Settings(), NOON, NOW)
    before = on_disk()
    for name in ("latest.csv", f"{STEM}.txt", f"{STEM}-r001.csv"):
        (OUT / name).unlink()
        assert OUT / name in publish(database, Settings(), NOON, NOW + DAY)
    shutil.rmtree(OUT)
    assert publish(database, Settings(retention={"product_days": 7}), NOON, NOW + 7 * DAY) == []
    publish(database, Settings(), NOON, NOW + DAY)
    assert on_disk() == before


def test_a_new_database_overwrites_no_revision():
    for name in ("old.db", "new.db"):
        with opened(name) as (database, pipeline):
            pipeline.ingest([ascent()])
            publish(database, Settings(), NOON, NOW)
    assert on_disk().keys() == names(STEM, f"{STEM}-r001", f"{STEM}-r002", "latest")


class Killed(BaseException):
    pass


def test_a_death_at_any_step_is_repaired_by_the_next_call(store, monkeypatch):
    database, pipeline = store
    pipeline.ingest([ascent()])
    settings = Settings(run=TWO)
    unchanging = briefing.build_briefing(database, NOON)
    monkeypatch.setattr("sondecast.service.products.publish.build_briefing", lambda *_, **__: unchanging)
    for fatal in count():
        tried(database, message=f"reason {fatal}")
        steps = count()

        def dying(step, fatal=fatal, steps=steps):
            def call(*arguments, **keywords):
                if next(steps) >= fatal:  # The dead do not tidy up, either.
                    raise Killed
                return step(*arguments, **keywords)

            return call

        with monkeypatch.context() as patch, suppress(Killed):
            for owner, name in ((os, "fsync"), (Path, "replace"), (shutil, "rmtree"), (revisions, "add")):
                patch.setattr(owner, name, dying(getattr(owner, name)))
            publish(database, settings, NOON, NOW)
        seen = {path.name: path.read_bytes() for path in OUT.glob("*-r0*")}
        publish(database, settings, NOON, NOW + HOUR)
        numbered = [f"{STEM}-r{number + 1:03d}" for number in range(fatal + 1)]
        assert on_disk().keys() == names(STEM, "latest", *numbered)
        assert seen.items() <= on_disk().items()
        assert status() == status(STEM) == status(numbered[-1])
        assert status()["note"] == f"iem: reason {fatal}"
        if next(steps) <= fatal:
            break
    assert fatal > 20


def test_a_full_disk_is_one_line_and_loses_nothing(store, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    database, pipeline = store
    pipeline.ingest([ascent()])
    publish(database, Settings(), NOON, NOW)
    before = on_disk()
    pipeline.ingest([ascent("72520")])
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(SondecastError, match=r"^products: [^\n]*No space left[^\n]*$"):
            publish(database, Settings(), NOON, NOW)
    assert on_disk() == before
    publish(database, Settings(), NOON, NOW)
    assert (status()["revision"], status()["stations"]) == (2, 2)


def test_rival_issuers_make_one_revision(db_url):
    with opened(db_url) as (database, pipeline), ThreadPoolExecutor(4) as pool:
        pipeline.ingest([ascent()])
        written = list(pool.map(lambda _: publish(database, Settings(), NOON, NOW), range(4)))
    assert sorted(map(len, written)) == [0, 0, 0, 18]


def test_a_sounding_stored_in_mid_issue_waits_for_the_next_revision(db_url, monkeypatch):
    with opened(db_url) as (database, pipeline):
        pipeline.ingest([ascent()])
        read_view = briefing.read_view

        def interrupted(*arguments, **keywords):
            pipeline.ingest([ascent("72520")])
            return read_view(*arguments, **keywords)

        monkeypatch.setattr(briefing, "read_view", interrupted)
        for stations in ({72403}, {72403, 72520}):
            publish(database, Settings(), NOON, NOW)
            assert set(pd.read_csv(OUT / "latest.csv")["station_id"]) == stations


def test_a_station_is_expected_if_it_reported_at_that_hour_on_half_the_days_with_data(db_url):
    days = {"72401": (31, 30, 28, 25), "72402": (31, 25), "72404": (30, 24, 23, 22)}
    history = [ascent(station, f"2015-12-{day}T12") for station in days for day in days[station]]
    with opened(db_url) as (database, pipeline):
        pipeline.ingest(together(*history, ascent("72405", "2016-01-01T00"), forecast("2016-01-01T12")))
        assert missing_stations(database, Settings(), NOON) == ["72401", "72402"]
        assert missing_stations(database, Settings(run=TWO), NOON) == ["72403", "72520"]
        assert missing_stations(database, Settings(run=TWO), NOON + 6 * HOUR) == []
        assert missing_stations(database, Settings(run=TWO | {"sources": ["gfs"]}), NOON) == ["72401", "72402"]


def test_the_guidance_command_names_missing_stations(store, sqlite_url):
    store[1].ingest(together(ascent(), ascent("72520", "2015-12-31T12")))
    assert "1 expected: 72520" in sondecast("guidance", "--db", sqlite_url).out
    assert "72520" in sondecast("guidance", "--db", sqlite_url, "--format", "csv").err
    assert "72520" not in sondecast("guidance", "--db", sqlite_url, "--station", "72403").out
