"""The hourly series, from stored ascents to Python, the command line and the API."""

import numpy as np
import pandas as pd
import pytest

from sondecast.db import connect
from support.api import client_of
from support.ascents import ascent
from support.cli import sondecast
from support.stored import opened, together

Z = np.array([0, 100, 300, 1000, 1500, 2000, 3500, 5500.0])
MORNING = [290, 294, 296, 298, 300, 303, 310, 320]
EVENING = [302, 301.5, 301.5, 301.6, 302, 305, 311, 320]
RELEASES = ["2020-06-20T11:00", "2020-06-20T23:00", "2020-06-21T11:10", "2020-06-21T23:05", "2020-06-25T11:00"]


def launched(release, **header):
    return ascent(
        height_m=Z,
        potential_temperature_k=MORNING if "T11" in release else EVENING,
        relative_humidity_pct=[60, 55, 50, 45, 45, 40, 30, 30],
        u_m_s=[3, 6, 8, 8, 8, 9, 10, 12],
        v_m_s=0 * Z,
        **{"latitude": 39.0, "longitude": -85.0, "elevation_m": 0.0} | header,
        release_time=release,
        valid_time=pd.Timestamp(release).floor("h") + pd.Timedelta(hours=1),
    )


def fill(url, **header):
    with opened(url) as (_, pipeline):
        pipeline.ingest(together(*(launched(release, **header) for release in RELEASES)))
    return url


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    return fill(f"sqlite:///{tmp_path_factory.mktemp('hourly') / 'hourly.db'}")


@pytest.fixture(scope="module")
def db(url):
    with connect(url) as reader:
        yield reader


@pytest.fixture(scope="module")
def series(db):
    return db.hourly("TEST", "2020-06-20", "2020-06-26", [100]).set_index("valid_time")


def test_the_hour_of_a_release_is_the_ascent(db, series):
    names = ["zi_m", "u_star_m_s", "heat_flux_k_m_s", "theta_v_k"]
    at_release = series.loc[pd.to_datetime(RELEASES[:2], utc=True)]
    assert (at_release.hourly_method == "ascent").all()
    assert at_release[names].to_numpy() == pytest.approx(db.boundary_layer()[names][:2].to_numpy(), rel=1e-3)


def test_the_series_arrives_at_the_next_ascent(db, series):
    five_minutes_before, ascent = series.loc["2020-06-21T23:00Z"], db.boundary_layer().iloc[3]
    assert five_minutes_before.zi_m == pytest.approx(ascent.zi_m, rel=0.08)
    assert five_minutes_before.theta_v_k == pytest.approx(ascent.theta_v_k, abs=0.2)


def test_the_layer_is_deep_until_the_evening_and_shallow_after_dark_without_a_jump(series):
    day = series.loc["2020-06-20T11:00Z":"2020-06-22T12:00Z"]
    assert (day.zi_m / day.zi_m.shift())[1:].between(0.249, 4.001).all()
    assert (day.zi_m[day.index.hour.isin(range(18, 24))] > 700).all()
    assert (day.zi_m[day.solar_elevation_deg < -10] < 400).all()
    assert day.sigma_w_m_s.notna().all()


def test_the_open_end_is_the_outlook(db, series):
    outlook = db.outlook(start="2020-06-25").set_index("valid_time")
    assert (series.hourly_method[outlook.index] == "outlook").all()
    assert series.zi_m[outlook.index].to_numpy() == pytest.approx(outlook.zi_m.to_numpy(), rel=0.02)


def test_a_long_gap_has_its_hours_and_no_values(series):
    gap = series.loc["2020-06-22T13:00Z":"2020-06-25T10:00Z"]
    assert len(series) == 7 * 24
    assert gap.drop(columns=["station_id", "z_m", "no_data_reason"]).isna().all(axis=None)
    assert gap.no_data_reason.notna().all()


@pytest.mark.parametrize("time", ["2020-06-20T23:00Z", "2020-06-21T05:00Z", "2020-06-22T12:00Z", "2020-06-20T00:00Z"])
def test_an_hour_does_not_depend_on_the_period(db, series, time):
    alone = db.hourly("TEST", time, time, [100]).set_index("valid_time")
    pd.testing.assert_frame_equal(alone, series.loc[alone.index])


def test_measurements_take_the_place_of_estimates_at_their_hours(db, series):
    times = pd.to_datetime(["2020-06-20T17:53Z", "2020-06-21T05:00Z"])
    weather = pd.DataFrame({"time": times, "wind_speed_m_s": [12, np.nan], "sensible_heat_w_m2": [np.nan, -33]})
    found = db.hourly("TEST", "2020-06-20", "2020-06-21", [10], weather).set_index("valid_time")
    windy, cooled = found[found.weather_measured.fillna(False)].itertuples()
    assert windy.Index.hour == 18
    assert windy.wind_speed_m_s == pytest.approx(12)
    assert windy.u_star_m_s == pytest.approx(0.4 * 12 / np.log(10 / windy.z0_m), rel=0.1)
    assert (cooled.sensible_heat_w_m2, cooled.flux_method) == (pytest.approx(-33, rel=0.02), "supplied")


def test_a_warm_sea_heats_the_air_all_night(db_url):
    with connect(fill(db_url, sea_temperature_k=304.0)) as db:
        night = db.hourly("TEST", "2020-06-21T02Z", "2020-06-21T09Z")
    assert (night.heat_flux_k_m_s > 0).all()
    assert set(night.flux_method) == {"bulk_water"}


def test_the_command_line_and_the_pages_of_the_api_give_the_same_rows(url, series):
    expected = series.sigma_w_m_s["2020-06-21T00:00Z":"2020-06-21T23:00Z"].tolist()
    period = ("--start", "2020-06-21", "--end", "2020-06-21")
    table = sondecast("export", "hourly", "--station", "TEST", *period, "--z", "80,100", "--db", url).table()
    assert table.query("z_m == 100").sigma_w_m_s.tolist() == pytest.approx(expected)

    found, path = [], "/api/v1/hourly?station=TEST&start=2020-06-20T23:30Z&end=2020-06-21T23:30Z&z=100&limit=12"
    with opened(url) as (database, _), client_of(database) as client:
        assert client.get(f"{path}&z=-1").status_code == 422
        while path:
            page = client.get(path).json()
            found, path = found + page["items"], page["next"]
    assert [row["sigma_w_m_s"] for row in found] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("hourly",), "one station"),
        (("hourly", "--station", "TEST", "--z", "high"), "heights in metres"),
        (("hourly", "--station", "TEST", "--z", "0"), "above 0"),
        (("layers", "--z", "10"), "--z goes only with"),
    ],
)
def test_a_wrong_request_is_explained(url, arguments, message):
    result = sondecast("export", *arguments, "--db", url)
    assert result.code == 2
    assert message in result.err
