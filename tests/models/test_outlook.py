import numpy as np
import pandas as pd
import pytest

from sondecast.models.boundary_layer.inputs import HEIGHTS_M
from sondecast.models.boundary_layer.outlook import MixedLayerModel
from support.ascents import analysed

Z = np.array([0, 100, 300, 1000, 2000, 3500, 5500.0])
DAWN = {
    "height_m": Z,
    "potential_temperature_k": [290, 294, 296, 298, 303, 310, 320],
    "relative_humidity_pct": [85, 60, 50, 45, 40, 30, 30],
    "u_m_s": [2, 6, 8, 8, 9, 10, 12],
    "v_m_s": 0 * Z,
    "latitude": 40,
    "longitude": -90,
}


def test_growth_into_a_constant_lapse_rate_is_carson_s_square_root():
    slab = MixedLayerModel(300 + 0.005 * HEIGHTS_M[None, :], np.zeros(1))
    for _ in range(4):
        slab.advance(np.array([0.2]), np.zeros(1), np.ones(1), np.array([3600.0]))
    assert slab.depth_m == pytest.approx(np.sqrt(2 * 1.4 * 0.2 * 4 * 3600 / 0.005), rel=0.002)


def test_the_layer_grows_through_the_day_and_collapses_in_the_evening():
    found = analysed(**DAWN, valid_time="2020-11-01T12:00").outlook.set_index("hours_ahead")
    assert list(found.index) == list(range(1, 13))
    assert found.valid_time[12] == pd.Timestamp("2020-11-02T00:00Z")
    day = found.loc[3:9]
    assert (day.heat_flux_k_m_s > 0).all()
    assert day.zi_m.loc[:7].is_monotonic_increasing
    assert (found.zi_m / found.zi_m.shift()).dropna().between(0.249, 4.001).all()
    assert found.sensible_heat_w_m2.idxmax() in (6, 7)
    assert found.regime[12] == "stable"
    assert found.zi_m[12] < found.zi_m[9] / 3


def test_the_morning_must_first_undo_the_night():
    evening = DAWN | {"potential_temperature_k": [300, 300, 300, 300, 300.5, 310, 320], "longitude": -60}
    found = analysed(**evening, surface_type="land", valid_time="2020-06-21T00:00").outlook
    first_heated = found[found.heat_flux_k_m_s > 0].iloc[0]
    assert first_heated.zi_m < 700


def test_a_layer_that_outgrows_the_data_is_unknown():
    short = {name: values[:3] if np.ndim(values) else values for name, values in DAWN.items()}
    found = analysed(**short, valid_time="2020-06-21T12:00").outlook
    assert found.zi_m[5:8].isna().all()


def test_only_a_placed_observation_has_an_outlook():
    assert analysed(**DAWN, valid_time="2020-06-21T12:00", model="gfs").outlook.empty
    assert analysed(**DAWN, heat_flux_k_m_s=0.1).outlook.empty
