"""`--weather` brings the user's measurements into the hourly series and into AERMOD's input."""

import pytest

from support.cli import sondecast

LEVELS = ((100, 1000, 295, 3), (300, 977, 294, 6), (1000, 901, 289, 8), (2000, 800, 284, 9), (4000, 625, 272, 12))


@pytest.fixture(scope="module")
def period(tmp_path_factory):
    """Store three days of ascents, and return the flags that choose the middle day."""
    folder = tmp_path_factory.mktemp("weather")
    rows = [
        f"X,39,-77,100,2025-07-{day}T{hour}:00Z,{height},{pressure},{temperature},{temperature - 8},270,{speed}\n"
        for day in (13, 14, 15)
        for hour in ("00", "12")
        for height, pressure, temperature, speed in LEVELS
    ]
    names = "station,latitude,longitude,elevation_m,time,height_m,pressure_hpa,temperature_k,dewpoint_k"
    (folder / "x.csv").write_text(f"{names},wind_direction_deg,wind_speed_m_s\n{''.join(rows)}")
    db = ("--db", f"sqlite:///{folder}/x.db")
    assert sondecast("ingest", folder / "x.csv", *db).code == 0
    return (*db, "--station", "X", "--start", "2025-07-14", "--end", "2025-07-14")


def reports(folder, valid):
    path = folder / "asos.csv"
    path.write_text(f"station,valid,tmpf,drct,sknt,p01i\nIAD,{valid},86,180,20,0.1\nDCA,{valid},50,90,2,0\n")
    return ("--weather", path, "--weather-zone", "America/New_York", "--weather-station", "IAD")


def test_a_report_replaces_the_estimates_of_its_own_hour(period, tmp_path):
    result = sondecast("export", "hourly", *period, "--z", 10, *reports(tmp_path, "2025-07-14 13:52"))
    hours = result.table()
    (hour,) = hours[hours["weather_measured"]].to_dict("records")
    assert "18:00" in str(hour["valid_time"])
    assert (hour["surface_temperature_k"], hour["surface_wind_speed_m_s"]) == pytest.approx((303.15, 10.29), abs=0.01)
    assert "1 of 24 hours" in result.err


def test_aermod_gets_the_report_at_its_local_standard_hour(period, tmp_path):
    result = sondecast("export", "aermod", *period, "--out", tmp_path / "x", *reports(tmp_path, "2025-07-14 13:52"))
    assert result.code == 0
    fields = (tmp_path / "x.sfc").read_text().splitlines()[13].split()
    hour, speed, direction, rain = (float(fields[at]) for at in (4, 15, 16, 21))
    assert (hour, speed, direction, rain) == pytest.approx((13, 10.29, 180, 2.54), abs=0.02)


def test_weather_from_just_before_the_period_is_an_error(period, tmp_path):
    result = sondecast("export", "hourly", *period, *reports(tmp_path, "2025-07-13 15:52"))
    assert (result.code, "no measurement within 30 minutes" in result.err) == (1, True)
