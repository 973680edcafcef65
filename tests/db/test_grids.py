"""Stored fields: their files, their index and their retention."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from sondecast.db import Database, DatabaseError, connect, grids
from sondecast.db.queries import read_view
from sondecast.models.cat.edr import classes
from support.fields import AMERICA, WORLD, edr_dataset, projected, store_run

RUN = datetime(2026, 1, 25, 12, tzinfo=UTC)
KEEP = timedelta(days=3)
FEW = {"flight_levels": (300, 340)}


@pytest.fixture
def database(sqlite_url):
    with Database.open(sqlite_url) as opened:
        yield opened


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "fields"


def only_path(database):
    (path,) = grids.fields(database)["path"]
    return Path(path)


def test_packing_keeps_every_class_and_zero_and_missing(database, folder):
    edges = np.arange(1, 101, dtype=np.float32) / 100
    values = np.r_[0, np.nan, 2.5, edges, np.nextafter(edges, 0), np.nextafter(edges, 2)].astype(np.float32)
    grid = {"latitude": np.array([0.0, 1]), "longitude": np.arange(len(values), dtype=float)}
    store_run(database, folder, xr.DataArray(values, dims="longitude"), grid=grid, **FEW)
    with grids.open_field(only_path(database)) as field, xr.open_dataset(field.path) as analysts:
        for stored in (field.level(340)[0], analysts["edr"].values[0, 0, 0].astype(float)):
            np.testing.assert_allclose(stored, values, atol=0.002501)
            np.testing.assert_equal(classes(stored), classes(values.astype(float)))
            assert stored[0] == 0
        assert analysts["run_time"].values[0] == np.datetime64("2026-01-25T12")


@pytest.mark.parametrize("grid", [AMERICA, projected(100, 200, 0.25)], ids=["axes", "projected"])
def test_a_column_is_read_at_its_place_and_is_missing_outside(database, folder, grid):
    def edr(at):
        return at.latitude / 100 + (at.longitude + 100) / 200 + at.flight_level / 1000

    store_run(database, folder, edr, grid=grid, surface_altitude=1600, **FEW)
    with grids.open_field(only_path(database)) as field:
        found = field.at([40, 35, 10], [-105, 280, -100])
    np.testing.assert_allclose(found["edr"], [[0.675, 0.75, np.nan], [0.715, 0.79, np.nan]], atol=0.005)
    np.testing.assert_equal(found["surface_altitude"], [1600, 1600, np.nan])
    np.testing.assert_equal(found["agreement_pct"][0], [50, 50, np.nan])
    assert np.isnan(found["edr_convective"]).all()


def test_storing_again_changes_nothing_and_new_values_replace_the_file(db_url, folder):
    with Database.open(db_url) as database:
        assert grids.store_field(database, folder, edr_dataset(0.3, leads_h=[6], **FEW), source="a")
        before, written = read_view(database, "forecasts"), only_path(database).stat().st_mtime_ns
        assert before.loc[0, ["model", "run_time", "lead_h", "west"]].tolist() == ["gfs", RUN, 6, -125]
        assert not grids.store_field(database, folder, edr_dataset(0.3, leads_h=[6], **FEW), source="b")
        assert read_view(database, "forecasts").equals(before)
        assert only_path(database).stat().st_mtime_ns == written

        store_run(database, folder, 0.5, leads_h=[6], **FEW)
        assert list(folder.iterdir()) == [only_path(database)]
        assert grids.open_field(only_path(database)).level(300) == pytest.approx(0.5, abs=0.003)


def test_writers_of_one_field_leave_one_row_and_its_file(db_url, folder):
    def write(edr):
        with Database.open(db_url) as database:
            store_run(database, folder, edr, **FEW)

    with Database.open(db_url) as database, ThreadPoolExecutor(4) as pool:
        list(pool.map(write, [0.1, 0.2, 0.1, 0.2] * 2))
        assert list(folder.iterdir()) == [only_path(database)]


def test_a_stop_between_file_and_row_keeps_the_earlier_field(database, folder, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    store_run(database, folder, 0.3, **FEW)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(grids.bulk, "upsert", stop)
        store_run(database, folder, 0.05, **FEW)
    assert len(list(folder.iterdir())) == 2
    assert grids.open_field(only_path(database)).level(300) == pytest.approx(0.3, abs=0.003)
    store_run(database, folder, 0.05, **FEW)
    assert list(folder.iterdir()) == [only_path(database)]


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:900])])
def test_a_lost_file_is_no_data_with_a_warning_until_it_is_stored_again(database, folder, caplog, damage):
    store_run(database, folder, **FEW)
    damage(only_path(database))
    assert grids.try_open_field(only_path(database)) is None
    assert "cannot read the forecast field" in caplog.text
    store_run(database, folder, **FEW)
    assert grids.open_field(only_path(database)).level(300) == pytest.approx(0.05, abs=0.003)


def test_a_folder_that_cannot_be_written_names_the_setting(database, folder):
    folder.write_text("a file")
    with pytest.raises(DatabaseError, match=r"grids\.directory"):
        store_run(database, folder, **FEW)
    assert grids.fields(database).empty


def test_the_freshest_and_then_the_finest_field_within_three_hours_is_best(database, folder):
    store_run(database, folder, model="old", run="2026-01-25T06", leads_h=[9], **FEW)
    store_run(database, folder, model="coarse", grid=WORLD, run="2026-01-25T13", leads_h=[2], **FEW)
    store_run(database, folder, model="fine", leads_h=[0, 4, 7], **FEW)
    best = grids.best_fields(database, RUN + timedelta(hours=3))
    assert best[["model", "lead_h"]].values.tolist() == [["fine", 4], ["fine", 0], ["coarse", 2], ["old", 9]]


def test_a_run_is_kept_for_days_after_it_was_stored_and_was_last_valid(db_url, folder):
    now = datetime.now(UTC)
    with Database.open(db_url) as database:
        store_run(database, folder, model="archive", run="2011-01-10T12", **FEW)
        store_run(database, folder, run=now.replace(microsecond=0), leads_h=[0, 48], **FEW)
        deleted = []
        for days in (2.9, 3.1, 5.1):
            later = (now + timedelta(days=days)).replace(microsecond=0)
            assert grids.prune_fields(database, folder, later + timedelta(days=3650), KEEP) == 0
            store_run(database, folder, model="newer", run=later, **FEW)
            deleted.append(grids.prune_fields(database, folder, later, KEEP))
        assert deleted == [0, 1, 2]
    assert [path.name[:5] for path in folder.iterdir()] == ["newer"] * 3


def test_only_our_own_stray_files_are_deleted(database, folder):
    now = datetime.now(UTC)
    store_run(database, folder, run=(now + timedelta(days=4)).replace(microsecond=0), **FEW)
    (stored,) = folder.iterdir()
    stem = "gfs-20260125T1200Z-20260125T1200Z-01234567-89abcdef"
    partial, finished, users = (folder / name for name in (f".{stem}.part", f"{stem}.nc", "edr.nc"))
    for path in (partial, finished, users):
        path.touch()
    for later, kept in ((0, {partial, finished}), (0.1, {finished}), (4, set())):
        grids.prune_fields(database, folder, now + timedelta(days=later), KEEP)
        assert set(folder.iterdir()) == {stored, users, *kept}


def test_a_database_and_its_fields_can_be_moved_together(tmp_path):
    with Database.open(tmp_path / "old/a.db") as database:
        store_run(database, tmp_path / "old/a-forecasts", **FEW)
    shutil.move(tmp_path / "old", tmp_path / "new")
    with connect("new/a.db") as db:
        (path,) = db.forecasts(start="2026-01-25", end="2026-01-25")["path"]
        assert db.forecasts(end="2026-01-24").empty
    assert Path(path).is_file()
    with Database.open("new/a.db") as database:
        grids.prune_fields(database, Path("new/a-forecasts"), datetime.now(UTC), KEEP)
        assert read_view(database, "forecasts")["path"].tolist() == [path]
