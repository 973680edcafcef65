"""A database that the release wrote opens whole, and can be worked on."""

import csv

import pytest
from released import history, surface

from sondecast.db import Database
from sondecast.db.queries import read_view


@pytest.fixture
def released(db_url):
    return history.restore(db_url)


def counts(url, tables):
    with Database.open(url, create=False) as database, database.reading() as connection:
        return {table: connection.exec_driver_sql(f"SELECT count(*) FROM {table}").scalar() for table in tables}


def stored_soundings(url):
    with Database.open(url, create=False) as database, database.reading() as connection:
        return history.rows(connection, "soundings", ["sounding_id", "station_id", "valid_time", "model", "run_time"])


def test_every_table_and_view_keeps_every_value(db_url, released):
    with Database.open(db_url, create=False) as database:
        views = {name: table["columns"] for name, table in released["tables"].items() if not name.startswith("sc_")}
        assert not list(surface.breaks(views, surface.views(database)))
        with database.reading() as connection:
            for name, table in released["tables"].items():
                assert table["rows"], f"the fixture has no row in {name}"
                assert history.rows(connection, name, table["columns"]) == table["rows"], name


def test_the_migration_fills_in_verdicts_and_leaves_confidence_to_reprocess(db_url, released):
    def guidance():
        with Database.open(db_url, create=False) as database:
            return read_view(database, "cat_guidance")

    migrated = guidance()
    assert migrated["verdict"].nunique() >= 4
    assert migrated["confidence"].isna().all()
    history.succeed("reprocess", "--db", db_url)
    assert set(guidance().dropna(subset="edr")["confidence"]) == {"high", "low"}


def test_storing_the_same_soundings_again_adds_no_row(db_url, released):
    before = stored_soundings(db_url)
    history.ingest(db_url)
    assert stored_soundings(db_url) == before
    expected = {name: len(one["rows"]) for name, one in released["tables"].items()}
    # Today's results differ in three ways. The ascent of 16144 has winds at levels that had no data in the release,
    # the boundary layers have other depths, and the BUFKIT file's second id is an entry of the catalogue.
    expected |= {"layers": 373, "sc_layers": 373, "sc_entries": 16}
    expected |= {"turbulence_profiles": 72, "sc_turbulence_profiles": 72}
    expected["sc_marks"] += 1  # the mark of the latest change, by which the web pages are kept
    assert counts(db_url, released["tables"]) == expected


def test_reprocess_recomputes_every_sounding_from_its_stored_input_under_its_id(db_url, released):
    before = stored_soundings(db_url)
    report = history.succeed("reprocess", "--all", "--db", db_url)
    assert report.startswith(f"{len(before)} recomputed, 0 now rejected")
    assert stored_soundings(db_url) == before
    assert counts(db_url, ["rejects"]) == {"rejects": len(released["tables"]["rejects"]["rows"])}


def test_the_guidance_is_the_released_one_until_reprocess_which_keeps_stulls_columns(db_url, released):
    expected = list(csv.DictReader(released["guidance"].splitlines()))

    def guidance():
        text = history.succeed("guidance", "--cycle", history.CYCLE, "--format", "csv", "--db", db_url)
        return list(csv.DictReader(text.splitlines()))

    def only(names, rows):
        return [[row[name] for name in names] for row in rows]

    values = [name for name in expected[0] if name != "notice"]  # The notice may be reworded, but it must still warn.
    assert only(values, guidance()) == only(values, expected)
    assert all("not an official forecast" in row["notice"] for row in guidance())
    assert history.succeed("reprocess", "--db", db_url).startswith(f"{len(stored_soundings(db_url))} recomputed")
    stull = ("station_id", "flight_level", "cat_probability_pct", "cat_intensity", "cat_forecast", "coarse")
    pairs = list(zip(guidance(), expected, strict=True))
    changed = [old for new, old in pairs if only(stull, [new]) != only(stull, [old])]
    # Eight levels of one ascent had no data in the release, and have winds now.
    assert only(["station_id", "cat_intensity"], changed) == [["16144", ""]] * 8
    assert only(["edr"], guidance()) != only(["edr"], expected)
    assert history.succeed("reprocess", "--db", db_url).startswith("0 recomputed, 0 now rejected")
