"""`sondecast.db.connect` gives the stored results as `analyze` gives them, and changes nothing."""

import doctest
from datetime import UTC, date, datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from released import history

from sondecast.db import Database, DatabaseError, Reader, connect, database, errors, migrations, reader, views
from sondecast.ingest import read
from sondecast.models import analyze
from sondecast.models.stations import Station
from sondecast.service.demo import SOUNDINGS
from support.stored import ascent, opened, together

TIMES = ("2016-01-01T00", "2016-01-01T12", "2016-01-02T00")


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    path = tmp_path_factory.mktemp("reader") / "three.db"
    with opened(path) as (_, pipeline):
        pipeline.update_catalogue([Station("72357", "iem", aliases=("KOUN",)), Station("72201", "iem")], "iem")
        norman = [ascent("72357", time, levels=5) for time in TIMES]
        pipeline.ingest(together(*norman, ascent("72403", levels=5), ascent("SHIP1", levels=1)))
    with connect(path) as db:
        yield db


@pytest.fixture
def demo_station():
    """Write the demo's first sounding from Kodiak to a file, and return its name."""
    rows = pd.read_csv(SOUNDINGS, dtype=str)
    rows = rows[rows["station"].str.endswith("70350")]
    rows[rows["time"] == rows["time"].min()].to_csv("kodiak.csv", index=False)
    return "kodiak.csv"


def test_the_tables_are_those_of_analyze(db_url, demo_station):
    history.succeed("ingest", demo_station, "--db", db_url)
    expected = analyze(read(demo_station))
    with connect(db_url) as db:
        for view in (
            "layers",
            "cat_guidance",
            "boundary_layer",
            "turbulence_profiles",
            "low_level_profiles",
            "outlook",
        ):
            pd.testing.assert_frame_equal(getattr(db, view)("70350"), getattr(expected, view))


def test_the_docstring_examples_hold(demo_station):
    history.succeed("ingest", demo_station, "--db", "sondecast.db")
    for module in (reader, database, errors):
        result = doctest.testmod(module)
        assert result.attempted and not result.failed


@pytest.mark.parametrize("view", views.COLUMNS)
def test_every_view_has_a_method(db, view):
    assert list(getattr(db, view)()) == list(views.COLUMNS[view])


@pytest.mark.parametrize(
    ("station", "count"),
    [(None, 4), ("koun", 3), (72357, 3), ("USM00072357", 3), (np.array(["OUN", "72403"]), 4), ("72201", 0), ([], 0)],
)
def test_stations_are_found_by_any_alias(db, station, count):
    assert len(db.soundings(station)) == count


def test_an_unknown_station_is_an_error_but_one_with_only_rejects_is_known(db):
    with pytest.raises(ValueError, match="there is no station 'KXYZ'"):
        db.cat_guidance(["KOUN", "KXYZ"])
    assert len(db.rejects("SHIP1")) == 1


@pytest.mark.parametrize(
    ("end", "count"),
    [
        ("2016-01-01", 2),
        (date(2016, 1, 1), 2),
        (np.datetime64("2016-01-01"), 2),
        (datetime(2016, 1, 1), 1),
        ("2016-01-01T11Z", 1),
        ("2016010112", 2),
        (pd.Timestamp("2016-01-02", tz=UTC), 3),
        (datetime(2016, 1, 1, 18, tzinfo=timezone(timedelta(hours=-6))), 3),
    ],
)
def test_the_end_is_included_and_a_date_includes_its_whole_day(db, end, count):
    assert len(db.soundings("KOUN", start="2016-01-01", end=end)) == count


@pytest.mark.parametrize("end", ["01/02/2016", "2016-01", 2016, pd.NaT, "2015-12-31"])
def test_a_doubtful_period_is_refused(db, end):
    with pytest.raises(ValueError, match="end"):
        db.soundings(start="2016-01-01", end=end)


@pytest.mark.parametrize("upgrade", [False, True])
def test_a_missing_file_is_not_created(upgrade):
    with pytest.raises(DatabaseError, match="no such database"):
        connect("folder/missing.db", upgrade=upgrade)
    assert not Path("folder").exists()


def test_reading_leaves_the_file_as_it_was(tmp_path):
    path = tmp_path / "kept" / "one.db"
    Database.open(path).close()
    before = path.read_bytes()
    with connect(path) as db:
        assert isinstance(db, Reader) and db.soundings().empty
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_an_older_schema_is_refused_with_the_way_to_upgrade_it(sqlite_url, monkeypatch):
    Database.open(sqlite_url).close()
    monkeypatch.setattr(migrations, "HEAD", "later")
    with pytest.raises(DatabaseError, match="upgrade=True"):
        connect(sqlite_url)


def test_a_database_of_the_first_release_can_be_read(db_url):
    released = history.restore(db_url)
    with connect(db_url, upgrade=True) as db:
        assert len(db.cat_guidance()) == len(released["tables"]["cat_guidance"]["rows"])
