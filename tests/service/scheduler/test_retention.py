import threading
from datetime import timedelta
from pathlib import Path

import pytest

from sondecast.db import retention, schema
from sondecast.db.database import lock_stations
from sondecast.db.rejects import record_reject
from sondecast.db.runs import finish_run, start_run
from sondecast.service.scheduler.retention import Pruned, prune
from sondecast.service.settings import Settings
from support.cli import sondecast
from support.stored import NOON, STERLING, ascent, assert_same, execute, opened, query, snapshot, together

NOW = NOON + timedelta(days=30)
OLD = NOON - timedelta(hours=12)


def keeping(**ages):
    return Settings(retention=ages)


def current():
    return ascent("72201", NOW.replace(tzinfo=None).isoformat())


def products(*names):
    Path("products").mkdir()
    for name in names:
        Path("products", name).write_text("")


def test_no_sounding_or_bulletin_is_deleted_by_default(sqlite_url):
    products("guidance-19900101T00Z.txt")
    with opened(sqlite_url) as (database, pipeline):
        pipeline.ingest([ascent(time="1990-01-01T00")])
        assert not prune(database, Settings(), NOW)
        assert query(database, "SELECT count(*) FROM soundings") == [(1,)]
    assert Path("products/guidance-19900101T00Z.txt").exists()


def test_old_rows_go_whole_and_the_cycle_at_the_limit_is_untouched(db_url, monkeypatch):
    monkeypatch.setattr(retention, "BATCH_ROWS", 2)
    old = [ascent(station, "2016-01-01T00", **STERLING) for station in ("72403", "72357", "72681")]
    with opened(db_url) as (database, pipeline):
        pipeline.ingest(together(*old, current(), ascent(**STERLING), ascent("field", "2016-01-01T11:40", **STERLING)))
        for cycle in (OLD, NOON):
            finish_run(database, start_run(database, cycle, "iem"), status="complete", stored=1, rejected=0)
            record_reject(database, source="iem", reason="empty", station_id="72201", valid_time=cycle)
        start_run(database, OLD, "under way")
        record_reject(database, source="file", reason="timeless and old")
        execute(database, "UPDATE sc_rejects SET recorded_at = '2015-01-01 00:00:00'")
        record_reject(database, source="file", reason="timeless and new")
        before = snapshot(database, cycle=NOON)

        assert prune(database, keeping(days=30), NOW) == Pruned(observed=3, rejects=2, runs=1)

        assert_same(snapshot(database, cycle=NOON), before)
        kept = query(database, "SELECT sounding_id FROM soundings ORDER BY 1")
        assert len(kept) == 3
        for table in schema.metadata.tables.values():
            if "sounding_id" in table.c:
                assert set(query(database, f"SELECT sounding_id FROM {table.name}")) <= set(kept), table.name
        assert query(database, "SELECT reason FROM rejects ORDER BY 1") == [("empty",), ("timeless and new",)]
        assert query(database, "SELECT source FROM runs ORDER BY 1") == [("iem",), ("under way",)]


def test_a_stop_leaves_the_rest_for_the_next_call(sqlite_url, monkeypatch):
    monkeypatch.setattr(retention, "BATCH_ROWS", 1)
    answers = iter([False])
    with opened(sqlite_url) as (database, pipeline):
        pipeline.ingest(
            together(current(), *(ascent(station, "2015-01-01T00") for station in ("72403", "72357", "72681")))
        )
        assert prune(database, keeping(days=30), NOW, lambda: next(answers, True)).observed == 1
        assert prune(database, keeping(days=30), NOW).observed == 2


def test_a_sounding_is_not_deleted_under_the_writer_that_holds_its_station(postgres_url):
    waiting = (
        "SELECT 1 FROM pg_locks JOIN pg_database d ON d.oid = database "
        "WHERE NOT granted AND datname = current_database()"
    )
    with opened(postgres_url) as (database, pipeline):
        pipeline.ingest([ascent(time="2015-01-01T00"), current()])
        pruner = threading.Thread(target=prune, args=(database, keeping(days=30), NOW))
        with database.writing() as writer:
            lock_stations(writer, ["72403"])
            pruner.start()
            while pruner.is_alive() and not query(database, waiting):
                pruner.join(0.01)
            assert query(database, "SELECT count(*) FROM soundings") == [(2,)]
        pruner.join()
        assert query(database, "SELECT count(*) FROM soundings") == [(1,)]


@pytest.mark.parametrize("now", [NOW, NOW.replace(tzinfo=None)])
def test_only_our_own_old_products_are_deleted(sqlite_url, now):
    ours = ["guidance-20160101T00Z.txt", "guidance-20151231T12Z-r002.csv", "guidance-20151231T12Z.status.json"]
    others = ["guidance-20160101T12Z.txt", "latest.csv", "notes.txt", "guidance-20151399T00Z.txt", "guidance-old.txt"]
    others += ["guidance-20160101T00Z.txt.signed", "guidance-20160101T00Z-my-notes.txt"]
    products(*ours, *others, "guidance-20150101T00Z.txt")
    Path("products/latest.txt").symlink_to("guidance-20150101T00Z.txt")
    Path("products/guidance-20140101T00Z.csv").mkdir()
    with opened(sqlite_url) as (database, pipeline):
        pipeline.ingest([current()])
        assert prune(database, keeping(product_days=30), now) == Pruned(files=3)
    spared = {*others, "latest.txt", "guidance-20150101T00Z.txt", "guidance-20140101T00Z.csv"}
    assert {path.name for path in Path("products").iterdir()} == spared


def test_a_products_folder_that_is_not_there_yet_is_no_error(sqlite_url):
    with opened(sqlite_url) as (database, pipeline):
        pipeline.ingest([current()])
        assert not prune(database, keeping(product_days=30), NOW)


@pytest.fixture
def stored(db_url):
    """Give a function that lists the stations left, of two old observations, an old forecast and a new observation."""
    with opened(db_url) as (database, pipeline):
        forecast = ascent("site", model="gfs", run_time="2016-01-01T00", **STERLING)
        pipeline.ingest(together(ascent("72403"), ascent("72357", "2016-01-02T12"), forecast, current()))
        yield lambda: sorted(station for (station,) in query(database, "SELECT station_id FROM soundings"))


def test_prune_without_a_filter_applies_only_the_settings(db_url, stored, monkeypatch):
    for arguments in ([], ["--kind", "observed"]):
        assert sondecast("prune", "--db", db_url, *arguments).out == "deleted nothing\n"
    monkeypatch.setenv("SONDECAST_RETENTION__DAYS", "60")
    monkeypatch.setenv("SONDECAST_RETENTION__MODEL_DAYS", "10")
    assert sondecast("prune", "--db", db_url, "--dry-run").out == "would delete 1 model sounding\n"
    assert len(stored()) == 4
    result = sondecast("prune", "--db", db_url)
    assert result.out == "deleted 1 model sounding\n"
    assert "counted back from 2016-01-31T12Z" in result.err
    assert stored() == ["72201", "72357", "72403"]


def test_prune_deletes_what_the_filters_select(db_url, stored):
    def run(*arguments):
        return sondecast("prune", "--db", db_url, *arguments)

    for wrong in (["--station", ""], ["--station", "72403", "--kind", "fields"]):
        assert run(*wrong).code == 2
    assert run("--end", "2016-01-01", "--dry-run").out == "would delete 1 observed sounding, 1 model sounding\n"
    assert run("--end", "2016-01-01", "--kind", "observed").out == "deleted 1 observed sounding\n"
    assert run("--station", "72201").out == "deleted 1 observed sounding\n"
    products("guidance-20160101T12Z.txt", "guidance-20160102T12Z.txt")
    assert run("--start", "2016-01-02", "--kind", "products", "--kind", "runs").out == "deleted 1 product file\n"
    assert stored() == ["72357", "site"]
