import pandas as pd
import pytest

from sondecast.db import queries, views
from sondecast.db.database import snapshot
from sondecast.db.queries import filtered, read_view
from sondecast.db.runs import start_run
from sondecast.models.stations import Station
from sondecast.service.export import csv
from support.cli import sondecast
from support.parts import assert_holds, files
from support.stored import NOON, STERLING, ascent, opened, query, together

pq = pytest.importorskip("pyarrow.parquet")


def fill(url):
    with opened(url) as (database, pipeline):
        pipeline.update_catalogue([Station("72403", "file", "Sterling, VA", aliases=("KIAD",))], "file")
        usable = ascent(**STERLING), ascent("00123", levels=6), ascent(time="2015-12-31T18", **STERLING)
        pipeline.ingest(together(*usable, ascent("72406", levels=1), ascent("72407", time="NaT")))
        start_run(database, NOON, "iem")
    return url


def test_every_view_reaches_pandas_and_duckdb_whole(db_url, tmp_path, monkeypatch):
    monkeypatch.setattr(queries, "_ROWS_AT_ONCE", 50)
    monkeypatch.setattr("sondecast.service.export.parquet._ROW_GROUP_SIZE", 60)
    with opened(fill(db_url)) as (database, _):
        for view in views.COLUMNS:
            assert sondecast("export", view, "--format", "parquet", "--out", tmp_path, "--db", db_url).code == 0
            assert_holds(tmp_path, view, read_view(database, view))
    assert files(tmp_path / "layers") == [f"year={year}/sondecast-export.parquet" for year in (2015, 2016)]


def test_csv_is_filtered_by_alias_cycle_and_time_in_order_of_time_station_and_height(db_url, monkeypatch):
    def found(view, *filters):
        return sondecast("export", view, *filters, "--db", db_url).table()

    monkeypatch.setattr(queries, "_ROWS_AT_ONCE", 50)
    with opened(fill(db_url)) as (database, _):
        stored = read_view(database, "layers").sort_values(["valid_time", "station_id", "bottom_m"])
    layers = found("layers")
    assert list(layers) == list(stored)
    assert layers["theta_v_k"].tolist() == pytest.approx(stored["theta_v_k"].tolist(), rel=5e-10)  # ten digits
    assert found("soundings", "--station", "kiad")["station_name"].tolist() == ["Sterling, VA"] * 2
    assert found("soundings", "--cycle", "2016-01-01T12Z")["station_id"].tolist() == ["00123", "72403"]
    assert len(found("soundings", "--end", "2015-12-31")) == 1
    assert found("outlook", "--start", "2016-01-01T06Z", "--end", "2016-01-01T13Z")["hours_ahead"].tolist() == [12, 1]
    assert found("rejects")["station_id"].tolist() == ["72407", "72406"]
    assert list(found("layers", "--start", "2030-01-01")) == list(stored)


def test_exporting_again_replaces_the_last_export_and_nothing_else(sqlite_url, tmp_path):
    command = ("export", "soundings", "--format", "parquet", "--out", tmp_path, "--db", fill(sqlite_url))
    sondecast(*command)
    sondecast(*command)
    assert len(pd.read_parquet(tmp_path / "soundings")) == 3
    (tmp_path / "soundings/year=2015/mine.parquet").write_text("mine")
    assert sondecast(*command, "--station", "KXXX").code == 1
    assert len(files(tmp_path / "soundings")) == 3
    assert "mine.parquet" in sondecast(*command, "--start", "2016-01-01").err
    assert files(tmp_path / "soundings") == ["year=2015/mine.parquet", "year=2016/sondecast-export.parquet"]


@pytest.mark.parametrize(("write", "name"), [(csv.to_parquet, "."), (csv.to_csv_file, "soundings.csv")])
def test_an_export_that_fails_leaves_the_last_one(sqlite_url, tmp_path, write, name):
    def failing():
        yield rows.assign(station_id="changed")
        raise KeyboardInterrupt

    with opened(fill(sqlite_url)) as (database, _):
        rows, out = read_view(database, "soundings").sort_values("valid_time"), tmp_path / "out"
    write("soundings", [rows], out / name)
    before = {file: (out / file).read_bytes() for file in files(out)}
    with pytest.raises(KeyboardInterrupt):
        write("soundings", failing(), out / name)
    assert {file: (out / file).read_bytes() for file in files(out)} == before


def test_a_stream_comes_in_pieces_and_does_not_see_what_is_stored_meanwhile(db_url, monkeypatch):
    monkeypatch.setattr(queries, "_ROWS_AT_ONCE", 2)
    with (
        opened(fill(db_url)) as (database, pipeline),
        snapshot(database) as pinned,
        queries.stream(pinned, "soundings", filtered("soundings")) as pieces,
    ):
        first = next(pieces)
        assert pipeline.ingest([ascent(time="2017-01-01T00", **STERLING)]).new == 1
        assert database.path or query(pinned, "SELECT count(*) FROM pg_cursors WHERE name <> ''") == [(1,)]
        assert [len(first), *map(len, pieces)] == [2, 1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sc_inputs", "there is no view"),
        ("stations --start 2016-01-01", "no valid_time"),
        ("runs --station KIAD", "no station_id"),
        ("layers --station ,", "is empty"),
        ("layers --cycle 2016-01-01T12Z --end 2016-01-02", "neither"),
        ("layers --start 2016-01-02 --end 2016-01-01", "before"),
        ("layers --format parquet", "--out"),
        ("layers --format parquet --out test.db", "is a file"),
        ("layers --out layers.parquet", "--format parquet"),
        ("layers --out .", "is a folder"),
        ("layers --out test.db", "the database itself"),
    ],
)
def test_a_wrong_call_says_what_is_wrong(sqlite_url, arguments, message):
    with opened(sqlite_url):
        result = sondecast("export", *arguments.split(), "--db", sqlite_url)
    assert (result.code, result.out) == (2, "")
    assert message in result.err
