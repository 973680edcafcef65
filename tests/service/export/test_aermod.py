"""The AERMOD files pass the checks that AERMOD 15181 makes when it reads them, including those that fail in silence."""

import re
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sondecast.service.export import aermod
from support.cli import sondecast
from support.stress import SCALE

SURFACE = (
    *("year", "month", "day", "day_of_year", "hour", "heat", "u_star", "w_star", "gradient", "convective"),
    *("mechanical", "length", "z0", "bowen", "albedo", "speed", "direction", "wind_height", "kelvin"),
    *("temperature_height", "rain_code", "rain", "humidity", "pressure", "cloud"),
)
WIDTHS = (2, 2, 2, 3, 2, 6, 6, 6, 6, 5, 5, 8, 7, 6, 6, 7, 6, 6, 6, 6, 5, 6, 6, 6, 5)
INTEGERS = ("year", "month", "day", "day_of_year", "hour", "rain_code", "cloud", "top")
PROFILE = ("year", "month", "day", "hour", "z", "top", "direction", "speed", "celsius", "sigma_theta", "sigma_w")


def fields(lines, names):
    rows = [
        [(int if name in INTEGERS else float)(word) for name, word in zip(names, line.split(), strict=True)]
        for line in lines
    ]
    assert np.isfinite(rows).all()
    return pd.DataFrame(rows, columns=names)


def read(stem):
    """Read both files as AERMOD does. Fail where it would stop, warn, adjust a value or lose an hour in silence."""
    header, *lines = Path(f"{stem}.sfc").read_text("ascii").splitlines()
    assert re.fullmatch(r" *\d+\.\d+[NS]", header[:10])
    assert re.fullmatch(r" *\d+\.\d+[EW]", header[10:20])
    assert all(re.search(rf"{key}_ID: (.{{8}})", header)[1].strip().isdigit() for key in ("UA", "SF", "OS"))
    assert 14134 <= int(re.search(r"VERSION: (\d{5})\b", header)[1]) <= 90000
    assert not re.search(r"ADJ_U\*|MMIF", header)
    assert all(line[sum(WIDTHS) + len(WIDTHS) :] == "NAD-SFC NoSubs" for line in lines), "a field is too wide"
    hours = fields([line.partition("NAD")[0] for line in lines], SURFACE)
    levels = fields(Path(f"{stem}.pfl").read_text("ascii").splitlines(), PROFILE)

    years = np.select([hours.year < 50, hours.year < 100], [hours.year + 2000, hours.year + 1900], hours.year)
    days = pd.to_datetime(hours[["month", "day"]].assign(year=years))
    assert hours.hour.between(1, 24).all()
    assert (days.dt.day_of_year == hours.day_of_year).all()
    assert ((days + pd.to_timedelta(hours.hour, "h")).diff()[1:] == timedelta(hours=1)).all()
    same = ["year", "month", "day", "hour", "direction", "speed"]
    assert levels[same].equals(hours[same])
    assert (levels.top == 1).all()
    assert (levels.z == hours.wind_height).all()
    assert np.allclose(levels.celsius, np.where(hours.kelvin > 900, 999, hours.kelvin - 273.15), atol=0.06)

    missing = hours.eval(
        "speed < 0 or speed >= 90 or direction > 900 or direction <= -9 or kelvin <= 0 or kelvin > 900"
        " or length < -99990 or mechanical < 0 or u_star < 0 or u_star >= 9"
        " or (length < 0 and (convective < 0 or w_star < 0))"
    )
    hours["kind"] = np.select([hours.speed == 0, missing], ["calm", "missing"], "usable")
    usable = hours[hours.kind == "usable"]
    for rule in (
        "0.001 <= wind_height <= 100 and speed <= 30 and 0 < u_star <= 4 and w_star <= 4 and 220 <= kelvin <= 330",
        "1 <= abs(length) <= 8888 and z0 >= 0.0001 and 1 <= mechanical <= 4000 and heat * length < 0",
        "length > 0 or (1 <= convective <= 4000 and w_star > 0 and (gradient == -9 or 0.005 <= gradient <= 0.1))",
        "length < 0 or (convective == -999 and w_star == -9 and gradient == -9)",
    ):
        assert usable.eval(rule).all(), rule
    return header, hours


NOON = {
    **{"u_star_m_s": 0.25, "zi_m": 1200, "inverse_obukhov_per_m": -0.02, "w_star_m_s": 1.5, "heat_flux_k_m_s": 0.1},
    **{"sensible_heat_w_m2": 100, "latent_heat_w_m2": 200, "theta_v_gradient_above_zi_k_m": 0.008, "z0_m": 0.1},
    **{"surface_wind_speed_m_s": 3, "surface_wind_direction_deg": 270, "surface_wind_height_m": 10, "albedo": 0.2},
    **{"surface_temperature_k": 293.2, "surface_dewpoint_k": 283.2, "pressure_hpa": 1000, "cloud_fraction": 0.3},
}
NIGHT = {"inverse_obukhov_per_m": 0.02, "sensible_heat_w_m2": -20, "heat_flux_k_m_s": -0.017, "zi_m": 150}


def written(time="2016-12-31T17:00Z", offset=-5, days=(date(2016, 12, 31), date(2017, 1, 1)), **changes):
    """Write a series of one hour, and return all the hours that are read back."""
    series = pd.DataFrame([NOON | changes | {"valid_time": pd.Timestamp(time)}])
    hours = aermod.surface_hours(series, aermod.LocalDays(*days, offset))
    aermod.write(hours, aermod.header("72403", 38.98, -77.49), Path("met"))
    found = read("met")[1]
    assert aermod.count_hours(hours) == tuple((found.kind == kind).sum() for kind in ("usable", "calm", "missing"))
    return found


def test_a_convective_hour_is_laid_out_as_aermet_does():
    written()
    # 2400 u*^1.5 is 300 m, and a dew point of 10 °C at 20 °C is 53 %.
    assert Path("met.sfc").read_text().splitlines()[12] == (
        "16 12 31 366 12  100.0  0.250  1.500  0.008 1200.  300.    -50.0  0.1000   0.50   0.20"
        "    3.00  270.0   10.0  293.2    2.0  9999  -9.00    53.  1000.     3 NAD-SFC NoSubs"
    )
    assert Path("met.pfl").read_text().splitlines()[11].split()[3:] == [
        *("12", "10.0", "1", "270.0", "3.00", "20.05", "99.00", "99.00")
    ]


@pytest.mark.parametrize(
    ("time", "offset", "expected"),
    [
        ("2017-01-01T05:00Z", -5, [16, 12, 31, 24]),
        ("2017-01-01T06:00Z", -5, [17, 1, 1, 1]),
        ("2016-12-30T12:00Z", 13, [16, 12, 31, 1]),
    ],
)
def test_an_hour_is_named_by_its_end_in_local_time_and_the_others_are_missing(time, offset, expected):
    hours = written(time, offset)
    assert hours[hours.kind != "missing"][["year", "month", "day", "hour"]].to_numpy().tolist() == [expected]
    assert len(hours) == 48


def test_years_before_1950_have_four_digits():
    hours = aermod.surface_hours(
        pd.DataFrame([NOON | {"valid_time": pd.Timestamp("1949-12-31T17:00Z")}]),
        aermod.LocalDays(date(1949, 12, 31), date(1950, 1, 1), 0),
    )
    assert set(hours["year"]) == {1949, 1950}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (NIGHT, {"kind": "usable", "length": 50, "mechanical": 150, "heat": -20}),
        ({"inverse_obukhov_per_m": -1e-9, "w_star_m_s": 1e-5}, {"kind": "usable", "length": -8888}),
        ({"inverse_obukhov_per_m": 0, "heat_flux_k_m_s": 0, "sensible_heat_w_m2": 0}, {"length": 8888}),
        (NIGHT | {"inverse_obukhov_per_m": 90, "u_star_m_s": 1e-4}, {"kind": "usable", "length": 1}),
        ({"zi_m": 5200, "u_star_m_s": 2, "z0_m": 2e-5}, {"convective": 4000, "mechanical": 4000, "z0": 0.0001}),
        ({"zi_m": 200}, {"convective": 200, "mechanical": 200}),
        ({"theta_v_gradient_above_zi_k_m": -0.001}, {"gradient": 0.005}),
        ({"theta_v_gradient_above_zi_k_m": np.nan}, {"kind": "usable", "gradient": -9}),
        ({"sensible_heat_w_m2": -2, "heat_flux_k_m_s": 0.01}, {"heat": 11.9}),
        ({"latent_heat_w_m2": 0}, {"bowen": 10}),
        ({"surface_wind_speed_m_s": 0.4, "surface_wind_direction_deg": np.nan}, {"kind": "calm", "direction": 0}),
        ({"surface_wind_direction_deg": 0.01}, {"kind": "usable", "direction": 360}),
        ({"surface_wind_direction_deg": np.nan}, {"kind": "missing", "speed": 3}),
        ({"surface_wind_speed_m_s": np.nan}, {"kind": "missing", "speed": 999}),
        ({"surface_temperature_k": np.nan}, {"kind": "missing", "humidity": 999}),
        ({"zi_m": np.nan}, {"kind": "missing", "kelvin": 293.2}),
        ({"w_star_m_s": np.nan}, {"kind": "missing"}),
        ({"precipitation_mm_h": 0}, {"rain_code": 0, "rain": 0}),
        ({"precipitation_mm_h": 400}, {"rain_code": 11, "rain": 400}),
        ({"precipitation_mm_h": 1, "surface_temperature_k": 270}, {"rain_code": 22, "humidity": 100}),
    ],
)
def test_an_unusual_hour_is_written_so_that_aermod_reads_it_rightly(changes, expected):
    assert written(**changes).iloc[11][list(expected)].to_dict() == expected


def test_the_header_has_hemispheres_and_no_id_that_aermod_would_take_for_a_keyword():
    line = aermod.header("MMIF", -33.5, 151.25)
    assert line.startswith("   33.500S  151.250E")
    assert "MMIF" not in line


def test_a_failed_export_leaves_the_earlier_surface_file():
    Path("met.sfc").write_text("earlier")
    Path("met.pfl").mkdir()
    with pytest.raises(IsADirectoryError):
        written()
    assert Path("met.sfc").read_text() == "earlier"


def sterling(shared, start, end):
    archive = shared / "corpus/igra/USM00072403-data-beg2016.txt.zip"
    assert sondecast("backfill", archive, "--start", start, "--end", end, "--db", "s.db").code == 0


def export(*options):
    return sondecast("export", "aermod", "--db", "s.db", *options)


@pytest.mark.stress
def test_sterling_passes_every_check_and_the_summary_has_aermods_counts(shared):
    last = date(2016, 1, 31) if SCALE == 1 else date(2016, 12, 31)  # The archive ends on 17 November.
    sterling(shared, "2016-01-01", last + timedelta(days=1))
    result = export("--station", "72403", "--start", "2016-01-01", "--end", last, "--out", "met/iad.2016")
    header, hours = read("met/iad.2016")
    counts = hours.kind.value_counts()
    assert header.startswith("   38.977N   77.486W")
    assert len(hours) == 24 * last.timetuple().tm_yday
    assert "UTC-5" in result.err
    assert all(f"{counts.get(kind, 0):,} {kind}" in result.err for kind in ("usable", "calm", "missing"))
    assert counts["usable"] > 0.7 * len(hours)
    unstable = (hours[hours.kind == "usable"].length < 0).groupby(hours.hour).mean()
    assert unstable[12] > 0.8
    assert unstable[24] < 0.05


DAY = ("--station", "72403", "--start", "2016-06-01", "--end", "2016-06-01")


def test_the_offset_moves_the_hours_and_days_without_ascents_are_refused(shared):
    sterling(shared, "2016-05-31", "2016-06-03")
    assert export(*DAY, "--out", "a").code == 0
    assert "(UTC-4)" in export(*DAY, "--out", "b.sfc", "--utc-offset", "-4").err
    assert read("a")[1].kelvin[:23].tolist() == read("b")[1].kelvin[1:].tolist()
    result = export("--station", "72403", "--start", "2015-01-01", "--end", "2015-01-02", "--out", "c")
    assert (result.code, Path("c.sfc").exists()) == (1, False)


def test_measured_weather_reaches_its_own_hour(shared):
    sterling(shared, "2016-05-31", "2016-06-03")
    Path("mast.csv").write_text(
        "time_utc,temperature_k,wind_speed_m_s,wind_direction_deg,wind_height_m,precipitation_mm_h\n"
        "2016-06-01 16:52,299.5,6.5,120,6,2.5\n2016-06-01 17:52,300,0,,6,0\n2016-06-01 18:52,300,2,,6,0\n"
    )
    assert "measurements for 3 hours" in export(*DAY, "--out", "a", "--weather", "mast.csv").err
    hours = read("a")[1].set_index("hour")
    assert hours.loc[12, ["kelvin", "speed", "direction", "wind_height", "rain"]].tolist() == [299.5, 6.5, 120, 6, 2.5]
    assert hours.kind.loc[12:13].tolist() == ["usable", "calm"]
    assert hours.rain[11] == -9


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (DAY, "--out STEM"),
        ((*DAY, "--out", "."), "--out STEM"),
        ((*DAY[2:], "--out", "a"), "one station"),
        ((*DAY[:4], "--out", "a"), "--start and --end"),
        ((*DAY[:5], "2016-06-01T12Z", "--out", "a"), "whole local days"),
        ((*DAY, "--out", "a", "--format", "parquet"), "leave out --format"),
    ],
)
def test_a_wrong_call_says_what_to_do(options, words):
    result = export(*options)
    assert (result.code, words in result.err) == (2, True)
