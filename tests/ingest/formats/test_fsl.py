"""FSL and GSD text."""

import re

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from support.sample_files import contents, raw
from support.text_reports import FSL, GSD


def test_the_heading_gives_station_place_and_a_launch_the_day_before():
    header = raw(FSL).header.loc[0]
    assert header[["station_id", "latitude", "longitude", "elevation_m"]].tolist() == ["01234", 40, -117.5, 300]
    assert header["release_time"] == np.datetime64("2020-02-29T23:15")


@pytest.mark.parametrize(("written", "place"), [("40.00S 17.50E", [-40, 17.5]), ("40.00 117.50 ", [40, -117.5])])
def test_longitude_is_west_unless_marked(written, place):
    assert raw(FSL.replace("40.00N117.50W", written)).header.loc[0, ["latitude", "longitude"]].tolist() == place


def test_the_original_format_has_whole_hectopascals_and_32767():
    original = re.sub(r"(?m)^( +[49]) ( +\d+)0 ", r"\1  \2 ", FSL).replace("99999", "32767")
    assert " 8500 " not in original
    assert contents(raw(original)) == contents(raw(FSL))


def test_minus_999_is_a_dew_point():
    assert_allclose(raw(FSL).levels["dewpoint_k"], [279.15, nan, 173.25, 243.15])


def test_ms_means_tenths():
    assert raw(FSL.replace("kt", "ms")).levels["wind_speed_m_s"][-1] == 3.6


@pytest.mark.parametrize(("old", "new"), [("kt", ""), ("   1470", ""), ("MAR", "MXR"), ("    254", "    #54")])
def test_a_damaged_sounding_is_never_merged_or_guessed(old, new):
    batch = raw(FSL + FSL.replace(old, new) + FSL)
    assert not batch.accepted[-2]
    assert batch.accepted[-1]


def test_a_gsd_forecast_has_its_run_and_no_surface_at_1000_hpa():
    batch = raw(GSD + "timeout\n" + GSD.replace("09 h forecast", "analysis"))
    assert batch.header.loc[0, ["model", "longitude"]].tolist() == ["gfs", 28]
    assert batch.column("run_time").astype("datetime64[h]").astype(str).tolist() == ["2020-02-29T18", "2020-03-01T03"]
    assert np.isnan(batch.levels["surface"]).all()


def test_a_gsd_raob_is_observed_and_its_drift_columns_are_ignored():
    text = FSL.replace("    254", "RAOB sounding valid at:\n   RAOB").replace("kt", "kt   HHMM bearing  range")
    assert contents(raw(re.sub(r"(?m)^( +[49] .*)", r"\1   2320    100      2", text))) == contents(raw(FSL))
