"""The user's own measurements: weather files, flux columns and Series, all matched by time."""

import numpy as np
import pandas as pd
import pytest

from sondecast.ingest import ReadError, read, read_weather
from sondecast.models.boundary_layer.weather import WeatherError, weather_at

ASOS = """station,valid,elevation,tmpf,dwpf,drct,sknt,p01i,alti,mslp,skyc1,skyc2,metar
DEN,2025-07-01 11:52,1656,50.00,32.00,270.00,10.00,T,29.92,1010.0,FEW,BKN,KDEN 011152Z 27010KT
DEN,2025-07-01 12:14,1656,M,M,M,4.00,0.02,29.92,M,VV ,M,KDEN 011214Z VRB04KT
DEN,2025-07-01 12:52,1656,59.00,41.00,0.00,0.00,0.10,29.92,1010.0,M,M,KDEN 011252Z 00000KT
"""
NO_METAR = "station,valid,tmpf\nDSM,2025-07-01 06:54,50.00\n"


def utc(*texts):
    return list(pd.to_datetime(list(texts), utc=True))


def near(*values, abs=0.01):
    return pytest.approx(values, abs=abs, nan_ok=True)


def test_asos_reports_are_converted(caplog):
    weather = read_weather(ASOS.encode()).to_dict("list")
    assert weather["time"][0] == pd.Timestamp("2025-07-01T11:52Z")
    assert weather["temperature_k"] == near(283.15, np.nan, 288.15)
    assert weather["wind_speed_m_s"] == near(5.14, 2.06, 0)
    assert weather["wind_direction_deg"] == near(270, np.nan, np.nan)
    assert weather["cloud_fraction"] == near(0.75, 1, np.nan)
    assert weather["precipitation_mm_h"] == near(0, np.nan, 2.54)
    assert "not used: mslp" in caplog.text


def test_the_altimeter_setting_gives_the_station_pressure_of_metpy():
    from metpy.calc import altimeter_to_station_pressure
    from metpy.units import units

    expected = altimeter_to_station_pressure(30.45 * units.inHg, 1656 * units.m).m_as("hPa")
    weather = read_weather(ASOS.replace("29.92", "30.45").encode())
    assert weather["pressure_hpa"][0] == pytest.approx(expected, abs=0.5)


@pytest.mark.parametrize(
    ("text", "zone"),
    [
        ("#DEBUG: Format Typ    -> comma\n#DEBUG: Time Zone     -> America/Chicago\n" + NO_METAR, None),
        (NO_METAR, "America/Chicago"),
        ("time,temp_c\n2025-07-01T06:54-05:00,10\n", None),
        ("Time (UTC-5),temp_c\n2025-07-01 06:54,10\n", None),
        ("date,time_utc,temp_c\n2025-07-01,11:54,10\n", None),
        ("time_lst,temp_c\n2025-07-01 05:54,10\n", "UTC-6"),
        ("year,month,day,hour,minute,temp_c\n2025,7,1,11,54,10\n", "UTC"),
    ],
)
def test_times_become_utc(text, zone):
    assert list(read_weather(text.encode(), zone=zone)["time"]) == utc("2025-07-01 11:54")


@pytest.mark.parametrize(
    ("text", "zone", "message"),
    [
        (NO_METAR, None, "zone="),
        (NO_METAR, "CST", "not a known time zone"),
        (ASOS.replace("-01 1", "-01 0"), None, "zone="),
        (ASOS, "America/Denver", "METARs show"),
        ("time,temp_c\n2025-07-01 06:00,10\n", None, "zone="),
        ("time_utc,temp_c\n2025-07-01 06:00,10\n", "UTC-6", "says that its times are in utc"),
        ("time,temp_c\n2025-03-09 02:30,10\n", "America/Chicago", "does not exist"),
        ("time,temp_c\n2025-07-01,10\n", "UTC", "time of day"),
        ("time,temp_50m_c\n2025-07-01T06:00Z,10\n", None, "no measurements"),
        ("time,wind_speed\n2025-07-01T06:00Z,10\n", None, "no known unit"),
        ("time,temperature_k\n2025-07-01T06:00Z,10\n", None, "Check its unit"),
        ("time,temp_c,zi_m\n2025-07-01T06:00Z,10,5\n2025-07-01T07:00Z,1.2.3,5\n", None, "line 3"),
    ],
)
def test_a_doubtful_file_is_refused(text, zone, message):
    with pytest.raises(ReadError, match=message):
        read_weather(text.encode(), zone=zone)


def test_columns_are_found_by_meaning_and_the_rest_are_named(caplog):
    names = "time,temp_50m_c,temp_2m_c,rh_pct,u_6m_m_s,v_6m_m_s,cloud_oktas,rain_mm_h,u* (cm/s),H (W/m²),battery"
    row = read_weather(f"{names}\n2025-07-01T06:00Z,18,20,50,3,0,4,1.5,30,120,12\n".encode()).iloc[0]
    assert row.drop("time").to_dict() == pytest.approx(
        {
            "temperature_k": 293.15,
            "dewpoint_k": 282.42,
            "wind_speed_m_s": 3,
            "wind_direction_deg": 270,
            "wind_height_m": 6,
            "cloud_fraction": 0.5,
            "precipitation_mm_h": 1.5,
            "u_star_m_s": 0.3,
            "sensible_heat_w_m2": 120,
        },
        abs=0.02,
    )
    assert "not used: temp_50m_c, battery" in caplog.text


@pytest.mark.parametrize("name", ["cases99_weather.csv", "bondville_1998.csv"])
def test_real_tower_files_are_read_whole(shared, name):
    weather, plain = read_weather(shared / "truth" / name), pd.read_csv(shared / "truth" / name)
    assert weather["pressure_hpa"].to_numpy() == pytest.approx(plain["pressure_hpa"].to_numpy(), nan_ok=True)
    assert weather["wind_speed_m_s"].count() == plain.get("wind_m_s", plain.get("u_10m_m_s")).count()
    assert weather["dewpoint_k"].count() > 0.9 * len(plain)


def test_each_hour_gets_the_nearest_report_within_half_an_hour():
    weather = read_weather(ASOS.encode())[::-1]
    hours = weather_at(weather, utc("2025-07-01 12:00", "2025-07-01 12:15", "2025-07-01 13:23"))
    assert hours["temperature_k"].tolist() == near(283.15, 283.15, np.nan)
    assert hours["wind_direction_deg"].tolist() == near(270, np.nan, np.nan)
    with pytest.raises(WeatherError, match="no measurement within 30 minutes"):
        weather_at(weather, utc("2024-07-01 12:00"))


def test_several_stations_are_never_mixed():
    both = (NO_METAR + "AMW,2025-07-01 06:53,59.00\n").encode()
    assert read_weather(both, zone="UTC", station="KAMW")["temperature_k"].tolist() == near(288.15)
    with pytest.raises(WeatherError, match="several stations"):
        weather_at(read_weather(both, zone="UTC"), utc("2025-07-01 07:00"), "72558")


def ascents(names="", first="", second=""):
    rows = [
        f"X,2025-07-01T{hour}:00Z,2025-07-01T{hour - 1}:05Z,{level}{cells}"
        for hour in (12, 18)
        for level, cells in (("0,1000,300", first), ("1000,890,292", second or first))
    ]
    return "\n".join([f"station,time,release_time,height_m,pressure_hpa,temperature_k{names}", *rows, ""]).encode()


def test_a_series_is_matched_to_the_release_times(caplog):
    times = pd.to_datetime(["2025-07-01 12:00", "2025-07-01 07:00", "2025-07-01 06:00"]).tz_localize("America/Chicago")
    series = pd.Series([0.5, 0.3, 0.2], times)
    assert read(ascents(), u_star_m_s=series).column("u_star_m_s").tolist() == [0.2, 0.5]
    assert read(ascents(), u_star_m_s=series[:1]).column("u_star_m_s").tolist() == near(np.nan, 0.5)
    assert "1 of 2 soundings" in caplog.text
    with pytest.raises(ValueError, match="any release time"):
        read(ascents(), u_star_m_s=series.shift(freq="D"))


def test_a_series_is_positional_only_with_the_plain_index():
    assert read(ascents(), u_star_m_s=pd.Series([0.2, 0.5])).column("u_star_m_s").tolist() == [0.2, 0.5]
    with pytest.raises(ValueError, match="to_numpy"):
        read(ascents(), u_star_m_s=pd.Series([0.2, 0.5], [1, 0]))


def test_flux_columns_of_a_sounding_table_are_used():
    header = read(ascents(",u* (m/s),sensible_heat_w_m2,zi_m", ",0.4,233.3,800", ",,,")).header
    # Air at 1000 hPa and 300 K holds 1167 J per cubic metre and kelvin.
    assert header[["u_star_m_s", "heat_flux_k_m_s", "zi_m"]].iloc[1].tolist() == near(0.4, 0.2, 800, abs=0.001)


@pytest.mark.parametrize(
    ("name", "first", "second", "reason"),
    [
        ("heat_flux", "0.1", "0.1", "no known unit"),
        ("heat_flux_k_m_s", "200", "200", "not 200"),
        ("heat_flux_k_m_s", "0.2", "0.1", "changes within"),
        ("wt_flux", "0.2", "0.2", "name is unknown"),
    ],
)
def test_a_flux_column_that_cannot_be_used_is_reported(caplog, name, first, second, reason):
    soundings = read(ascents(f",{name}", f",{first}", f",{second}"))
    assert soundings.accepted.all()
    assert np.isnan(soundings.column("heat_flux_k_m_s")).all()
    assert reason in caplog.text
