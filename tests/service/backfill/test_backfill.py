import signal
import subprocess
import sys
from contextlib import closing
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path

import pandas as pd
import pytest

from sondecast.db import Database
from sondecast.db.queries import read_view
from sondecast.ingest.formats import igra as igra_records
from sondecast.service.backfill import inputs, parquet_sink, workers
from sondecast.service.backfill.parquet_sink import Manifest
from sondecast.service.export import parquet
from sondecast.service.pipeline import cluster
from support import made_up
from support.archive import WMO, batches_of, history, parquet_rows, twice_daily
from support.cli import sondecast
from support.made_up import igra_list, igra_zip
from support.replay import IGRA_LIST, Replay, Reply
from support.sample_files import igra
from support.stored import assert_same

PARQUET, SQLITE = ("--parquet", "archive"), ("--db", "history.db")
both_targets = pytest.mark.parametrize("target", [PARQUET, SQLITE], ids=["parquet", "sqlite"])


def soundings(target):
    if target == PARQUET:
        return pd.read_parquet("archive/soundings")
    with Database.open(target[1]) as database:
        return read_view(database, "soundings")


def record(wmo):
    return f"/igra/data/data-por/USM000{wmo}-data.txt.zip"


def fail_at(monkeypatch, module, name, call, error):
    real, calls = getattr(module, name), []

    def failing(*arguments, **options):
        calls.append(arguments)
        if len(calls) == call:
            raise error
        return real(*arguments, **options)

    monkeypatch.setattr(module, name, failing)


@pytest.fixture
def analysed(monkeypatch):
    """The size of each batch that is analysed."""
    sizes, real = [], workers.Task.prepared

    def counting(task):
        sizes.append(sum(map(len, task.soundings)))
        return real(task)

    monkeypatch.setattr(workers.Task, "prepared", counting)
    return sizes


@pytest.fixture
def replay(monkeypatch):
    with Replay() as server:
        server.point_providers_here(monkeypatch)
        server.on(IGRA_LIST, igra_list())
        for wmo in WMO:
            server.on(record(wmo), igra_zip(wmo, *twice_daily(4)))
        yield server


@both_targets
def test_an_interrupted_file_carries_on_from_its_last_finished_batch(target, monkeypatch, analysed):
    batches_of(monkeypatch, 4)
    fail_at(monkeypatch, workers.Task, "prepared", 3, KeyboardInterrupt)
    assert sondecast("backfill", history("a.zip", 12), *target).code == 130
    analysed.clear()
    batches_of(monkeypatch, 12)
    assert sondecast("backfill", "a.zip", *target).code == 0
    assert analysed in ([4], [8])  # the second batch was in flight
    assert len(soundings(target)) == 12
    analysed.clear()
    assert sondecast("backfill", "a.zip", *target).out == "1 file: already done\n"
    assert not analysed


def test_dates_and_stations_filter_a_folder_before_analysis_and_a_bad_file_stops_no_other(analysed):
    history("in/b/deep.zip", 12)
    history("in/other.zip", 12, WMO[1])
    Path("in/a.txt").write_text("not a sounding")
    Path("in/.hidden").write_text("not a sounding")
    result = sondecast("backfill", "in", "--start", "2015-12-29", "--end", "2015-12-30", "--station", WMO[0], *SQLITE)
    assert (result.code, result.out) == (1, "3 files (1 failed): 4 stored (4 new), 0 rejected\n")
    assert "in/a.txt: " in result.err and " left\n" in result.err
    assert analysed == [4]


@both_targets
def test_a_long_file_is_parsed_only_in_its_batches_and_those_outside_the_dates_leave_nothing(target, monkeypatch):
    batches_of(monkeypatch, 4)
    parsed, real = [], igra_records._batch
    monkeypatch.setattr(igra_records, "_batch", lambda *block: parsed.append(block) or real(*block))
    with monkeypatch.context() as patch:
        patch.setattr(workers.Task, "prepared", lambda task: None)
        sondecast("backfill", history("a.zip", 12), "--db", "idle.db")
    assert not parsed
    result = sondecast("backfill", "a.zip", "--start", "2015-12-30T12Z", "--end", "2015-12-31", *target)
    assert result.out == "1 file: 3 stored (3 new), 0 rejected\n"
    assert (len(parsed), len(soundings(target))) == (3, 3)
    if target == PARQUET:
        with closing(Manifest(Path("archive"))) as manifest:
            assert manifest.notes("begun") == {}


def test_a_station_filter_that_found_nothing_is_not_done_and_a_learned_alias_is_a_new_filter():
    Path("list.csv").write_text(f"station_id,wmo\nKAAA,{WMO[0]}\n")
    history("in/a.zip", 2), history("in/b.zip", 3, WMO[1])
    for _ in range(2):
        result = sondecast("backfill", "in", "--station", "KAAA", *SQLITE)
        assert (result.code, "nothing was found for KAAA" in result.err) == (1, True)
    call = "backfill", "in", "--station", f"KAAA,{WMO[1]}", *SQLITE
    result = sondecast(*call)
    assert (result.code, "nothing was found for KAAA." in result.err) == (0, True)
    assert sondecast(*call).out == "2 files: already done\n"
    assert sondecast("stations", "--import", "list.csv", *SQLITE).code == 0
    result = sondecast(*call)
    assert (result.out, "nothing" in result.err) == ("2 files: 5 stored (2 new, 3 unchanged), 0 rejected\n", False)
    assert sondecast(*call).out == "2 files: already done\n"


def test_parquet_names_only_the_station_that_is_in_no_file():
    result = sondecast("backfill", history("a.zip", 2), "--station", f"{WMO[0]},{WMO[1]}", *PARQUET)
    assert (result.code, f"nothing was found for {WMO[1]}." in result.err) == (0, True)


def test_ctrl_c_while_workers_start_is_put_off_and_not_lost(request):
    # A shell starts a background job with SIGINT ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    steps = []
    with pytest.raises(KeyboardInterrupt), cluster._deferring_interrupts():
        signal.raise_signal(signal.SIGINT)
        deaf = "import signal; signal.raise_signal(signal.SIGINT)"
        steps.append(subprocess.run([sys.executable, "-c", deaf]).returncode)
    assert steps == [0]


def test_small_files_share_a_batch_unless_they_hold_the_same_ascent(analysed):
    for name, wmo in zip("abcd", [*WMO, WMO[0]], strict=True):
        history(f"in/{name}.zip", 2, wmo)
    assert sondecast("backfill", "in", *SQLITE).out == "4 files: 8 stored (6 new, 2 unchanged), 0 rejected\n"
    assert analysed == [6, 2]


def test_parquet_holds_each_ascent_once_whatever_was_loaded_before(monkeypatch):
    history("in/a.zip", 10)
    Path("in/b.txt").write_text(igra(count=99, date="2015 12 30"))
    sondecast("backfill", "in", "--end", "2015-12-30", *PARQUET)
    sondecast("backfill", "in", "--start", "2015-12-30", *PARQUET)
    assert len(soundings(PARQUET)) == 10
    monkeypatch.setenv("SONDECAST_SCIENCE__GRID__MAX_GAP_M", "2600")
    assert "10 replaced" in sondecast("backfill", "in", *PARQUET).out
    history("in/a.zip", 12)
    assert "(2 new, 10 replaced)" in sondecast("backfill", "in", *PARQUET).out
    sondecast("backfill", "in", "--parquet", "fresh")
    assert_same(rows := parquet_rows("archive"), parquet_rows("fresh"))
    assert len(rows["rejects"]) == 1
    assert not Path("sondecast.db").exists()


def test_a_much_shorter_copy_does_not_replace_an_ascent_in_parquet(monkeypatch):
    history("a.zip", 1)
    whole = len(made_up.LEVELS)
    monkeypatch.setattr(made_up, "LEVELS", made_up.LEVELS[:-2])
    assert "1 no better" in sondecast("backfill", "a.zip", history("b.zip", 2), *PARQUET).out
    assert soundings(PARQUET).sort_values("valid_time")["usable_levels"].tolist() == [whole, whole - 2]


@pytest.mark.parametrize(
    ("module", "step"), [(parquet, "_prune"), (parquet_sink, "_write")], ids=["writing", "replacing"]
)
def test_the_next_run_mends_parquet_that_was_left_half_changed(module, step, monkeypatch):
    sondecast("backfill", history("a.zip", 6), *PARQUET)
    before = parquet_rows("archive")
    fail_at(monkeypatch, module, step, 2, OSError("No space left on device"))
    assert sondecast("backfill", history("b.zip", 3), *PARQUET).code == 1
    assert len(soundings(PARQUET)) + len(pd.read_parquet("archive/boundary_layer")) > 12
    sondecast("backfill", "a.zip", *PARQUET)
    assert_same(parquet_rows("archive"), before)


def test_two_backfills_cannot_share_a_folder():
    other = Manifest(Path("archive"))
    result = sondecast("backfill", history("a.zip", 1), *PARQUET)
    other.close()
    assert result.code == 1 and "another backfill is writing here" in result.err


@both_targets
def test_a_bad_station_stops_no_other_and_alone_is_asked_for_again(target, replay):
    good = igra_zip(WMO[0], *twice_daily(4))
    replay.on(record(WMO[0]), Reply(status=403), good[:-40], good)
    call = "backfill", "--start", "2015-12-01", "--end", "2015-12-28", *target
    result = sondecast(*call)
    assert result.code == 1 and f"{WMO[0]}: HTTP 403" in result.err
    assert soundings(target)["station_id"].value_counts().to_dict() == {WMO[1]: 2, WMO[2]: 2}
    replay.log.clear()
    assert sondecast(*call).out == "3 stations (2 already done): 2 stored (2 new), 0 rejected\n"
    assert [seen.path for seen in replay.log] == [record(WMO[0])] * 2  # the first reply was cut off
    assert set(soundings(target)["source"]) == {"igra"}


@pytest.mark.parametrize("long", [False, True])
def test_an_unknown_station_and_another_stations_file_are_failures(replay, monkeypatch, long):
    if long:
        batches_of(monkeypatch, 1)
    replay.on(record(WMO[0]), igra_zip(WMO[1], *twice_daily(1)))
    result = sondecast("backfill", "--station", f"{WMO[0]},NOWHERE,USM00099999,{WMO[2]}", *PARQUET)
    assert result.code == 1
    assert set(soundings(PARQUET)["station_id"]) == {WMO[2]}
    for words in (f"the reply is for station {WMO[1]}", "NOWHERE: no IGRA id", "USM00099999: IGRA has no file"):
        assert words in result.err


def test_only_stations_that_reported_in_the_dates_are_asked_for(replay):
    replay.on(IGRA_LIST, igra_list((1990, 2026, 2014)))
    sondecast("backfill", "--start", "2015-12-28", "--end", "2015-12-28", *PARQUET)
    assert [seen.path for seen in replay.requests("/igra/data")] == [record(WMO[1])]


def test_a_record_that_is_still_growing_is_topped_up_from_the_recent_file(replay, monkeypatch):
    now = datetime.now(UTC)
    sondecast("backfill", "--station", WMO[0], *PARQUET)
    year = (now - timedelta(days=30)).year
    recent = igra_zip(WMO[0], *twice_daily(1, now - timedelta(days=1)))
    replay.on(f"/igra/data/data-y2d/USM000{WMO[0]}-data-beg{year}.txt.zip", recent)
    monkeypatch.setattr(inputs, "_FRESH", timedelta(0))
    assert sondecast("backfill", "--station", WMO[0], *PARQUET).out == "1 station: 1 stored (1 new), 0 rejected\n"
    assert len(replay.requests(record(WMO[0]))) == 1


def test_local_workers_keep_to_the_providers_pace_and_give_sqlite_the_same_rows(replay, monkeypatch, capfd):
    pytest.importorskip("distributed")
    sondecast("backfill", "--start", "2015-12-01", "--db", "serial.db")
    replay.log.clear()
    monkeypatch.setenv("SONDECAST_SOURCES__IGRA__MIN_INTERVAL_S", "0.2")
    assert sondecast("backfill", "--start", "2015-12-01", "--workers", 2, *SQLITE).code == 0
    assert len(replay.log) == 4
    assert all(later.at - earlier.at >= 0.2 for earlier, later in pairwise(replay.log))
    for view in ("soundings", "cat_guidance"):
        with Database.open("serial.db") as one, Database.open("history.db") as other:
            pd.testing.assert_frame_equal(read_view(one, view), read_view(other, view))
    assert capfd.readouterr().err == ""


def test_a_scheduler_that_is_not_there_is_reported_in_one_line(closed_port, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.2)
    for address, code in (("nonsense", 2), (f"tcp://127.0.0.1:{closed_port}", 1)):
        result = sondecast("backfill", history("a.zip", 1), "--scheduler", address, *PARQUET)
        assert (result.code, result.err.count("\n")) == (code, 1) and address in result.err


def test_dask_is_needed_only_for_workers(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert ".[dask]" in sondecast("backfill", history("a.zip", 1), "--workers", 2).err
    assert sondecast("backfill", "a.zip").code == 0


@pytest.mark.parametrize(
    "call",
    [
        (),
        ("a", "--start", "2016-01-02", "--end", "2016-01-01"),
        ("a", "--workers", 2, "--scheduler", "tcp://127.0.0.1:1"),
        ("a", *PARQUET, *SQLITE),
    ],
)
def test_a_wrong_call_does_nothing(call):
    assert sondecast("backfill", *call).code == 2
    assert not list(Path().iterdir())


def test_a_table_without_a_header_is_loaded_with_columns():
    Path("a.txt").write_text("72902,2016-01-01T00:00Z,100,15,270,5\n72902,2016-01-01T00:00Z,1100,8,270,9\n")
    columns = "1=station,2=time,3=height:m,4=temperature:C,5=wind_direction,6=wind_speed:kt"
    sondecast("backfill", "a.txt", "--workers", 1, "--columns", columns, *SQLITE)
    assert soundings(SQLITE)["station_id"].tolist() == ["72902"]
