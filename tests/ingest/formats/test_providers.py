"""The replies of IEM and Wyoming."""

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from sondecast.ingest.errors import NoSoundings, ReadError
from support.sample_files import IEM_CSV, WYOMING, iem_json, raw


@pytest.mark.parametrize("missing", ["null", "NaN"])
def test_iem_json_is_in_knots_and_celsius(missing):
    batch = raw(iem_json({}).replace("null", missing))
    found = [batch.levels[name][0] for name in ("wind_speed_m_s", "temperature_k", "dewpoint_k")]
    assert_allclose(found, [18.52, 253.15, nan])
    assert batch.column("valid_time")[0] == np.datetime64("2020-03-01T00")


@pytest.mark.parametrize(
    "damage", [{"profile": []}, {"profile": [{"pres": "high"}]}, {"profile": 3}, {"valid": "now"}, {"station": None}]
)
def test_a_damaged_iem_profile_fails_alone(damage):
    assert raw(iem_json({}, damage, {})).accepted.tolist() == [True, False, True]


def test_iem_csv_gathers_unsorted_rows_and_marks_the_surface():
    batch = raw(IEM_CSV)
    assert batch.offsets.tolist() == [0, 2, 3]
    assert_allclose(batch.levels["surface"], [nan, 1, 1])
    assert_allclose(batch.levels["wind_speed_m_s"], [nan, 18.52, 2.0578])


def test_wyoming_gives_the_launch_and_its_position_but_no_nominal_time():
    batch = raw(WYOMING)
    header = batch.header.iloc[0]
    assert (header.station_id, header.source, header.latitude, header.longitude) == ("", "wyoming", 35.25, -97.5)
    assert (str(header.release_time), str(header.valid_time)) == ("2020-02-29 23:10:00", "NaT")
    assert_allclose(batch.levels["surface"], [1, nan])
    assert_allclose(batch.levels["dewpoint_k"], [283.15, nan])
    assert_allclose(batch.levels["wind_speed_m_s"], [4, 18.5])


def test_wyomings_surface_survives_a_row_of_no_values_and_a_reversed_table():
    names, ground, aloft = WYOMING.splitlines(keepends=True)
    for text in (names + ",,,,m,,,,,\n" + ground + aloft, names + aloft + ground):
        batch = raw(text)
        assert batch.levels["height_m"][batch.levels["surface"] == 1].tolist() == [350]
        assert (batch.column("latitude")[0], batch.offsets[-1]) == (35.25, 2)


def test_wyoming_speed_follows_the_unit_in_its_header():
    assert_allclose(raw(WYOMING.replace("_m/s", "_knot")).levels["wind_speed_m_s"], [2.0578, 9.5172])


@pytest.mark.parametrize(
    "text", [WYOMING.replace("_m/s", "_mph"), IEM_CSV.replace("speed_kts", "speed"), iem_json({}).replace("sknt", "s")]
)
def test_an_unknown_speed_header_is_refused(text):
    with pytest.raises(ReadError, match="speed"):
        raw(text)


@pytest.mark.parametrize(
    "text", [iem_json(), iem_json({"profile": []}), IEM_CSV.splitlines()[0], "Unable to retrieve the data for AAA."]
)
def test_a_reply_of_no_data_is_told_apart_from_a_fault(text):
    with pytest.raises(NoSoundings, match=r"launch\.txt"):
        raw(text)


@pytest.mark.parametrize("path", ["iem/raob_OUN_1999050400.json", "wyoming/csv_OUN_1999050400.csv"])
def test_norman_has_the_same_wind_in_knots_and_in_metres_per_second(shared, path):
    levels = raw(shared / "recordings" / path).levels
    assert levels["wind_speed_m_s"][levels["pressure_hpa"] == 500] == pytest.approx([18.5], abs=0.05)


def test_the_all_stations_reply_is_read_whole(shared):
    batch = raw(shared / "recordings/iem/raob_all_1999050400.json")
    assert (batch.accepted.sum(), batch.offsets[-1]) == (117, 15_141)
    assert np.nanmax(batch.levels["pressure_hpa"]) < 1100


def test_wyomings_unknown_position_and_surface_height_stay_unknown(shared):
    batch = raw(shared / "recordings/wyoming/csv_82244_2012010100.csv")
    assert np.isnan([batch.column("latitude")[0], batch.column("longitude")[0], batch.levels["height_m"][0]]).all()
