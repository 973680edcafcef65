"""Small made-up files in the shapes that real ones have. All hold the same atmosphere, so the right answer is known."""

from pathlib import Path

import numpy as np
import pytest

from sondecast.ingest import ReadError, read

CASES = Path(__file__).parents[1] / "cases"


def case(name):
    """Return the one file in a case's folder."""
    (path,) = (CASES / name).iterdir()
    return path


def assert_true_at_500_hpa(soundings, *, wind=True):
    """Check for one sounding with 5,574 m, 251.9 K and 20 m/s from 270° at 500 hPa."""
    assert soundings.accepted.tolist() == [True]
    levels = soundings.levels

    def at_500(name):
        known = ~np.isnan(levels[name] + levels["pressure_hpa"])
        return np.interp(-np.log(500), -np.log(levels["pressure_hpa"][known]), levels[name][known])

    assert at_500("height_m") == pytest.approx(5574, abs=10)
    assert at_500("temperature_k") == pytest.approx(251.9, abs=0.2)
    if wind:
        assert (at_500("u_m_s"), at_500("v_m_s")) == pytest.approx((20, 0), abs=0.2)


def test_heights_above_a_high_site_are_not_taken_as_above_the_sea(caplog):
    assert_true_at_500_hpa(read(case("agl-heights-at-high-site")))
    assert "read as above ground" in caplog.text


def test_the_drift_turns_a_course_into_a_wind_direction(caplog):
    assert_true_at_500_hpa(read(case("course-as-wind-direction")))
    assert "turned by 180°" in caplog.text


def test_the_launch_is_the_start_of_the_climb():
    soundings = read(case("wait-before-launch-kept"))
    assert_true_at_500_hpa(soundings)
    assert soundings.column("release_time") == np.datetime64("2024-06-05T11:00")
    assert (soundings.header.elevation_m.item(), soundings.levels["temperature_k"][0]) == pytest.approx((100, 287.5))


def test_two_ascents_without_a_key_are_refused():
    assert read(case("two-ascents-no-key")).header.reject_reason.item().startswith("line 39: the heights start over")


def test_a_dropsonde_is_one_descent_without_its_early_and_damaged_records():
    soundings = read(case("avaps-dropsonde"))
    assert_true_at_500_hpa(soundings)
    assert soundings.column("release_time") == np.datetime64("2024-06-05T11:00")
    assert soundings.levels["height_m"][[0, -1]].tolist() == [10, 8760]


@pytest.mark.parametrize(
    ("name", "station", "launch"),
    [
        ("time-zone-in-column-name", "a", "2024-06-05T03:00"),
        ("time-zone-in-header-dropped", "Testfield", "2024-06-05T11:00"),
        ("windsond-true-deg", "45.00N010.00E", "2024-06-05T11:00"),
        ("graw-blank-station", "45.00N010.00E", "2024-06-05T11:00"),
        ("woudc-header-lost", "Testfield", "2024-06-05T11:00"),
        ("vaisala-min-s-columns", "a", "2024-06-05T11:00"),
    ],
)
def test_the_station_and_the_launch_time_are_read(name, station, launch):
    soundings = read(case(name))
    assert_true_at_500_hpa(soundings, wind=not name.startswith("vaisala"))
    assert soundings.header.station_id.item() == station
    assert soundings.column("release_time") == np.datetime64(launch)


def test_a_date_without_separators_is_the_valid_time():
    assert read(case("compact-date-dropped")).column("valid_time") == np.datetime64("2024-06-05T12:00")


@pytest.mark.parametrize("name", ["wyoming-decimal-comma", "ames-decimal-degrees", "cm1-wrf-input-sounding"])
def test_other_text_formats_give_the_true_atmosphere(name):
    assert_true_at_500_hpa(read(case(name)))


@pytest.mark.parametrize(
    ("name", "time"),
    [
        ("column-bracket-qualifier", None),
        ("column-speed-before-wind-speed", None),
        ("cma-win-d", "2024-06-05T12:00"),
        ("filtered-column-names", "2024-06-05T11:00"),
        ("ncss-point-csv", "2024-06-05T12:00"),
    ],
)
def test_columns_are_chosen_by_their_meaning(name, time):
    soundings = read(case(name), elevation_m=100 if name.startswith("ncss") else None)
    assert_true_at_500_hpa(soundings)
    if time:
        assert np.datetime64(time) in (soundings.column("valid_time")[0], soundings.column("release_time")[0])
    if name == "cma-win-d":
        assert soundings.column("station_id")[0] == "99001"


def test_a_table_with_unknown_names_is_read_once_they_are_given():
    with pytest.raises(ReadError, match=r'not understood: .*"AE_TT".*columns='):
        read(case("dwd-high-resolution"))
    columns = "AE_GPM=height:m,AE_P=pressure:hPa,AE_TT=temperature:C,AE_FF=wind_speed:m/s,AE_DD=wind_direction,2=time"
    soundings = read(case("dwd-high-resolution"), columns=columns)
    assert_true_at_500_hpa(soundings)
    assert soundings.column("valid_time")[0] == np.datetime64("2024-06-05T12:00")


def test_a_receivers_log_has_wind_from_its_heading_and_no_ground():
    soundings = read(case("autorx-log"))
    assert_true_at_500_hpa(soundings)
    assert "ground_unknown" in soundings.header.quality.item()


def test_a_heading_is_turned_once(caplog):
    soundings = read(case("windsond-raw-heading"))
    assert_true_at_500_hpa(soundings)
    assert soundings.header.elevation_m.item() == 100
    assert "against the drift" not in caplog.text


def test_the_surface_member_of_a_zip_gives_the_grid_its_ground():
    soundings = read(case("cds-zip-surface-ignored"), latitude=45, longitude=10)
    assert_true_at_500_hpa(soundings)
    assert soundings.column("elevation_m") == pytest.approx([1000], abs=15)


def test_wrf_output_gives_a_column():
    levels = read(case("wrfout"), latitude=45, longitude=10).levels
    at = np.abs(levels["pressure_hpa"] - 500).argmin()
    assert (levels["temperature_k"][at], levels["u_m_s"][at]) == pytest.approx((251.9, 20), abs=0.2)
