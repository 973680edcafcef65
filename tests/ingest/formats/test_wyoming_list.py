"""Wyoming's text lists."""

import re

import pytest
from numpy import nan
from numpy.testing import assert_allclose

from sondecast.ingest.errors import NoSoundings
from support.sample_files import contents, raw
from support.text_reports import WYOMING_NEW_PAGE, WYOMING_PAGE, WYOMING_TABLE


def test_blank_cells_do_not_shift_columns():
    levels = raw(WYOMING_TABLE).levels
    assert_allclose(levels["wind_direction_deg"], [nan, 180, 200, 210, nan, 270])
    assert_allclose(levels["dewpoint_k"], [nan, 279.15, nan, nan, 263.15, 243.15])


def test_a_list_that_lost_its_spacing_reads_the_same():
    assert contents(raw(re.sub(" +", " ", WYOMING_TABLE))) == contents(raw(WYOMING_TABLE))


@pytest.mark.parametrize(("page", "ground_m"), [(WYOMING_PAGE, 300), (WYOMING_NEW_PAGE, 305)], ids=["old", "new"])
def test_a_page_gives_station_time_place_and_ground(page, ground_m):
    batch = raw(page)
    found = batch.header.loc[0, ["station_id", "valid_time", "latitude", "longitude"]].astype(str).tolist()
    assert found == ["12345", "2020-03-01 12:00:00", "40.0", "-97.5"]
    assert batch.levels["height_m"][batch.levels["surface"] == 1].tolist() == [ground_m]


@pytest.mark.parametrize(("old", "new"), [(".0 ", ".? "), ("  850.0", "  x50.0"), ("knot", "km/h")])
def test_each_ascent_of_a_page_has_its_own_notes_and_fails_alone(old, new):
    other = WYOMING_PAGE.replace("12345", "54321").replace("40.00", "41.00")
    batch = raw(WYOMING_PAGE + WYOMING_PAGE.replace(old, new) + other)
    assert batch.accepted.tolist() == [True, False, True]
    assert batch.header.loc[2, ["station_id", "station_name", "latitude"]].tolist() == ["54321", "Some Town", 41]


def test_a_no_data_page_is_not_a_fault():
    with pytest.raises(NoSoundings):
        raw("<BODY>\nCan't get 12345 XYZ Some Town Observations at 01Z 01 Mar 2020.\n<P>")


def test_recorded_pages(shared):
    folder = shared / "recordings/wyoming"
    norman = raw((folder / "legacy_OUN_1999050400.html").read_bytes()).levels
    assert norman["wind_speed_m_s"][norman["pressure_hpa"] == 500] == pytest.approx(18.5, abs=0.3)
    boise = raw((folder / "legacy_BOI_2010120912.html").read_bytes())
    assert boise.header.loc[0, ["station_id", "reject_reason"]].tolist() == ["72681", ""]
    with pytest.raises(NoSoundings):
        raw((folder / "legacy_no_data.html").read_bytes())
