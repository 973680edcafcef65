from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sondecast.db import DatabaseError, bulk, schema
from sondecast.db.queries import read_view
from sondecast.db.rejects import record_reject
from sondecast.db.store import StoreResult
from sondecast.ingest.reading import raw_batches
from sondecast.models import analyze
from sondecast.models.soundings import Soundings
from sondecast.models.stations import Station
from support.stored import NOON, STERLING, ascent, assert_same, opened, query, snapshot, together


@pytest.fixture(scope="module")
def sterling(shared, tmp_path_factory):
    """The batches of the Sterling 2016 file, a SQLite database of them, and its outcome and views."""
    batches = list(raw_batches(shared / "corpus/igra/USM00072403-data-beg2016.txt.zip"))
    path = tmp_path_factory.mktemp("sterling") / "sterling.db"
    with opened(path) as (database, pipeline):
        return batches, path, pipeline.ingest(batches), snapshot(database)


def test_all_662_sterling_soundings_are_accounted_for(sterling):
    _, _, outcome, held = sterling
    assert outcome.new == len(held["soundings"]) == len(held["boundary_layer"]) >= 650
    assert outcome.rejected == len(held["rejects"]) == 662 - outcome.new
    assert held["layers"]["sounding_id"].nunique() == held["cat_guidance"]["sounding_id"].nunique() == outcome.new
    assert outcome.stations == {"72403"}
    assert held["runs"].empty


def test_a_second_ingest_of_sterling_changes_not_a_byte(sterling):
    batches, path, first, _ = sterling
    before = path.read_bytes()
    with opened(path) as (_, pipeline):
        again = pipeline.ingest(batches)
    assert (again.unchanged, again.stored, again.rejected) == (first.new, first.new, first.rejected)
    assert path.read_bytes() == before


def test_postgresql_holds_the_same_sterling_values_as_sqlite_after_two_runs(sterling, postgres_url):
    batches, _, first, held = sterling
    with opened(postgres_url) as (database, pipeline):
        assert pipeline.ingest(batches) == first
        assert pipeline.ingest(batches).unchanged == first.new
        assert_same(snapshot(database), held)


def test_a_sterling_sounding_has_the_same_values_alone_as_in_its_batch(sterling, sqlite_url):
    batches, path, _, _ = sterling
    with opened(sqlite_url) as (database, pipeline), opened(path) as (whole, _):
        for row in (0, 201, len(batches[0]) - 1):
            (cycle,) = pipeline.ingest([batches[0].take(np.array([row]))]).cycles
            assert_same(snapshot(database, cycle=cycle), snapshot(whole, cycle=cycle), ids=False)


def test_a_source_corrects_itself_down_to_90_percent_and_another_must_bring_more(db_url):
    steps = [
        ("igra", 40, False, "new", 40),
        ("igra", 40, True, "unchanged", 40),
        ("igra", 35, False, "kept", 40),
        ("igra", 36, False, "replaced", 36),
        ("iem", 36, False, "kept", 36),
        ("iem", 37, False, "replaced", 37),
        ("csv", 10, True, "replaced", 10),
    ]
    with opened(db_url) as (database, pipeline):
        for source, levels, force, verdict, held in steps:
            outcome = pipeline.ingest([ascent(source=source, levels=levels)], replace=force)
            assert outcome == StoreResult(**{verdict: 1}, stations={"72403"}, cycles={NOON})
            assert query(database, "SELECT sounding_id, usable_levels FROM soundings") == [(1, held)]
            assert query(database, "SELECT count(*) FROM sc_layers") == [(held - 1,)]


def test_other_settings_replace_the_results_of_the_same_input(sqlite_url):
    with opened(sqlite_url) as (_, pipeline):
        pipeline.ingest([ascent()])
    with opened(sqlite_url, science={"grid": {"top_flight_level": 200}}) as (database, pipeline):
        assert pipeline.ingest([ascent()]).replaced == 1
        assert query(database, "SELECT max(flight_level) FROM cat_guidance") == [(200,)]


def test_every_sounding_of_a_batch_is_stored_or_rejected_once_with_its_reason(db_url):
    batches = together(
        *(ascent(levels=levels) for levels in (20, 30, 20)),
        ascent("72404", levels=1),
        ascent("72405", "NaT"),
        ascent("72406", "12016-01-01T12"),
        ascent(""),
    )
    with opened(db_url) as (database, pipeline):
        first, held = pipeline.ingest(batches), snapshot(database)
        again = pipeline.ingest(batches)
        assert_same(snapshot(database), held)
    assert (first.new, first.rejected, again.unchanged, again.rejected) == (1, 6, 1, 6)
    assert list(held["soundings"]["usable_levels"]) == [30]
    words = ["--station", "again", "again", "fewer than two", "--time", "--time"]
    assert all(word in reason for word, reason in zip(words, held["rejects"]["reason"], strict=True))


def test_a_reject_is_cleared_only_when_its_own_source_delivers_the_ascent(db_url):
    with opened(db_url) as (database, pipeline):
        pipeline.ingest([ascent(levels=1, source="iem")])
        for _ in range(2):
            record_reject(database, source="iem", reason="cut off", station_id="72403", valid_time=NOON)
            record_reject(database, source="csv", reason="a.csv: empty")
        pipeline.ingest([ascent(source="igra"), ascent(time="2016-01-02T00", source="iem")])
        assert len(read_view(database, "rejects")) == 3
        pipeline.ingest([ascent(source="iem")])
        assert query(database, "SELECT * FROM rejects") == [(None, None, "csv", "a.csv: empty", None)]


def test_a_sounding_that_breaks_the_analysis_fails_alone(sqlite_url, monkeypatch):
    def fragile(batch, *args, **options):
        if "72402" in batch.column("station_id"):
            raise IndexError("out of\nbounds")
        return analyze(batch, *args, **options)

    ascents = {name: ascent(name, wind=int(name[-1]) / 3, **STERLING) for name in ("72401", "72402", "72403", "72404")}
    with opened("sound.db") as (database, pipeline):
        pipeline.ingest(together(*(batch for name, batch in ascents.items() if name != "72402")))
        expected = snapshot(database, cycle=NOON)
    monkeypatch.setattr("sondecast.service.pipeline.prepare.analyze", fragile)
    with opened(sqlite_url) as (database, pipeline):
        outcome, held = pipeline.ingest(together(*ascents.values())), snapshot(database, cycle=NOON)
    assert (outcome.new, outcome.rejected) == (3, 1)
    (reject,) = held["rejects"].itertuples()
    assert (reject.station_id, reject.reason) == ("72402", "the analysis failed (IndexError: out of bounds)")
    assert_same({**held, "rejects": expected["rejects"]}, expected)


def test_a_write_that_fails_at_its_last_table_leaves_everything_as_it_was(db_url, monkeypatch):
    insert = bulk.insert

    def twice(connection, table, frame):
        for _ in range(2 if table is list(schema.results.values())[-1] else 1):
            insert(connection, table, frame)

    batches = together(ascent(wind=2, **STERLING), ascent("72404", station_name="New", **STERLING))
    with opened(db_url) as (database, pipeline):
        pipeline.ingest([ascent(), ascent(time="2016-01-02T00")])
        before = snapshot(database)
        with monkeypatch.context() as patch, pytest.raises(DatabaseError, match=r"(?i)unique"):
            patch.setattr(bulk, "insert", twice)
            pipeline.ingest(batches)
        assert_same(snapshot(database), before)
        assert pipeline.catalogue.get("72404") is None
        outcome = pipeline.ingest(batches)
        assert (outcome.new, outcome.replaced) == (1, 1)


def test_awkward_text_is_stored_as_text(db_url):
    names = ["a\tb\\N\n';--", "Tromsø", "nul\x00", "caf\udce9", "x" * 9000]
    with opened(db_url) as (database, pipeline):
        pipeline.ingest([Soundings.build([], {}), *together(*(ascent(np.array(name, object)) for name in names))])
        stored = set(read_view(database, "soundings")["station_id"])
    assert stored == {"a\tb\\N\n';--", "Tromsø", "nul\ufffd", "caf\ufffd", "x" * 200}


def test_writers_at_once_end_as_one_writer_would(db_url):
    def write(step):
        with opened(url) as (_, pipeline):
            if step == 3:
                pipeline.update_catalogue([Station("72403", "iem", "Sterling", aliases=("KIAD",))], "iem")
            station, position = ("KIAD", {}) if step % 2 else ("72403", STERLING)
            for day in (1, 2):
                arrivals = [
                    ascent(name, f"2016-01-0{day}T12", levels=20 + step, source=str(step), **position)
                    for name in (station, "72404", "72405")
                ]
                pipeline.ingest(together(*arrivals[:: 1 if step % 2 else -1]))

    url = "serial.db"
    for step in range(4):
        write(step)
    url = db_url
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, range(4)))
    with opened(db_url) as (database, _), opened("serial.db") as (serial, _):
        assert query(database, "SELECT usable_levels FROM soundings") == [(23,)] * 6
        assert_same(snapshot(database), snapshot(serial), ids=False)


def test_outcomes_add_up_and_read_as_one_line():
    total = StoreResult(new=2, kept=1, stations={"a"}) + StoreResult(new=1, unchanged=4, rejected=2, stations={"b"})
    assert total.stations == {"a", "b"}
    assert str(total) == "7 stored (3 new, 4 unchanged), 1 no better than what is stored, 2 rejected"
    assert str(StoreResult()) == "0 stored, 0 rejected"
