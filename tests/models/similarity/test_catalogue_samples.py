"""The worked samples and tables of the catalogue's sources."""

import numpy as np
import pandas as pd
import pytest

from sondecast.models.similarity import evaluate

NIGHT = {"z_m": 10, "zi_m": 300, "u_star_m_s": 0.1, "heat_flux_k_m_s": -0.02}
WINDY = {"z_m": 10, "zi_m": 500, "u_star_m_s": 0.4, "moisture_flux_g_kg_m_s": 0.01}
DAY = {"z_m": 30, "zi_m": 1000, "u_star_m_s": 0.2, "w_star_m_s": 2, "heat_flux_k_m_s": 0.2}
MOIST = DAY | {"moisture_flux_g_kg_m_s": 0.056}
# The handbook rounds Q0/w* to 0.106 before it goes on.
ROUNDED = DAY | {"w_star_m_s": 0.2 / 0.106}

SAMPLES = [
    ("sigma_t.stable.3", NIGHT, "0.33"),
    ("sigma_t.neutral.1", WINDY, "0.000"),
    ("sigma_t.unstable.3", ROUNDED, "0.457"),
    ("sigma_u.stable.2", NIGHT, "0.19"),
    ("sigma_u.neutral.3", WINDY, "0.94"),
    ("sigma_u.unstable.2", DAY, "0.76"),
    ("sigma_v.stable.2", NIGHT, "0.21"),
    ("sigma_v.neutral.2", WINDY, "0.67"),
    ("sigma_v.unstable.1", DAY, "1.75"),
    ("sigma_w.stable.4", NIGHT, "0.15"),
    ("sigma_w.neutral.2", WINDY, "0.44"),
    ("sigma_w.unstable.5", DAY, "0.81"),
    ("sigma_q.neutral.1", WINDY, "0.05"),
    ("sigma_q.unstable.1", MOIST, "0.135"),  # erratum
    ("tke.stable.3", NIGHT, "0.049"),
    ("tke.neutral.3", WINDY, "0.86"),
    ("tke.unstable.1", DAY, "1.83"),
    ("eddy_size.stable.1", {"sigma_w_m_s": 0.15, "brunt_vaisala_per_s": 0.026}, "23"),
    ("eddy_size.stable.1", {"sigma_w_m_s": 0.15, "theta_v_gradient_k_m": 0.02, "theta_v_k": 9.8 / 0.0333}, "23"),
    ("eddy_size.stable.2", NIGHT, "82"),
    ("eddy_size.neutral.1", WINDY, "200"),
    ("eddy_size.neutral.2", WINDY, "50"),
    ("eddy_size.neutral.3", WINDY, "30"),
    ("eddy_size.unstable.1", DAY | {"zi_m": 2000}, "100"),
    ("thermal_w.unstable.1", DAY, "1.06"),
    ("thermal_theta_v.unstable.1", DAY, "0.241"),
    ("thermal_q.unstable.1", MOIST, "0.11"),
    ("thermal_u.unstable.1", DAY, "-0.283"),  # erratum
    ("ct2.stable.3", NIGHT, "0.27"),
    ("ct2.neutral.1", WINDY, "0.000"),
    ("ct2.unstable.4", ROUNDED, "0.032"),  # erratum
    ("cv2.stable.1", NIGHT, "0.017"),
    ("cv2.neutral.1", WINDY, "0.17"),
    ("cv2.unstable.1", DAY, "0.093"),
]


@pytest.mark.parametrize(("name", "inputs", "printed"), SAMPLES, ids=[sample[0] for sample in SAMPLES])
def test_handbook_sample_is_reproduced_to_its_last_digit(name, inputs, printed):
    digits = len(printed.partition(".")[2])
    assert f"{evaluate(f'stull1990.{name}', **inputs).value:.{digits}f}" == printed


def test_plumes_of_the_handbook_sample_are_200_m_deep():
    width = evaluate("stull1990.eddy_size.unstable.1", z_m=[200, 201], zi_m=2000).value
    np.testing.assert_equal(width, [100, np.nan])


@pytest.mark.parametrize(
    ("id", "u_star", "w_star", "printed"),
    [("sigma_w", 1, 0, 1.1), ("sigma_v", 1, 0, 1.9), ("sigma_w", 0, 1, 0.59), ("sigma_v", 0, 1, 0.59)],
)
def test_hicks_8_has_the_limits_of_his_table_4(id, u_star, w_star, printed):
    sigma = evaluate(f"hicks1985.{id}.unstable.8", u_star_m_s=u_star, w_star_m_s=w_star)
    assert sigma.value == pytest.approx(printed, abs=0.005)


@pytest.mark.parametrize(
    ("quantity", "expected"),
    [("sigma_u", [2.5, 2.82, 3, 3]), ("sigma_v", [1.9, 2.6, 3, 3]), ("sigma_w", [1.1, 1.2306, 1.2866, 2.2])],
)
def test_kansas_ratios_grow_with_instability_and_do_not_cover_stable_air(quantity, expected):
    richardson = [0, -0.2, -0.3, -3.5, 0.1, np.nan]
    ratio = evaluate(f"hicks1985.{quantity}.unstable.6", u_star_m_s=1, gradient_richardson=richardson).value
    np.testing.assert_allclose(ratio, [*expected, np.nan, np.nan], rtol=1e-4)


def test_hicks_sigma_t_is_within_2_percent_of_the_minnesota_mean_in_his_table_2():
    sigma = evaluate("hicks1985.sigma_t.unstable.7", heat_flux_k_m_s=0.1437, w_star_m_s=1.9481)
    assert sigma.value == pytest.approx(0.1316, rel=0.02)


@pytest.fixture
def observed(shared):
    return pd.read_csv(shared / "truth/papers/hicks_table_1.csv")


def hicks(name, rows):
    scales = rows[["z_m", "zi_m", "u_star_m_s", "heat_flux_k_m_s"]]
    return evaluate(f"hicks1985.{name}", **scales, theta_v_k=300).value


@pytest.mark.parametrize(
    ("site", "count", "means", "sigma_t_over_theta_star"),
    [("Minnesota", 41, [0.1316, 1.1596, 1.2621], 1.7834), ("Coral Sea", 23, [0.1227, 0.6027, 0.8765], 3.2124)],
)
def test_hicks_table_2_follows_from_his_table_1(observed, site, count, means, sigma_t_over_theta_star):
    rows = observed[observed["site"] == site]
    assert len(rows) == count
    sigmas = rows[["sigma_t_k", "sigma_w_m_s", "sigma_v_m_s"]]
    np.testing.assert_allclose(np.exp(np.log(sigmas).mean()), means, rtol=0.005)
    theta_star = hicks("sigma_t.unstable.7", rows) / 1.8
    assert np.exp(np.log(rows["sigma_t_k"] / theta_star).mean(skipna=False)) == pytest.approx(
        sigma_t_over_theta_star, rel=0.01
    )


@pytest.mark.parametrize(("quantity", "error"), [("sigma_w", 0.139), ("sigma_v", 0.23)])
def test_hicks_8_has_its_known_rms_log_error_on_his_64_observations(observed, quantity, error):
    misses = np.log(hicks(f"{quantity}.unstable.8", observed) / observed[f"{quantity}_m_s"].to_numpy())
    assert np.sqrt(np.mean(misses**2)) == pytest.approx(error, abs=0.005)


@pytest.mark.parametrize(("terrain", "ratios"), [("flat", [2.39, 1.92, 1.25]), ("rolling", [3.3875, 2.9, 1.2267])])
def test_carson_ratios_are_those_of_his_table_2_and_angles_are_sigma_over_the_log_wind(terrain, ratios):
    def values(*quantities):
        inputs = {"z_m": 10, "zi_m": 500, "z0_m": 0.1, "u_star_m_s": 0.4}
        return [evaluate(f"carson1985.{quantity}.neutral.{terrain}", **inputs).value for quantity in quantities]

    sigmas = 0.4 * np.array(ratios)
    np.testing.assert_allclose(values("sigma_u", "sigma_v", "sigma_w"), sigmas, rtol=1e-4)
    np.testing.assert_allclose(values("intensity_u", "sigma_theta", "sigma_phi"), sigmas / 4.6052, rtol=1e-4)
