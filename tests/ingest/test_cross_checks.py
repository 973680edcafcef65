"""The data checks the reading: drift checks the wind, pressure the ground, and the climb the launch."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sondecast.ingest import read

Z = np.arange(100.0, 9000, 100)


def ascent(z=Z, *, warmer_k=0.0, from_deg=240.0):
    """A balloon that rises at 5 m/s through the standard atmosphere from 45 N 10 E, and drifts with the wind."""
    seconds, speed = (z - z[0]) / 5, 5 + z / 500
    run_deg = np.append(0, np.cumsum(np.diff(seconds) * (speed[1:] + speed[:-1]) / 2)) / 111_195
    to = np.radians(from_deg + 180)
    return pd.DataFrame(
        {
            "Time": pd.Timestamp("2024-06-05 11:00") + pd.to_timedelta(seconds.round(), "s"),
            "Lat": 45 + run_deg * np.cos(to),
            "Lon": 10 + run_deg * np.sin(to) / np.cos(np.radians(45 + run_deg * np.cos(to) / 2)),
            "Height (m)": z,
            "Pressure (hPa)": (1013.25 * (1 - z / 44_330.8) ** 5.25588).round(2),
            "Temperature (C)": 15 - 0.0065 * z + warmer_k,
            "Wind speed (m/s)": speed,
            "Wind direction (deg)": from_deg,
        }
    )


def read_csv(table, **options):
    return read(table.to_csv(index=False).encode(), **options)


def untimed(table):
    return table.drop(columns=["Time", "Lat", "Lon"])


def test_a_sound_ascent_gets_no_warning(caplog):
    soundings = read_csv(ascent())
    assert (soundings.accepted.item(), soundings.header.elevation_m.item(), caplog.text) == (True, 100, "")


def test_a_wind_that_opposes_the_drift_is_turned(caplog):
    soundings = read_csv(ascent().assign(**{"Wind direction (deg)": 60}))
    assert (soundings.levels["u_m_s"] > 0).all()
    assert "turned by 180°" in caplog.text


def test_a_longitude_without_its_sign_does_not_turn_the_wind(caplog):
    table = ascent()
    assert (read_csv(table.assign(Lon=20 - table.Lon)).levels["u_m_s"] > 0).all()
    assert "longitude has the other sign" in caplog.text


def test_a_west_wind_against_the_drift_is_refused_because_the_longitude_may_be_at_fault():
    soundings = read_csv(ascent(from_deg=270).assign(**{"Wind direction (deg)": 90}))
    assert "against the drift" in soundings.header.reject_reason.item()


def test_knots_that_are_called_metres_per_second_are_refused():
    table = ascent()
    table["Wind speed (m/s)"] *= 3600 / 1852
    assert "1.94 times the drift" in read_csv(table).header.reject_reason.item()


@pytest.mark.parametrize(("ground_m", "first_m"), [(1500, 20), (1500, 300), (400, 25)])
def test_heights_above_ground_are_found_whatever_they_start_at(ground_m, first_m, caplog):
    z = np.arange(ground_m + first_m, 9000.0, 250)
    table = untimed(ascent(z)).assign(**{"Height (m)": z - ground_m})
    assert read_csv(table, elevation_m=ground_m).levels["height_m"] == pytest.approx(z)
    assert "read as above ground" in caplog.text


def test_tidy_heights_that_do_not_fit_the_pressure_are_flagged():
    table = ascent(Z + 1400)
    tidy = pd.DataFrame({"height_m": Z, "pressure_hpa": table["Pressure (hPa)"], "temperature_k": 278 - 0.0065 * Z})
    assert "doubtful_heights" in read_csv(tidy).header.quality.item()


def test_a_log_that_starts_in_mid_air_has_no_ground():
    assert "ground_unknown" in read_csv(ascent(Z + 3000)).header.quality.item()


def test_significant_levels_after_mandatory_ones_are_one_ascent():
    lists = [ascent(np.arange(100.0, 9000, 1400)), ascent(np.arange(300.0, 9000, 900), warmer_k=1.5)]
    assert read_csv(untimed(pd.concat(lists))).accepted.tolist() == [True]


@pytest.mark.parametrize("step", [1, -1], ids=["upward", "downward"])
def test_two_tidy_ascents_without_a_key_are_refused(step):
    table = pd.concat([ascent(), ascent(warmer_k=0.5)])[::step]
    tidy = pd.DataFrame({"height_m": table["Height (m)"], "temperature_k": table["Temperature (C)"] + 273.15})
    assert "start over" in read_csv(tidy).header.reject_reason.item()


def test_a_netcdf_ascent_starts_with_its_climb_and_is_checked_by_its_drift(caplog):
    table = ascent()
    waiting = table.iloc[[0] * 20].assign(Time=pd.date_range("2024-06-05 10:40", periods=20, freq="min"))
    table = pd.concat([waiting.assign(**{"Temperature (C)": 30}), table]).assign(**{"Wind direction (deg)": 60})
    names = ["lat", "lon", "alt", "pres", "tdry", "wspd", "deg"]
    units = ["degree_N", "degree_E", "m", "hPa", "degC", "m/s", "deg"]
    variables = {
        name: ("time", table[column].to_numpy(), {"units": unit})
        for name, unit, column in zip(names, units, table.columns[1:], strict=True)
    }
    soundings = read(xr.Dataset(variables, {"time": table.Time.to_numpy()}))
    assert soundings.column("release_time") == np.datetime64("2024-06-05T11:00")
    assert soundings.levels["temperature_k"][0] == pytest.approx(287.5)
    assert "does not follow the drift" in caplog.text
