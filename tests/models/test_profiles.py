import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sondecast.models import Science, similarity
from sondecast.models.science import Profile
from sondecast.models.similarity.overrides import BOUNDS
from support.ascents import NOON, analysed, standard

VELOCITIES = ["sigma_u_m_s", "sigma_v_m_s", "sigma_w_m_s"]
FREE = {"u_star_m_s": 0, "heat_flux_k_m_s": 0.2, "zi_m": 1000, "theta_v_k": 245.166}  # w* = 2 m/s, θ* = 0.1 K
NEUTRAL = {"u_star_m_s": 0.4, "heat_flux_k_m_s": 0, "zi_m": 500}
NIGHT = {"u_star_m_s": 0.1, "heat_flux_k_m_s": -0.02, "zi_m": 300}
W5 = "stull1990.sigma_w.unstable.5"

plausible = st.fixed_dictionaries(
    {
        "u_star_m_s": st.floats(0, 2) | st.floats(0, 0.05),
        "heat_flux_k_m_s": st.floats(-0.2, 0.7) | st.floats(-1e-3, 1e-3),
        "zi_m": st.floats(10, 6000),
        "theta_v_k": st.floats(220, 340),
        "moisture_flux_g_kg_m_s": st.floats(-0.05, 0.3),
        "z0_m": st.floats(1e-5, 2),
        "pressure_hpa": st.floats(550, 1060),
    }
)


def through(scales, points):
    return similarity.profile(np.geomspace(1e-3, 1, points) * scales["zi_m"], **scales)


def at(z_m, **scales):
    return similarity.profile(z_m, **scales).iloc[0]


@given(plausible)
def test_profiles_are_finite_non_negative_and_inside_their_bands(scales):
    found = through(scales, 40)
    thermals = found.filter(like="thermal")
    assert (np.isfinite(thermals) == (scales["heat_flux_k_m_s"] > 0)).all(axis=None)
    assert not (thermals[["thermal_w_m_s", "thermal_width_m", "thermal_fraction"]] < 0).any(axis=None)
    rest = found.drop(columns=[*thermals.columns, "wind_direction_deg", "turbulence_intensity"]).to_numpy()
    assert np.isfinite(rest).all()
    assert (rest >= 0).all()
    for name, (low, high) in BOUNDS.items():
        assert found[name].between(found[low], found[high]).all()


@given(plausible)
def test_profiles_are_continuous_in_height(scales):
    """Heights are 0.14 % apart, so even the eighth power of height moves by little more than 1 %."""
    found = through(scales, 5000).drop(columns="turbulence_intensity").dropna(axis=1)  # it is unbounded toward z0
    assert (found.diff().abs().max() <= 0.02 * found.abs().max() + 1e-12).all()


@given(st.floats(10, 6000), st.floats(220, 340))
def test_velocities_move_by_under_10_percent_through_neutral(zi_m, theta_v_k):
    scales = {"u_star_m_s": 0.4, "zi_m": zi_m, "theta_v_k": theta_v_k}
    cooled, heated = (through(scales | {"heat_flux_k_m_s": flux}, 40)[VELOCITIES] for flux in (-1e-4, 1e-4))
    assert (np.abs(np.log(heated / cooled)) < np.log(1.1)).all(axis=None)


@given(plausible)
def test_the_wind_never_falls_with_height(scales):
    assert (through(scales, 100).wind_speed_m_s.diff().dropna() > -1e-9).all()


@pytest.mark.parametrize(
    ("scales", "z_m", "column", "expected", "tolerance"),
    [
        (NEUTRAL, 10, "sigma_u_m_s", 0.94, 0.03),
        (NEUTRAL, 10, "sigma_q_g_kg", 0.05, 0.02),
        (NEUTRAL, 10, "tke_m2_s2", 0.86, 0.03),
        (NEUTRAL, 10, "cv2", 0.17, 0.2),
        (NEUTRAL, 10, "eddy_size_x_m", 200, 1e-6),
        (NEUTRAL, 10, "wind_speed_m_s", np.log(100), 1e-6),
        (NEUTRAL, 1, "k_momentum_m2_s", 0.16, 0.01),
        (NEUTRAL, 1, "k_heat_m2_s", 0.16, 0.01),
        (NIGHT, 10, "ct2", 0.27, 0.03),
        (NIGHT, 10, "sigma_t_k", 0.33, 0.2),
        (NIGHT, 10, "eddy_size_x_m", 82, 0.01),
        (FREE, 30, "sigma_w_m_s", 0.81, 0.19),
        (FREE, 30, "sigma_t_k", 0.431, 0.02),
        (FREE, 1000, "sigma_t_k", 0.4, 0.02),
        (FREE, 30, "ct2", 0.0286, 0.03),
        (FREE, 1000, "ct2", 0.00195, 0.03),
        (FREE, 30, "thermal_w_m_s", 1.06, 0.01),
        (FREE, 30, "thermal_theta_v_k", 0.241, 0.01),
    ],
)
def test_defaults_agree_with_the_handbook_and_the_log_law(scales, z_m, column, expected, tolerance):
    found = at(z_m, **scales, z0_m=0.1, moisture_flux_g_kg_m_s=0.01 if "_q_" in column else None)
    assert found[column] == pytest.approx(expected, rel=tolerance)


def test_cn2_is_about_1e_minus_12_of_ct2_at_sea_level():
    found = at(2, **FREE | {"theta_v_k": 288}, pressure_hpa=1000)
    assert found.cn2 / found.ct2 * 1e12 == pytest.approx(0.907, rel=0.002)


def test_buoyancy_from_vapour_alone_moves_no_thermometer():
    found = at(10, u_star_m_s=0.3, heat_flux_k_m_s=0.0183, zi_m=600, moisture_flux_g_kg_m_s=0.1)
    assert found.sigma_t_k == pytest.approx(0, abs=1e-9)


def test_what_is_unknown_is_missing_and_not_zero():
    found = similarity.profile([0, 100, 1001], **FREE).drop(columns="z_m")
    assert found.iloc[[0, 2]].isna().all(axis=None)
    unknown = {"sigma_q_g_kg", "sigma_q_low_g_kg", "sigma_q_high_g_kg", "thermal_q_g_kg", "wind_speed_m_s"}
    assert set(found.columns[found.iloc[1].isna()]) == unknown | {"wind_direction_deg", "turbulence_intensity"}
    assert at(100, **FREE | {"u_star_m_s": np.nan}).drop("z_m").isna().all()


@pytest.mark.parametrize(
    "wrong", [{"u_star_m_s": -0.1}, {"zi_m": 0}, {"theta_v_k": 20}, {"heat_flux_k_m_s": 200}, {"z0_m": np.inf}]
)
def test_impossible_scales_are_refused_by_name(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        similarity.profile([10], **FREE | wrong)


def test_a_chosen_relation_brings_its_value_and_band_and_the_tke_follows():
    found = at(30, **FREE, relations=[W5])
    assert found.sigma_w_m_s == pytest.approx(0.81, abs=0.005)
    assert found.sigma_w_high_m_s / found.sigma_w_m_s == pytest.approx(1.58 / 1.33)
    assert found.tke_m2_s2 == pytest.approx((found[VELOCITIES] ** 2).sum() / 2)


def test_a_chosen_tke_is_shared_out_among_the_sigmas():
    found = at(30, **FREE, relations=["stull1990.tke.unstable.1"])
    assert found.tke_m2_s2 == pytest.approx(1.83, abs=0.005)
    assert found.tke_m2_s2 == pytest.approx((found[VELOCITIES] ** 2).sum() / 2)


def test_outside_its_regime_or_heights_a_relation_yields_to_the_next_or_the_default():
    low = "stull1990.sigma_w.unstable.4"
    assert at(10, **NIGHT, relations=[W5]).equals(at(10, **NIGHT))
    assert at(500, **FREE, relations=[low]).equals(at(500, **FREE))
    both = similarity.profile([27, 512], **FREE, relations=[low, W5]).sigma_w_m_s
    assert both.tolist() == pytest.approx([1.2 * 0.3 * 2, 1.33 * 0.8 * 0.5904 * 2], rel=1e-4)


@pytest.mark.parametrize(
    ("ids", "why"),
    [
        (("stull1990.sigma_w.unstable.99",), "no relation"),
        (("stull1990.sigma_w.stable.6",), "local_u_star"),
        (("stull1990.thermal_w.unstable.2",), "no column"),
        ((W5, "stull1990.tke.unstable.1"), "disagree"),
    ],
)
def test_a_relation_that_cannot_serve_is_refused_by_the_analysis(ids, why):
    with pytest.raises(ValueError, match=why):
        analysed(Science(profile=Profile(ids)), **NOON, **standard(range(0, 5000, 100)), elevation_m=0.0)


def test_the_choice_is_stored_and_the_outlook_follows_it():
    result = analysed(Science(profile=Profile((W5,))), **NOON, **standard(range(0, 5000, 100)), elevation_m=0.0)
    assert result.boundary_layer.profile_relations.item() == W5
    hour, found = result.outlook.query("hours_ahead == 1").iloc[0], result.outlook_profiles(1)
    assert (found.valid_time == pd.Timestamp("2020-06-21T19:00Z")).all()
    assert found.z_m.iloc[-1] == hour.zi_m
    assert found.sigma_w_m_s.iloc[-1] == pytest.approx(1.33 * 0.2 * hour.w_star_m_s)
