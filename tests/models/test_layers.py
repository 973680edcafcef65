import numpy as np
import pytest
from numpy.testing import assert_allclose

from sondecast.models import Science
from sondecast.models.cat import rules
from sondecast.models.science import Cat
from support.ascents import analysed, standard

nan = np.nan
TABLE_5_1 = {
    "height_m": [4, 222, 305, 393, 610, 702, 914, 1219, 1591],
    "wind_direction_deg": [45, 79, 95, nan, 134, nan, 144, 150, 154],
    "wind_speed_m_s": [2.5, 2.7, 3.5, nan, 7.4, nan, 9.7, 10.7, 9.8],
    "potential_temperature_k": [285.5, 288.4, nan, 291.9, nan, 292.5, nan, nan, 294.4],
}


def test_stull_table_5_1():
    layers = analysed(**TABLE_5_1).layers
    assert_allclose(layers.bulk_richardson, [9.20, 3.48, 2.40, 0.227, 0.806, 0.886, 3.11, 7.47], rtol=0.01)
    assert list(layers.cat_intensity) == ["N", "N", "L-M", "L-M", "N-L", "N-L", "N", "N"]
    assert list(layers.cat_forecast) == list(layers.cat_intensity == "L-M")
    assert layers.pressure_hpa.isna().all()


def test_the_printed_richardson_numbers_give_the_printed_probabilities():
    printed = np.array([8.92, 3.64, 2.37, 0.23, 0.81, 0.86, 3.43, 6.19])
    assert list(rules.probability_pct(printed, Cat()).round()) == [13, 66, 79, 100, 94, 94, 68, 41]


def test_the_issue_rule_is_a_setting():
    layers = analysed(Science(cat=Cat(forecast_above_rank=0)), **TABLE_5_1).layers
    assert list(layers.cat_forecast) == [False, False, True, True, True, True, False, False]


@pytest.mark.parametrize(("top_k", "probability", "state"), [(301, 0, "laminar"), (299, 100, "turbulent")])
def test_with_no_shear_the_number_is_null_and_the_verdict_stands(top_k, probability, state):
    layer = analysed(height_m=[0, 200], potential_temperature_k=[300, top_k], u_m_s=[9, 9], v_m_s=[0, 0]).layers.iloc[0]
    assert np.isnan(layer.bulk_richardson)
    assert (layer.cat_probability_pct, layer.dynamic_state, layer.cat_intensity) == (probability, state, "N")


def test_humidity_falling_with_height_makes_constant_theta_unstable():
    levels = standard([0, 500]) | {"temperature_k": [nan, nan], "potential_temperature_k": [300, 300]}
    assert analysed(**levels, dewpoint_k=[295, 270]).layers.bulk_richardson.item() < 0


def test_humidity_that_stops_makes_no_unstable_layer():
    levels = standard(np.arange(0, 1000, 100)) | {"temperature_k": 303 - 0.008 * np.arange(0, 1000, 100)}
    layers = analysed(**levels, relative_humidity_pct=[70] * 5 + [nan] * 5).layers
    assert layers.theta_v_gradient_k_m.min() > 0


def test_a_thin_layer_is_judged_over_1000_ft():
    # 2 m/s within 10 m is 118 kt/1000 ft; spread over 1000 ft it is 3.9.
    layers = analysed(**standard([0, 500, 510, 1000]) | {"u_m_s": [10, 10, 12, 12]}).layers
    assert layers.shear_per_s[1] == pytest.approx(0.2)
    assert layers.cat_intensity[1] == "N"


def test_a_wide_gap_between_winds_is_unknown_though_both_ends_have_a_wind():
    layers = analysed(**standard([0, 500, 4000, 4500])).layers
    assert list(layers.cat_intensity.isna()) == [False, True, False]
    assert list(layers.theta_v_gradient_k_m.isna()) == [False, True, False]


def test_a_wind_only_ascent_keeps_its_shear_and_has_no_richardson_number():
    result = analysed(height_m=[0, 300, 600, 900], u_m_s=[5, 14, 23, 32], v_m_s=[0, 0, 0, 0])
    assert_allclose(result.layers.shear_per_s, 0.03)
    assert set(result.layers.cat_intensity) == {"L-M"}
    assert result.layers[["bulk_richardson", "cat_probability_pct", "cat_forecast"]].isna().all(axis=None)
    assert "no_temperature" in result.soundings.quality.item()
    assert result.cat_guidance.no_data_reason[0] == "no_temperature"


def test_with_no_wind_stability_stands_and_turbulence_is_unknown():
    result = analysed(**standard([0, 500, 1000]) | {"u_m_s": [nan] * 3})
    assert set(result.layers.static_stability) == {"stable"}
    assert result.cat_guidance.cat_intensity.isna().all()
    assert result.cat_guidance.no_data_reason[0] == "no_wind"


def test_a_high_resolution_ascent_is_averaged_so_that_noise_is_not_shear():
    levels = standard(np.arange(0, 3001, 5))
    levels["u_m_s"] = levels["u_m_s"] + 0.5 * (-1) ** np.arange(601)
    layers = analysed(**levels).layers[1:]
    assert_allclose(layers.top_m - layers.bottom_m, 100)
    assert_allclose(layers.shear_per_s, 0.002, atol=1e-6)


def test_the_tropopause_passes_over_a_thin_stable_layer():
    z = np.array([0, 2000, 4000, 6000, 7000, 7500, 9000, 11000, 12000, 13500.0])
    temperature = [288, 275, 262, 249, 242, 242, 230, 217, 217, 218]
    assert analysed(height_m=z, temperature_k=temperature).soundings.tropopause_m.item() == 11000
    assert analysed(height_m=z[:-1], temperature_k=temperature[:-1]).soundings.tropopause_m.isna().all()
