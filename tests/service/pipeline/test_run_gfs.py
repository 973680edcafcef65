"""`run --source gfs` over real HTTP, on made-up GRIB."""

import sys
from datetime import UTC, datetime
from functools import cache
from itertools import accumulate
from pathlib import Path

import pytest

from sondecast.db import Database
from sondecast.db.queries import read_view
from support import grib
from support.cli import sondecast
from support.replay import ERROR_PAGE, Replay, Reply

pytest.importorskip("eccodes")

FILE = "/gfs/gfs.20260125/12/atmos/gfs.t12z.pgrb2.0p25.f{:03d}"
SITES = "[sites]\nfield = { latitude = 40, longitude = -100 }\nlake = { latitude = 45, longitude = -90 }\n"
UNWANTED = b"GRIB of no use, which must not reach the reader"


@pytest.fixture
def replay(monkeypatch):
    with Replay() as server:
        server.point_providers_here(monkeypatch)
        yield server


@cache
def published(lead_h, sensible_w_m2=120):
    """A file and its index, with an unwanted field before the first and before the ground's."""
    fields = grib.gfs_fields() | {("SHTFL", "surface"): sensible_w_m2}
    del fields["RH", "2 m above ground"]
    messages = list(grib.gfs_messages(fields, lead_h=lead_h).items())
    for at in (5 * len(grib.LEVELS_HPA), 0):
        messages.insert(at, (("O3MR", "200 mb"), UNWANTED))
    starts = accumulate((len(message) for _, message in messages), initial=0)
    times = dict.fromkeys(("SHTFL", "LHTFL"), f"{(lead_h - 1) // 6 * 6}-{lead_h} hour ave fcst")
    index = "".join(
        f"{number}:{start}:d=2026012512:{name}:{level}:{times.get(name, f'{lead_h} hour fcst')}:\n"
        for number, (((name, level), _), start) in enumerate(zip(messages, starts, strict=False), start=1)
    )
    return b"".join(message for _, message in messages), index.encode()


def publish(replay, lead_h, *, ranges=True, before=(), **values):
    file, index = published(lead_h, **values)
    replay.on(FILE.format(lead_h), *before, Reply(file, ranges=ranges))
    replay.on(FILE.format(lead_h) + ".idx", index)


def run(*leads_h, cycle="2026-01-25T12Z"):
    Path("sondecast.toml").write_text(f"{SITES}[sources.gfs]\nleads_h = {list(leads_h)}")
    return sondecast("run", "--source", "gfs", "--cycle", cycle)


def view(name):
    with Database.open("sondecast.db") as database:
        return read_view(database, name)


@pytest.mark.parametrize(("ranges", "requests"), [(True, 2), (False, 1)])
def test_each_site_and_lead_is_stored_from_ranges_or_from_the_whole_file(replay, ranges, requests):
    for lead_h in (0, 7):
        publish(replay, lead_h, ranges=ranges)
    assert run(0, 7).out.startswith("gfs 2026-01-25T12Z: complete, 4 stored, 0 rejected\n")
    rows = view("boundary_layer")[["station_id", "model", "lead_h", "zi_m"]].values.tolist()
    assert sorted(rows) == [[site, "gfs", lead_h, 900] for site in ("FIELD", "LAKE") for lead_h in (0, 7)]
    assert len(replay.log) == 2 * (1 + requests)
    assert replay.log[1].headers["Range"].startswith(f"bytes={len(UNWANTED)}-")
    assert sorted(path.stem[-3:] for path in Path("products").glob("guidance-2*Z.csv")) == ["12Z", "18Z"]


def test_the_heat_flux_is_that_of_the_last_hour_not_the_mean_of_six(replay):
    publish(replay, 6, sensible_w_m2=100)
    assert "hour 5 could not be fetched" in run(6).out
    estimated = view("boundary_layer")["flux_method"][0]
    publish(replay, 5, sensible_w_m2=70)
    run(6)
    row = view("boundary_layer").iloc[0]
    assert row["sensible_heat_w_m2"] == pytest.approx(6 * 100 - 5 * 70, rel=0.02)
    assert row["flux_method"] != estimated


def test_a_lead_that_is_not_there_yet_is_named_and_old_runs_have_no_atmos_folder(replay, monkeypatch):
    monkeypatch.setattr("sondecast.service.pipeline.fetch.utc_now", lambda: datetime(2026, 1, 25, 18, tzinfo=UTC))
    publish(replay, 0)
    assert "partial, 2 stored, 0 rejected: no data for hour 12" in run(0, 12).err
    assert run(0, cycle="2021-03-01T00Z").code == 1
    assert replay.log[-1].path == "/gfs/gfs.20210301/00/gfs.t00z.pgrb2.0p25.f000.idx"
    assert {row.cycle.year: row.status for row in view("runs").itertuples()} == {2026: "partial", 2021: "failed"}


def test_bytes_that_are_not_those_asked_for_are_asked_for_again(replay, monkeypatch):
    monkeypatch.setenv("SONDECAST_SOURCES__GFS__RETRIES", "5")
    file, _ = published(0)
    faults = [
        Reply(ERROR_PAGE),
        Reply(file, ranges=True, fault="cut"),
        Reply(file[:2000], ranges=True),
        Reply(file[1:], ranges=True),
        Reply(file, status=206, headers={"Content-Range": f"bytes 0-{len(file) - 1}/{len(file)}"}),
    ]
    publish(replay, 0, before=faults)
    result = run(0)
    assert (result.err.count("trying again"), "complete, 2 stored" in result.out) == (5, True)


def test_another_run_or_lead_is_not_stored(replay):
    file, index = published(0)
    replay.on(FILE.format(0) + ".idx", index.replace(b"d=2026012512", b"d=2026012506"))
    replay.on(FILE.format(1) + ".idx", index)
    replay.on(FILE.format(1), file)
    result = run(0, 1)
    assert "hour 0: the index is for the run of 2026012506" in result.err
    assert "hour 1: the reply is for 2026-01-25T12:00Z" in result.err
    assert (result.code, len(view("soundings"))) == (1, 0)


def test_a_lead_that_gfs_lacks_or_a_missing_extra_is_said_before_any_request(replay, monkeypatch):
    assert "GFS has no hour 121" in run(121).err
    monkeypatch.setitem(sys.modules, "eccodes", None)
    result = run(0)
    assert (result.code, "[eccodes]" in result.err, replay.log) == (1, True, [])
