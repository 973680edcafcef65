"""`status --check-sources`, with every source on a loopback server."""

import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from sondecast.ingest.sources.registry import SOURCES
from support.cli import sondecast
from support.open_meteo import encoded, forecast
from support.replay import ERROR_PAGE, IEM_SOUNDINGS, IGRA_LIST, OPEN_METEO, WYOMING, Reply


def check(monkeypatch, sources, *flags):
    monkeypatch.setenv("SONDECAST_RUN__SOURCES", ",".join(sources))
    return sondecast("status", "--check-sources", *flags)


def test_recorded_replies_pass_with_one_request_each_and_no_database(replay, shared, monkeypatch):
    day, files = datetime.now(UTC) - timedelta(days=1), shared / "recordings"
    gfs = (files / "gfs/gfs.t00z.pgrb2.0p25.f000.idx").read_text()
    ecmwf = (files / "ecmwf/aifs_single_20250301_00z_0h.index").read_text()
    routes = {
        IEM_SOUNDINGS: files / "iem/raob_all_1999050400_500hPa.json",
        IGRA_LIST: Reply((files / "igra/igra2-station-list.txt").read_bytes(), ranges=True),
        WYOMING: files / "wyoming/csv_OUN_1999050400.csv",
        OPEN_METEO: encoded(forecast()),
        f"/bufkit/{day:%Y/%m/%d}/bufkit/00/hrrr/hrrr_kdsm.buf": files / "bufkit/hrrr_kdsm.buf",
        f"/gfs/gfs.{day:%Y%m%d}/00/atmos/gfs.t00z.pgrb2.0p25.f000.idx": gfs.replace(
            gfs.split(":")[2], f"d={day:%Y%m%d}00"
        ).encode(),
        f"/ecmwf/{day:%Y%m%d}/00z/ifs/0p25/oper/{day:%Y%m%d}000000-0h-oper-fc.index": ecmwf.replace(
            '"20250301"', f'"{day:%Y%m%d}"'
        ).encode(),
    }
    for path, reply in routes.items():
        replay.on(path, reply)
    result = check(monkeypatch, [path.split("/")[1] for path in routes])
    print(result.out)
    assert (result.code, result.out.splitlines()[-1]) == (0, "7 of 7 sources answered as expected.")
    assert (sorted(seen.path for seen in replay.log), list(Path().glob("*.db"))) == (sorted(routes), [])


@pytest.mark.parametrize("body", [ERROR_PAGE, b'{"hello": "world"}'], ids=["page", "json"])
def test_no_source_takes_another_answer_for_its_data(replay, monkeypatch, body):
    monkeypatch.setattr(replay, "_routed", lambda seen: Reply(body))
    result = check(monkeypatch, SOURCES, "--format", "json")
    checks = json.loads(result.out)["sources"]
    assert [(one["source"], one["ok"], one["http_status"]) for one in checks] == [(s, False, 200) for s in SOURCES]
    assert (result.code, len(replay.log)) == (1, len(SOURCES))


@pytest.mark.parametrize(
    ("reply", "advice"),
    [
        (Reply(fault="stall"), "can reach the host"),
        (Reply(status=403), "refuses this machine"),
        (Reply(status=404), "correct the settings of sources.iem"),
        (Reply(status=429, headers={"Retry-After": 100}), "limits the requests"),
        (Reply(status=503), "has a fault"),
    ],
)
def test_a_failure_gets_advice_and_no_second_try_and_the_fallback_is_checked(replay, monkeypatch, reply, advice):
    Path("sondecast.toml").write_text('[run]\nfallback = { iem = "igra" }\n[sources.iem]\ntimeout_s = 0.5')
    monkeypatch.setenv("SONDECAST_SOURCES__IEM__MIN_INTERVAL_S", "120")
    replay.on(IEM_SOUNDINGS, reply)
    result = check(monkeypatch, ["iem"])
    print(result.out)
    assert (result.code, advice in result.out, len(replay.requests("/iem"))) == (1, True, 1)
    assert result.out.endswith("1 of 2 sources answered as expected.\n")
