from hashlib import blake2b

import pandas as pd
import pytest

from sondecast.db import views
from sondecast.ingest.quality import quality_control
from sondecast.models import analyze
from sondecast.models.results import TABLES
from sondecast.models.stations import identify
from support.parts import assert_holds, duck, files
from support.stored import STERLING, ascent, together

pq = pytest.importorskip("pyarrow.parquet")
parquet = pytest.importorskip("sondecast.service.export.parquet")


def analysed(*ascents):
    return analyze(quality_control(identify(together(*ascents)[0])))


@pytest.fixture(scope="module")
def two_years():
    return analysed(
        ascent(time="2015-12-31T18", **STERLING),
        ascent("00123", levels=6),
        ascent("72405", model="gfs", run_time="2016-01-01T00"),
        ascent("72406", levels=1),
    )


def test_pandas_and_duckdb_read_what_analyze_returns_under_the_columns_of_the_views(tmp_path, two_years):
    parquet.write_analysis(tmp_path, "a", two_years)
    for view in TABLES:
        expected = getattr(two_years, view).drop(columns="sounding_id")
        assert len(expected)
        assert list(pd.read_parquet(tmp_path / view)) == [*views.COLUMNS[view], "year"]
        assert_holds(tmp_path, view, expected)
    assert files(tmp_path / "layers") == ["year=2015/a.parquet", "year=2016/a.parquet"]


def test_words_are_text_times_are_utc_and_the_unknown_is_null(tmp_path, two_years):
    parquet.write_analysis(tmp_path, "a", two_years)
    counts = "SELECT count(*), count(edr), count(cat_intensity), count(cat_forecast) FROM cat_guidance"
    assert duck(tmp_path, f"{counts} WHERE flight_level = 500").fetchall() == [(3, 0, 0, 0)]
    noon = "SELECT station_id FROM soundings WHERE valid_time = '2016-01-01 12:00:00' AND kind < 'observed'"
    assert duck(tmp_path, noon).fetchall() == [("72405",)]
    frame = pd.read_parquet(tmp_path / "cat_guidance")
    assert frame["cat_intensity"].dropna().min() == min(two_years.cat_guidance["cat_intensity"].dropna().tolist())
    assert (frame["station_id"] > "7").any()
    assert len(frame[frame["cat_forecast"]]) == two_years.cat_guidance["cat_forecast"].sum() > 0


def test_a_sounding_has_the_same_id_in_any_batch_and_views_join_on_it(tmp_path, two_years):
    parquet.write_analysis(tmp_path, "a", two_years)
    parquet.write_analysis(tmp_path, "b", analysed(ascent("72405", model="gfs"), ascent("72405")))
    ids = pd.read_parquet(tmp_path / "soundings")["sounding_id"]
    assert ids.nunique() == 5
    assert ids.min() > 0
    assert int.from_bytes(blake2b(b"72405\n2016-01-01T12:00:00\n\n", digest_size=8).digest()) >> 1 in set(ids)
    joined = "SELECT count(*) FROM layers l JOIN soundings s USING (sounding_id) WHERE l.station_id = s.station_id"
    assert duck(tmp_path, joined).fetchall() == [(len(pd.read_parquet(tmp_path / "layers")),)]


def test_the_lesser_copy_of_an_ascent_and_one_with_no_time_are_rejects(tmp_path):
    batch = analysed(ascent(levels=20), ascent(levels=40), ascent("72404", time="NaT"))
    parquet.write_analysis(tmp_path, "a", batch)
    assert pd.read_parquet(tmp_path / "soundings")["usable_levels"].tolist() == [40]
    assert len(pd.read_parquet(tmp_path / "layers")) == 39
    timeless, lesser = pd.read_parquet(tmp_path / "rejects").itertuples()
    assert (timeless.station_id, timeless.year, timeless.reason[:13]) == ("72404", 0, "no valid time")
    assert "again" in lesser.reason


def test_a_batch_of_nothing_usable_has_the_schema_of_any_other(tmp_path, two_years):
    parquet.write_analysis(tmp_path, "a", analysed(ascent(levels=1)))
    assert pd.read_parquet(tmp_path / "layers").empty
    parquet.write_analysis(tmp_path, "b", two_years)
    for view in TABLES:
        first, *others = (pq.read_schema(path) for path in (tmp_path / view).rglob("*.parquet"))
        assert others
        assert all(other.equals(first) for other in others)
    assert_holds(tmp_path, "layers", two_years.layers.drop(columns="sounding_id"))


def test_a_name_is_replaced_or_removed_in_every_year_and_no_other_is_touched(tmp_path, two_years):
    parquet.write_analysis(tmp_path, "a[b]", two_years)
    parquet.write_analysis(tmp_path, "ab", analysed(ascent("72409")))
    parquet.write_analysis(tmp_path, "a[b]", analysed(ascent(time="2017-01-01T00")))
    assert files(tmp_path / "layers") == ["year=2016/ab.parquet", "year=2017/a[b].parquet"]
    parquet.remove_parts(tmp_path, "a[b]")
    parquet.remove_parts(tmp_path / "absent", "ab")
    assert {name.rpartition("/")[2] for name in files(tmp_path)} == {"ab.parquet", "empty.parquet"}


def test_a_part_is_not_visible_until_it_is_whole(tmp_path, two_years, monkeypatch):
    def fail(*_):
        assert not list(tmp_path.rglob("*.parquet"))
        raise OSError("disk full")

    monkeypatch.setattr(pq.ParquetWriter, "write_table", fail)
    with pytest.raises(OSError, match="disk full"):
        parquet.write_analysis(tmp_path, "a", two_years)
    assert files(tmp_path) == []


def test_parts_of_the_first_release_gain_the_verdict_and_nulls_and_keep_their_values(two_years, tmp_path):
    parquet.write_analysis(tmp_path, "old", two_years)
    last_released = {"cat_guidance": "edr_thorpe", "soundings": "low_level_shear_kt"}
    expected = {}
    for view, last in last_released.items():
        for path in tmp_path.glob(f"{view}/*/*.parquet"):
            table = pq.read_table(path, partitioning=None)
            added = table.column_names[table.column_names.index(last) + 1 :]
            pq.write_table(table.drop_columns(added), path, store_schema=False)
            expected[path] = table, [name for name in added if name not in ("verdict", "severity")]
    (foreign := tmp_path / "cat_guidance" / "year=2016" / "notes.parquet").write_text("not ours")
    parquet.upgrade_parts(tmp_path)
    assert len(expected) == 4
    for path, (table, unknown) in expected.items():
        upgraded = pq.read_table(path, partitioning=None)
        assert upgraded.schema.equals(table.schema)
        assert upgraded.drop_columns(unknown).equals(table.drop_columns(unknown))
        assert {upgraded[name].null_count for name in unknown} == {len(table)}
    assert foreign.read_text() == "not ours"
