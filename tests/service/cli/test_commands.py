import json
import re
import sqlite3
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from support.ascents import standard
from support.cli import sondecast


@pytest.fixture
def launch(tmp_path):
    """An ascent to 4 km with a shear layer at FL100, and neither station, time nor position."""
    levels = pd.DataFrame(standard(range(0, 4001, 100)))
    levels["u_m_s"] += 12 * (levels.height_m > 3050)
    levels.to_csv(tmp_path / "launch.csv", index=False)
    return "launch.csv"


PLACED = ("--time", "2020-06-21T18Z", "--lat", 40, "--lon", -90)
VIEWS = {
    "soundings": "soundings",
    "layers": "layers",
    "guidance": "cat_guidance",
    "boundary-layer": "boundary_layer",
    "profile": "turbulence_profiles",
    "low-level": "low_level_profiles",
}


def test_analyze_prints_the_columns_of_each_view_in_every_format(launch):
    assert sondecast("ingest", launch, *PLACED).code == 0
    for show, view in VIEWS.items():
        stored = pd.read_sql(f"SELECT * FROM {view}", sqlite3.connect("sondecast.db"))
        call = ("analyze", launch, *PLACED, "--show", show)
        table = sondecast(*call, "--format", "csv").table()
        rows = json.loads(sondecast(*call, "--format", "json").out)
        assert list(table) == list(rows[0]) == list(stored), show
        assert len(table) == len(rows) == len(stored), show
        assert rows[0]["valid_time"] == "2020-06-21T18:00:00Z", show
        assert sondecast(*call).out.startswith("40.00N090.00W  2020-06-21 18:00Z"), show


def test_a_file_with_no_time_is_analysed_but_ingest_asks_for_one(launch):
    assert "no data" in sondecast("analyze", launch).out
    assert "the sun is unknown" in sondecast("analyze", launch, "--show", "profile").out
    result = sondecast("ingest", launch)
    assert result.code == 1
    assert "--time" in result.err


def test_guidance_keeps_rough_smooth_and_no_data_apart(launch):
    sondecast("ingest", launch, *PLACED)
    printed = sondecast("guidance").out
    assert re.search(r"\n  rough    FL100 (MOD|SEV) 0\.\d\d shear; good FL090/FL110; Stull M 100%\n", printed)
    assert re.search(r"\n  NIL      FL0\d0-090, FL110-120\n  no data  FL130-600\n", printed)
    assert sondecast("guidance", "--cycle", "2020-06-21T12Z").code == 1
    unknown = sondecast("guidance", "--station", "KXYZ").err
    assert "there is no station 'KXYZ'" in unknown
    assert "stations --refresh" in unknown


def test_each_bad_file_gets_one_line_and_the_others_are_stored(launch, tmp_path):
    contents = b"", bytes(range(256)) * 9, b"PK\x03\x04cut off", b'{"profiles": [{"sta'
    names = [f"bad{number}.dat" for number in range(len(contents))]
    for name, content in zip(names, contents, strict=True):
        (tmp_path / name).write_bytes(content)
    result = sondecast("ingest", *names, launch, *PLACED)
    assert result.code == 1
    for name, line in zip(names, result.err.splitlines(), strict=True):
        assert name in line
    assert set(sondecast("guidance", "--format", "csv").table().station_id) == {"40.00N090.00W"}


@pytest.mark.parametrize(
    "arguments",
    [("--time", "noon"), ("--lat", 40), ("--lat", 95, "--lon", 0), ("--heat-flux", 200), ("--u-star", "nan")],
)
def test_a_wrong_call_exits_with_2(launch, arguments):
    assert sondecast("analyze", launch, *arguments).code == 2


def test_analyze_loads_no_database_network_or_plotting_library(launch):
    run = [sys.executable, "-X", "importtime", "-m", "sondecast.service", "analyze", launch]
    loaded = {line.split()[-1] for line in subprocess.run(run, capture_output=True, text=True).stderr.splitlines()}
    assert "pandas" in loaded
    assert not loaded & {"sqlalchemy", "httpx", "metpy", "matplotlib"}


def test_the_demo_stores_a_physical_worldwide_cycle_and_briefs_a_flight():
    result = sondecast("demo")
    assert result.code == 0
    database = sqlite3.connect("sondecast-demo/sondecast.db")
    for view, least in {"layers": 400, "cat_guidance": 400, "turbulence_profiles": 340}.items():
        assert database.execute(f"SELECT COUNT(DISTINCT sounding_id) FROM {view}").fetchone()[0] >= least
    assert len(database.execute(result.out[result.out.index("SELECT") :]).fetchall()) == 10

    assert database.execute("SELECT model, lead_h FROM forecasts").fetchall() == [("gfs", 120)]
    flight = result.out[result.out.index("ROUTE KDEN to KJFK") :]
    assert "Smoothest level" in flight
    assert "no data" not in flight.lower()
    assert "different dates" in result.out
    assert Path("sondecast-demo/maps/gfs/20110110T1200Z/f120-FL300.png").stat().st_size > 50_000
    areas = Path("sondecast-demo/maps/gfs/latest/f120-FL300.geojson").read_text()
    assert '"kind":"turbulence"' in areas
    assert '"kind":"convection"' in areas  # The tropics always have deep storms.

    found = pd.read_sql("SELECT * FROM boundary_layer JOIN soundings USING (sounding_id)", database)
    profiled = pd.read_sql("SELECT DISTINCT sounding_id FROM turbulence_profiles", database).sounding_id
    assert (found.sounding_id.isin(profiled) == found.no_data_reason.isna()).all()
    found = found[found.no_data_reason.isna()]
    noon = found[found.longitude.between(-20, 40) & (found.solar_elevation_deg > 20)]
    night = found[found.solar_elevation_deg < 0]
    assert (noon.regime == "unstable").mean() > 0.7
    assert noon.zi_m.median() > 3 * night.zi_m.median()


def test_an_elevation_that_the_sounding_overrules_is_reported(tmp_path):
    (tmp_path / "launch.csv").write_text(
        "pressure_hpa,temperature_k,u_m_s,v_m_s\n1000,288,2,0\n900,282,5,0\n800,276,9,0\n"
    )
    assert "--elevation" not in sondecast("analyze", "launch.csv", "--elevation", 100).err
    assert "1 of 1 did not take --elevation" in sondecast("analyze", "launch.csv", "--elevation", 2000).err
    (tmp_path / "launch.spc").write_text(
        "%TITLE%\n OUN 200621/1200\n%RAW%\n"
        "975, 345, 20, 10, 180, 10\n900, 1030, 16, 8, 200, 20\n800, 2020, 10, 2, 220, 30\n%END%\n"
    )
    for command in ("analyze", "ingest"):
        assert "its surface level is at 345 m" in sondecast(command, "launch.spc", "--elevation", 900).err
        assert "--elevation" not in sondecast(command, "launch.spc", "--elevation", 345).err


def test_files_that_a_given_time_makes_into_one_ascent_are_reported(launch, tmp_path):
    (tmp_path / "other.csv").write_text((tmp_path / launch).read_text())
    assert sondecast("ingest", launch, "other.csv", *PLACED[:2]).err == ""
    assert "made 2 files into one ascent of 40.00N090.00W" in sondecast("ingest", launch, "other.csv", *PLACED).err


def test_a_mistyped_path_is_refused_and_not_kept_as_a_reject():
    result = sondecast("ingest", "lanuch.csv")
    assert (result.code, "lanuch.csv: cannot be read" in result.err) == (1, True)
    assert sqlite3.connect("sondecast.db").execute("SELECT * FROM rejects").fetchall() == []


@pytest.mark.parametrize("flux", [200, -30, "nan"])
def test_a_heat_flux_in_watts_is_refused_with_the_way_to_convert_it(launch, flux):
    result = sondecast("analyze", launch, "--heat-flux", flux)
    assert (result.code, "1200" in result.err) == (2, True)


def test_a_large_file_read_by_a_second_process_is_stored_or_refused_like_any_other(tmp_path):
    levels = pd.DataFrame(standard(range(0, 4001, 10)))
    table = pd.concat([levels.assign(station=f"S{number}", time="2020-06-21T18:00Z") for number in range(60)])
    text = table.to_csv(index=False)
    assert len(text) > 1_000_000
    (tmp_path / "good.csv").write_text(text)
    (tmp_path / "bad.csv").write_bytes(bytes(range(256)) * 5000)
    run = [sys.executable, "-m", "sondecast.service", "ingest", "bad.csv", "good.csv"]
    result = subprocess.run(run, capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (1, "good.csv: 60 stored (60 new), 0 rejected\n")
    assert result.stderr.startswith("bad.csv: is binary data")
