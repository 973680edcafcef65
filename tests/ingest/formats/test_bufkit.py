"""BUFKIT."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from support.sample_files import raw
from support.text_reports import BUFKIT, BUFKIT_HEADING, BUFKIT_SURFACE, bufkit_hour


def test_each_hour_has_the_run_and_its_own_surface_row():
    batch = raw(BUFKIT)
    assert batch.column("run_time").tolist() == [np.datetime64("2020-03-01T06", "s")] * 2
    assert batch.column("valid_time")[1] == np.datetime64("2020-03-01T07")
    names = ("pressure_hpa", "height_m", "temperature_k", "dewpoint_k", "u_m_s", "v_m_s", "surface")
    assert_allclose([batch.levels[name][4] for name in names], [980, 300, 285.15, 279.4, 1.5, -2.5, 1])


@pytest.mark.parametrize(
    ("name", "model"),
    [("gfs3_kxyz", "gfs"), ("namm_kxyz", "nam"), ("NAM4KM_kxyz", "nam4km"), ("rap_eta", "rap"), ("grape", "bufkit")],
)
def test_the_model_comes_from_the_name(name, model):
    assert raw(BUFKIT, name=f"{name}.buf").column("model")[0] == model


def test_the_wmo_number_stands_in_for_an_empty_id():
    assert raw(BUFKIT_HEADING + bufkit_hour(0, "") + bufkit_hour(1)).column("station_id").tolist() == ["12345", "KXYZ"]


@pytest.mark.parametrize(
    "edits",
    [
        {"0.00 342.00\n": "", "0.00 5700.00\n": "0.00 5700.00\n" * 2},
        {".00": ".OO"},
        {"STIM = 1": "STIM = x"},
        {"200301/": "200231/"},
    ],
)
def test_a_damaged_hour_fails_alone(edits):
    hour = bufkit_hour(1)
    for old, new in edits.items():
        hour = hour.replace(old, new)
    batch = raw(BUFKIT_HEADING + bufkit_hour(0) + hour + BUFKIT_SURFACE + bufkit_hour(2))
    assert batch.accepted.tolist() == [True, False, True]


@pytest.mark.parametrize("top", ["0.00 -9999.00\n", "0.00 ********\n", "0.00 57OO.00\n", "0.00\n", ""])
def test_a_missing_height_at_the_top_costs_only_itself(top):
    batch = raw(BUFKIT_HEADING + bufkit_hour(0).replace("0.00 5700.00\n", top))
    assert_allclose(batch.levels["height_m"], [342, 1470, np.nan])
    assert batch.levels["pressure_hpa"][-1] == 500


def test_a_lost_line_does_not_shift_the_levels_above_it():
    batch = raw(BUFKIT_HEADING + bufkit_hour(0).replace("0.00 1470.00\n", ""))
    assert_allclose(batch.levels["height_m"], [342, np.nan, 5700])


def test_a_second_ensemble_member_does_not_replace_the_first():
    assert raw(BUFKIT * 2).accepted.tolist() == [True, True, False, False]


def test_a_gempak_listing_is_an_observation():
    batch = raw(
        " SNPARM = PRES;HGHT;TMPC;DRCT;SPED\n STID =   STNM = 12345  TIME = 990301/1200\n STIM = 1115\n"
        "  PRES HGHT TMPC DRCT SPED\n 500.0 5700.0 -20.0 270.0 18.0\n"
    )
    assert batch.header.loc[0, ["station_id", "model"]].tolist() == ["12345", ""]
    assert batch.levels["wind_speed_m_s"][0] == 18


def test_real_gfs_columns_do_not_shift_for_lack_of_cloud_fraction(shared):
    batch = raw((shared / "recordings/bufkit/gfs3_kdsm.buf").read_bytes())
    assert_allclose(batch.levels["height_m"][:3], [294, 316.99, 365.84])
    assert len(set(batch.column("run_time"))) == 1
