from concurrent.futures import ThreadPoolExecutor
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from sondecast.db import inputs, store
from sondecast.db.rejects import record_reject
from sondecast.ingest.quality import quality_control
from sondecast.ingest.reading import raw_batches
from sondecast.models.selection import Selection
from sondecast.models.stations import Station
from sondecast.service.pipeline.reprocess import reprocess
from sondecast.service.pipeline.store import Pipeline
from sondecast.service.settings import Settings
from support.cli import sondecast
from support.stored import STERLING, ascent, assert_same, opened, query, snapshot, together
from support.stress import mostly_on

OLD = {}
NEW = {"science": {"cat": {"probability_slope_pct": 3}, "surface": {"z0_m": 0.4}}}
STRICT = {"quality": {"wind_spike_m_s": 7}}
IDS = "SELECT station_id, valid_time, sounding_id FROM soundings ORDER BY 3"


@pytest.fixture(autouse=True)
def deliveries_a_minute_apart(monkeypatch):
    clock = count(1_700_000_000 * 10**9, 60 * 10**9)
    monkeypatch.setattr(inputs, "time", SimpleNamespace(time_ns=lambda: next(clock)))


@pytest.fixture
def strict_refuses_30_to_39_levels(monkeypatch):
    """Stands for a release whose screening refuses more."""

    def stricter(batch, limits):
        levels = np.diff(batch.offsets)
        refused = (levels // 10 == 3) & (limits.wind_spike_m_s == 7)
        return quality_control(
            batch.assign(reject_reason=np.where(refused, "refused", batch.column("reject_reason"))), limits
        )

    monkeypatch.setattr("sondecast.service.pipeline.prepare.quality_control", stricter)


def days(number=5, station="72403"):
    return together(*(ascent(station, f"2016-01-0{day + 1}T12", **STERLING) for day in range(number)))


def redo(database, settings, **options):
    return reprocess(database, Settings(**settings), Selection(), **options)


def fresh(tmp_path, batches, settings):
    with opened(tmp_path / "fresh.db", **settings) as (database, pipeline):
        pipeline.ingest(batches)
        return snapshot(database)


def test_the_result_is_that_of_a_fresh_ingest_with_the_same_ids(db_url, tmp_path, monkeypatch):
    monkeypatch.setattr(inputs, "BATCH_SOUNDINGS", 3)
    model = ascent(model="gfs", run_time="2016-01-01T00", **STERLING)
    batches = [*days(), *together(model, ascent("72357", levels=1), ascent("72357", "NaT"))]
    with opened(db_url) as (database, pipeline):
        pipeline.ingest(batches)
        before = snapshot(database)
        assert str(redo(database, NEW)).startswith("6 recomputed, 0 now rejected, 0 already up to date; 2 rejects")
        after = snapshot(database)
        assert (redo(database, NEW).recomputed, redo(database, NEW, everything=True).recomputed) == (0, 6)
        assert_same(snapshot(database), after)
    assert not before["layers"].equals(after["layers"])
    assert_same(after, fresh(tmp_path, batches, NEW))


def test_real_soundings_come_out_as_if_ingested_afresh(shared, sqlite_url, tmp_path):
    batches = [next(raw_batches(shared / "corpus/igra/USM00072403-data-beg2016.txt.zip")).take(np.arange(20))]
    with opened(sqlite_url) as (database, pipeline):
        stored = pipeline.ingest(batches).new
        assert redo(database, NEW | STRICT).recomputed == stored > 0
        assert_same(snapshot(database), fresh(tmp_path, batches, NEW | STRICT))


@pytest.mark.usefixtures("strict_refuses_30_to_39_levels")
@pytest.mark.parametrize(("old", "new"), [(OLD, STRICT), (STRICT, OLD)], ids=["stricter", "laxer"])
def test_soundings_move_to_rejects_and_back_without_loss(db_url, tmp_path, old, new):
    copies = {
        "72201": [35],
        "72202": [35, 25],
        "72203": [35, 33],
        "72204": [45, 35],
        "72205": [35, 35],
        "72206": [45, 44],
    }
    batches = together(*(ascent(station, levels=size) for station, sizes in copies.items() for size in sizes))
    with opened(db_url, **old) as (database, pipeline):
        pipeline.ingest(batches)
        before = snapshot(database)
        redo(database, new)
        assert_same(snapshot(database), fresh(tmp_path, batches, new), ids=False)
        assert len(snapshot(database)["rejects"]) == (8 if new else 5)
        redo(database, old)
        assert_same(snapshot(database), before, ids=False)


@pytest.mark.usefixtures("strict_refuses_30_to_39_levels")
def test_a_reject_that_now_passes_meets_other_deliveries_in_their_order(sqlite_url, tmp_path):
    arrivals = {
        "72201": [("igra", 35), ("iem", 45)],
        "72202": [("iem", 25), ("igra", 35)],
        "72203": [("igra", 41), ("igra", 38)],
        "72204": [("igra", 31), ("igra", 38)],
        "72205": [("igra", 1), ("igra", 38)],
    }
    batches = [ascent(name, source=source, levels=size) for name, sent in arrivals.items() for source, size in sent]
    with opened(sqlite_url, **STRICT) as (database, pipeline):
        pipeline.ingest(batches)
        ids = query(database, IDS)
        redo(database, OLD)
        assert query(database, IDS)[:3] == ids
        assert list(snapshot(database)["soundings"]["usable_levels"]) == [45, 35, 38, 38, 38]
        assert_same(snapshot(database), fresh(tmp_path, batches, OLD), ids=False)


@pytest.mark.usefixtures("strict_refuses_30_to_39_levels")
def test_a_sounding_already_refused_under_the_new_settings_is_one_reject(sqlite_url):
    with opened(sqlite_url) as (database, pipeline):
        pipeline.ingest([ascent(levels=35)])
        Pipeline(database, Settings(**STRICT)).ingest([ascent(levels=35)])
        record_reject(database, source="file", reason="unreadable")
        assert redo(database, STRICT).refused == {"refused": 1}
        assert query(database, "SELECT reason FROM rejects ORDER BY 1") == [("refused",), ("unreadable",)]


def test_an_interrupted_run_keeps_its_whole_batches_and_the_next_does_the_rest(db_url, tmp_path, monkeypatch):
    monkeypatch.setattr(inputs, "BATCH_SOUNDINGS", 2)
    restore, calls = store.store_reanalysed, count()

    def interrupted(*arguments):
        restore(*arguments)
        if next(calls) == 1:
            raise KeyboardInterrupt

    with opened(db_url) as (database, pipeline):
        pipeline.ingest(days())
        monkeypatch.setattr(store, "store_reanalysed", interrupted)
        with pytest.raises(KeyboardInterrupt):
            redo(database, NEW)
        assert str(redo(database, NEW)) == "3 recomputed, 0 now rejected, 2 already up to date"
        assert_same(snapshot(database), fresh(tmp_path, days(), NEW))


def test_a_batch_is_bounded_by_the_size_of_its_input(sqlite_url, monkeypatch):
    monkeypatch.setattr(inputs, "BATCH_BYTES", 1)
    with opened(sqlite_url) as (database, pipeline):
        pipeline.ingest(days(3))
        assert list(inputs.outdated_soundings(database, Selection(), None)) == [[1], [2], [3]]


@pytest.mark.parametrize(
    "meanwhile",
    [
        lambda pipeline: pipeline.ingest([ascent("KIAD", levels=60, **STERLING)]),
        lambda pipeline: pipeline.update_catalogue(
            [Station("72403", "iem", name="Sterling", aliases=("KIAD",))], "iem"
        ),
    ],
    ids=["a better delivery", "a new station id"],
)
def test_what_another_writer_does_during_the_analysis_is_not_undone(db_url, tmp_path, monkeypatch, meanwhile):
    prepare = Pipeline.prepare
    with opened(db_url) as (database, pipeline), opened(tmp_path / "fresh.db", **NEW) as (expected, afresh):

        def overtaken(*arguments):
            monkeypatch.setattr(Pipeline, "prepare", prepare)
            meanwhile(pipeline)
            return prepare(*arguments)

        pipeline.ingest(days(2, "KIAD"))
        monkeypatch.setattr(Pipeline, "prepare", overtaken)
        redo(database, NEW)
        afresh.ingest(days(2, "KIAD"))
        meanwhile(afresh)
        assert_same(snapshot(database), snapshot(expected))


@mostly_on("postgres")
def test_two_runs_and_an_ingest_can_share_the_database(db_url, tmp_path, monkeypatch):
    monkeypatch.setattr(inputs, "BATCH_SOUNDINGS", 2)
    better = [ascent(time=f"2016-01-0{day}T12", levels=50, **STERLING) for day in (1, 4)]
    with opened(db_url) as (database, pipeline), ThreadPoolExecutor() as pool:
        pipeline.ingest(days())
        jobs = [pool.submit(redo, database, NEW) for _ in range(2)]
        Pipeline(database, Settings(**NEW)).ingest(better)
        for job in jobs:
            job.result()
        assert_same(snapshot(database), fresh(tmp_path, [*days(), *better], NEW))


def test_the_command_selects_by_alias_and_by_whole_days(sqlite_url, monkeypatch):
    with opened(sqlite_url) as (database, pipeline):
        pipeline.ingest([*days(), *days(station="72357")])
        monkeypatch.setenv("SONDECAST_SCIENCE__SURFACE__Z0_M", "0.4")
        period = ("--start", "2016-01-02", "--end", "2016-01-03")
        result = sondecast("reprocess", "--db", sqlite_url, "--station", "USM00072403", *period)
        assert (result.code, result.out) == (0, "2 recomputed, 0 now rejected, 0 already up to date\n")
        redone = (
            f"SELECT sounding_id FROM soundings WHERE analysis_version = '{Settings().analysis_version}' ORDER BY 1"
        )
        assert query(database, redone) == [(2,), (3,)]
    assert sondecast("reprocess", "--db", sqlite_url, "--all", *period).out.startswith("4 recomputed")


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["--station", "99999"], 1, "nothing is stored for 99999"),
        (["--start", "2016-02-01", "--end", "2016-01-01"], 2, "--start is after --end"),
        (["--end", "soon"], 2, "is not a time"),
    ],
)
def test_a_mistaken_selection_is_explained(sqlite_url, arguments, code, message):
    with opened(sqlite_url):
        result = sondecast("reprocess", "--db", sqlite_url, *arguments)
    assert result.code == code
    assert message in result.err
