"""How relations are evaluated: ranges, bands, derived inputs and mistakes."""

from dataclasses import astuple

import numpy as np
import pytest

from sondecast.models.similarity import evaluate, relations
from sondecast.models.similarity.catalogue import RELATIONS

NAN = np.nan
SIGMA_W = "stull1990.sigma_w.unstable.5"
SECTIONS = {
    "sigma_t": (4, 1, 6), "sigma_u": (5, 5, 5), "sigma_v": (2, 4, 1), "sigma_w": (7, 4, 8), "sigma_q": (1, 1, 1),
    "tke": (4, 3, 1), "eddy_size": (6, 3, 6), "thermal_w": (0, 0, 3), "thermal_theta_v": (0, 0, 3),
    "thermal_q": (0, 0, 2), "thermal_u": (0, 0, 1), "ct2": (3, 1, 7), "cv2": (3, 1, 4),
}  # fmt: skip


def stull(name, **inputs):
    return astuple(evaluate(f"stull1990.{name}", **inputs))


def test_the_handbook_is_there_with_its_own_106_numbers():
    ids = {
        f"stull1990.{quantity}.{regime}.{number + 1}"
        for quantity, counts in SECTIONS.items()
        for regime, count in zip(("stable", "neutral", "unstable"), counts, strict=True)
        for number in range(count)
    }
    assert len(ids) == 106
    assert set(relations().query("source == 'stull1990'")["id"]) == ids


@pytest.mark.parametrize("entry", RELATIONS.values(), ids=RELATIONS)
def test_a_relation_lies_in_its_band_and_is_never_made_up_from_a_missing_input(entry):
    flux = -0.02 if entry.regime == "stable" else 0.2
    special = {"z_m": np.linspace(-10, 2000, 202), "zi_m": 1000, "theta_v_k": 300, "temperature_k": 290}
    special |= {"heat_flux_k_m_s": flux, "local_heat_flux_k_m_s": flux, "obukhov_length_m": -1 / flux}
    special |= {"gradient_richardson": -0.1}
    inputs = {name: special.get(name, 0.3) for name in entry.inputs}
    value, low, high = astuple(entry.evaluate(**inputs))
    known = np.isfinite(value)
    assert known.any() and np.isnan(value[~known]).all() and not known[0]
    assert entry.quantity.startswith("thermal") or not (np.fmin(low, value) < 0).any()
    if entry.has_band:
        assert ((low <= value) & (value <= high))[known].all() and (low < high).any()
    assert np.isnan([low, high])[:, ~known if entry.has_band else ...].all()
    for name in entry.inputs:
        assert np.isnan(entry.evaluate(**inputs | {name: NAN}).value).all()
        assert not np.isinf(astuple(entry.evaluate(**inputs | {name: 0}))).any()


def test_scalars_give_floats_and_arrays_broadcast():
    assert {type(part) for part in astuple(evaluate(SIGMA_W, z_m=30, zi_m=1000, w_star_m_s=2))} == {float}
    grid = evaluate(SIGMA_W, z_m=[[30], [60], [90]], zi_m=1000, w_star_m_s=[1, 2])
    assert grid.value.shape == grid.low.shape == grid.high.shape == (3, 2)


def test_ends_of_a_range_are_open_or_closed_as_printed_whatever_the_rounding():
    scales = {"zi_m": 300, "w_star_m_s": 2, "heat_flux_k_m_s": 0.2}
    np.testing.assert_allclose(stull("sigma_t.unstable.2", z_m=[270, 271, 450], **scales)[0], [NAN, 0.4, NAN])
    np.testing.assert_allclose(stull("sigma_u.unstable.1", z_m=[29.9, 30, 300, 301], **scales)[0], [NAN, 1.4, 1.4, NAN])


def test_a_band_on_a_variance_is_rooted_and_a_sum_is_shared_equally():
    at_ground = stull("sigma_v.neutral.3", z_m=0, zi_m=500, u_star_m_s=1, sigma_v_top_m_s=1)
    assert at_ground == pytest.approx(np.sqrt([3.0, 2.8, 3.2]))
    assert stull("sigma_u.stable.4", u_star_m_s=1) == pytest.approx(np.sqrt([4.25, 3.25, 5.25]))
    assert stull("sigma_u.stable.5", local_u_star_m_s=1) == pytest.approx(np.array([75, 22.5, 127.5]) ** 0.25)


def test_a_band_spans_every_combination_of_its_coefficients():
    expected = [5.5 * np.exp(-3.5), 3 * np.exp(-4), 8 * np.exp(-3)]
    assert stull("tke.stable.3", z_m=300, zi_m=300, u_star_m_s=1) == pytest.approx(expected)


def test_a_band_stops_at_zero_unless_the_quantity_has_a_sign():
    assert stull("ct2.stable.1", z_m=360, zi_m=300) == pytest.approx([0.001, 0, 0.006])
    top = stull("thermal_theta_v.unstable.1", z_m=1000, zi_m=1000, w_star_m_s=2, heat_flux_k_m_s=0.2)
    assert top == pytest.approx([-0.05, -0.2, 0.1])


def test_one_question_mark_leaves_no_band():
    value, *band = stull("sigma_w.unstable.7", z_m=30, zi_m=1000, w_star_m_s=2, u_star_m_s=0.2)
    assert value > 0 and np.isnan(band).all()


@pytest.mark.parametrize(
    "name", ["sigma_w.unstable.3", "sigma_w.unstable.5", "sigma_t.unstable.3", "ct2.unstable.7", "sigma_t.unstable.4"]
)
@pytest.mark.parametrize("left_out", ["u_star_m_s", "w_star_m_s", "heat_flux_k_m_s", "obukhov_length_m"])
def test_any_one_scale_follows_from_the_others(name, left_out):
    # With g/θ = 1/30: w*³ = 1200 · 0.2 / 30 = 8, and L = -0.4³ · 30 / (0.4 · 0.2) = -24.
    scales = {"z_m": 60, "zi_m": 1200, "theta_v_k": 30 * 9.80665, "heat_flux_k_m_s": 0.2}
    scales |= {"u_star_m_s": 0.4, "w_star_m_s": 2, "obukhov_length_m": -24}
    assert stull(name, **scales | {left_out: None}) == pytest.approx(stull(name, **scales))


def test_free_convection_has_both_of_its_printed_forms():
    where = {"z_m": 80, "zi_m": 1000}
    assert stull("sigma_w.unstable.4", **where, obukhov_length_m=-10, u_star_m_s=0.5) == pytest.approx([1.6, 1.3, 1.9])
    heated = stull("sigma_w.unstable.4", **where, heat_flux_k_m_s=0.375, theta_v_k=30 * 9.80665)
    assert heated == pytest.approx([1.2, 1.0, 1.4])


def test_impossible_inputs_give_nan_not_calm_air():
    assert np.isnan(evaluate(SIGMA_W, z_m=30, zi_m=1000, heat_flux_k_m_s=-0.1, theta_v_k=300).value)
    assert np.isnan(stull("tke.neutral.2", u_star_m_s=-0.4)).all()
    assert np.isnan(stull("sigma_t.stable.3", z_m=10, zi_m=300, u_star_m_s=0.1, heat_flux_k_m_s=0.1)).all()
    assert np.isnan(stull("tke.neutral.2", u_star_m_s=np.ma.masked_all(2))).all()


def test_unneeded_inputs_are_ignored():
    assert stull("tke.neutral.2", u_star_m_s=1, w_star_m_s=[NAN, 1], latitude=40) == (5.5, 3, 8)


@pytest.mark.parametrize(
    ("id", "inputs", "message"),
    [
        (SIGMA_W, {"z_m": 30}, r"needs zi_m, w_star_m_s \(or zi_m \+ heat_flux_k_m_s \+ theta_v_k"),
        ("stull1990.tke.neutral.2", {"z_m": 30, "u_star_m_s": 1}, "needs zi_m"),
        (SIGMA_W, {"wstar_m_s": 2}, "Did you mean w_star_m_s"),
        (SIGMA_W, {"z": 2}, "Did you mean z_m"),
        (SIGMA_W, {"z_m": "high", "zi_m": 1, "w_star_m_s": 2}, "z_m must be a number"),
        (SIGMA_W, {"z_m": [1, 2], "zi_m": [1, 2, 3], "w_star_m_s": 2}, r"z_m \(2,\), zi_m \(3,\)"),
        ("stull1990.sigmaw.unstable.5", {}, f"Did you mean {SIGMA_W}"),
        ("stull1990.sigma_u.stable.6", {}, "one of 1, 2, 3, 4, 5"),
    ],
)
def test_a_mistake_is_named(id, inputs, message):
    with pytest.raises(ValueError, match=message):
        evaluate(id, **inputs)
