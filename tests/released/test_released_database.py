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


def test_the_migration_fills_in_the_verdicts_that_the_analysis_gives(db_url, released):
    """This holds until a change of results raises the analysis version."""

    def verdicts():
        with Database.open(db_url, create=False) as database:
            return read_view(database, "cat_guidance")[["sounding_id", "flight_level", "verdict", "severity"]]

    migrated = verdicts()
    assert migrated["verdict"].nunique() >= 4
    history.succeed("reprocess", "--all", "--db", db_url)
    assert migrated.equals(verdicts())


def test_storing_the_same_soundings_again_adds_no_row(db_url, released):
    before = stored_soundings(db_url)
    history.ingest(db_url)
    assert stored_soundings(db_url) == before
    assert counts(db_url, released["tables"]) == {name: len(one["rows"]) for name, one in released["tables"].items()}


def test_reprocess_recomputes_every_sounding_from_its_stored_input_under_its_id(db_url, released):
    before = stored_soundings(db_url)
    report = history.succeed("reprocess", "--all", "--db", db_url)
    assert report.startswith(f"{len(before)} recomputed, 0 now rejected")
    assert stored_soundings(db_url) == before
    assert counts(db_url, ["rejects"]) == {"rejects": len(released["tables"]["rejects"]["rows"])}


def test_nothing_is_out_of_date_and_the_guidance_is_the_released_one(db_url, released):
    """This holds until a change of results raises the analysis version."""
    expected = list(csv.reader(released["guidance"].splitlines()))

    def guidance():
        text = history.succeed("guidance", "--cycle", history.CYCLE, "--format", "csv", "--db", db_url)
        return [row[: len(expected[0])] for row in csv.reader(text.splitlines())]

    assert guidance() == expected
    assert history.succeed("reprocess", "--db", db_url).startswith("0 recomputed, 0 now rejected")
    history.succeed("reprocess", "--all", "--db", db_url)
    assert guidance() == expected
