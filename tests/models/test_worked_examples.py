"""The worked examples of Stull 1988 ch. 5, Carson 1985, notes on Wallace and Hobbs ch. 9, and Stull 1990's spectra.

Table 5-1 is in test_layers.py. The texts take g as 9.8 or 10, so a last printed digit may differ by one.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from sondecast.models import flux_profile, richardson, scales, spectra, stability, tke_budget
from sondecast.models.constants import CP_DRY, GRAVITY, LATENT_HEAT


@pytest.fixture
def mixed_layer():
    return tke_budget.balance(tke_budget.buoyancy(0.15, 298.15), tke_budget.shear(-0.03, 0.01))


def test_stull_5_2_8a_dissipation_of_a_steady_mixed_layer(mixed_layer):
    assert mixed_layer == approx((0, 4.93e-3, 3e-4, 0, 0, 5.23e-3), abs=5e-6)


def test_stull_5_2_8b_normalised_budget(mixed_layer):
    scale = tke_budget.mixed_layer_scale(scales.w_star(0.24, 1000, 298.15), 1000)
    assert scale == approx(7.89e-3, abs=5e-6)
    assert mixed_layer.normalised(scale) == approx((0, 0.625, 0.038, 0, 0, 0.663), abs=5e-4)


def test_stull_5_3_the_smallest_eddies_are_about_a_millimetre():
    assert round(1000 * scales.kolmogorov_length(5.23e-3)) == 1
    assert scales.kolmogorov_length(1e-3, 1e-5) == approx(1e-3)


def test_stull_5_5_2_cool_air_aloft_makes_the_adiabatic_layer_unstable():
    states = stability.static([1000, 800, 600, 400, 200, 0], [298, 299, 299, 299, 298, 295])
    assert list(states) == ["unstable"] * 4 + ["stable"]


def test_stull_5_6_4a_flux_richardson_number():
    number = richardson.flux(298.15, 0.15, -0.03, 0.01)
    assert number == approx(-16.4, abs=0.05)
    assert richardson.flow_state(number) == "turbulent"


def test_stull_5_6_4b_turbulence_reaches_15_9_m_or_if_already_there_31_8_m():
    z = np.arange(1, 50, 0.01)
    number = richardson.gradient(GRAVITY / 0.033, 6 / 200, 0.4 / (0.4 * z))
    assert_allclose(number, 0.00099 * z**2)
    assert z[richardson.flow_state(number) == "either"][[0, -1]] == approx([15.9, 31.8], abs=0.05)
    assert z[richardson.flow_state(number, "laminar") == "turbulent"][-1] == approx(15.9, abs=0.05)
    assert z[richardson.flow_state(number, "turbulent") == "turbulent"][-1] == approx(31.8, abs=0.05)


def test_stull_5_7_buoyancy_and_shear_are_about_equal_at_half_the_obukhov_length():
    assert flux_profile.phi_m(-0.5) == approx(0.5, abs=0.1)


def test_stull_5_7_ri_is_zeta_when_unstable():
    assert flux_profile.gradient_richardson([-2, -0.3]) == approx([-2, -0.3])


def test_stull_5_9_1f_mu_of_the_mixed_layer_from_the_velocity_scales():
    mu = scales.mu_mixed_layer(800, scales.obukhov_length(0.3, 0.1, 290))
    assert mu == approx(-(0.4**2) * (scales.w_star(0.1, 800, 290) / 0.3) ** 3)


def test_stull_5_9_2_scales_of_a_stable_night():
    length, theta_star = scales.obukhov_length(0.2, -0.05, GRAVITY / 0.0333), scales.theta_star(-0.05, 0.2)
    assert length == approx(12.0, abs=0.05)
    assert scales.zeta(10, length) == approx(0.83, abs=0.005)
    assert theta_star == approx(0.25)
    assert flux_profile.dimensionless_gradient(10, 0.2, 0.2) == approx(4.0)
    assert flux_profile.dimensionless_gradient(10, 0.2, theta_star) == approx(3.2)
    assert scales.mu_surface_layer(0.2, 12, [1e-4, -1e-4]) == approx([66.7, 66.7], abs=0.05)


def test_stull_exercise_25_worked_from_the_definitions_at_300_k():
    u_star, w_star = scales.u_star(-0.25), scales.w_star(0.3, 1000, 300)
    assert (u_star, w_star, scales.convective_time(1000, w_star)) == approx((0.5, 2.140, 467.2), rel=1e-3)
    assert (scales.theta_star_mixed_layer(0.3, w_star), scales.theta_star(0.3, u_star)) == approx((0.1402, -0.6), 1e-3)
    assert richardson.flux(300, 0.3, -0.25, 0.1) == approx(-0.3923, rel=1e-3)


def test_stull_exercise_26_worked_from_the_definitions():
    theta_v, wind = np.array([293, 292, 292, 294, 298, 300, 301, 305, 305]), [2, 7, 7, 8, 10, 14, 15, 17, 18]
    assert list(stability.static(range(0, 90, 10), theta_v)) == ["unstable"] * 2 + ["stable"] * 5 + ["unknown"]
    number = richardson.bulk((theta_v[1:] + theta_v[:-1]) / 2, np.diff(theta_v), 10, np.diff(wind))
    assert number == approx([-0.0134, np.inf, 0.669, 0.331, 0.041, 0.326, 0.324, 0], abs=1e-3)
    assert list(np.flatnonzero(richardson.flow_state(number, "laminar") == "turbulent")) == [0, 4, 7]


def test_carson_3_1_latent_heat_counts_for_0_07_of_sensible_heat():
    share = scales.virtual_heat_flux(0, 1 / LATENT_HEAT, 288) / scales.virtual_heat_flux(1 / CP_DRY, 0, 288)
    assert share == approx(0.07, abs=0.005)
    assert 1 / share == approx(15, abs=1)


def test_carson_3_3_ri_is_rf_times_km_over_kh():
    k_m, k_h, du_dz, dv_dz, lapse = 2.0, 3.0, 0.03, -0.04, 0.01
    flux = richardson.flux(290, -k_h * lapse, -k_m * du_dz, du_dz, -k_m * dv_dz, dv_dz)
    assert richardson.gradient(290, lapse, du_dz, dv_dz) == approx(k_m / k_h * flux)


def test_carson_4_2_evaporation_is_minus_u_star_q_star():
    assert scales.q_star(1e-4, 0.4) == approx(-2.5e-4)
    assert scales.q_star_mixed_layer(1e-4, 2) == approx(5e-5)


def test_carson_4_2_k_times_the_gradient_is_the_flux_and_ri_follows_from_zeta():
    length = scales.obukhov_length(0.3, -0.02, 280)
    phi_m, phi_h = flux_profile.phi_m(20 / length), flux_profile.phi_h(20 / length)
    du_dz, lapse = 0.3 * phi_m / 8, scales.theta_star(-0.02, 0.3) * phi_h / 8
    assert -flux_profile.eddy_diffusivity(20, 0.3, phi_h) * lapse == approx(-0.02)
    assert flux_profile.gradient_richardson(20 / length) == approx(richardson.gradient(280, lapse, du_dz))


def test_carson_4_3_the_log_wind_gains_u_star_over_k_in_each_e_fold():
    assert flux_profile.log_wind(0.03 * np.exp([0, 1, 5]), 0.4, 0.03) == approx([0, 1, 5])


def test_notes_9_14_friction_velocity_takes_both_stresses():
    assert scales.u_star(-0.15, 0.2) == approx(0.5)


def test_notes_time_scales():
    assert scales.convective_time(1000, 1) == approx(1e3)
    assert scales.surface_layer_time(30, 0.3) == approx(1e2)


def test_notes_exercise_9_1_shear_dominates_below_34_m():
    assert scales.w_star(0.2, 1000, 300) ** 3 == approx(6.5, abs=0.05)
    assert scales.obukhov_length(scales.u_star(-0.2), 0.2, 300) / 1000 == approx(-0.034, abs=5e-4)


def test_notes_exercise_9_3_neutral_eddy_viscosity_and_dissipation():
    assert flux_profile.eddy_diffusivity(10, 0.5) == approx(2.0)
    assert tke_budget.shear(-0.25, 0.25 / 2.0) == approx(tke_budget.surface_layer_scale(0.5, 10)) == 0.03125


def test_notes_9_25_and_9_26_dimensionless_shear():
    assert flux_profile.phi_m([-1, 0, 1], beta=8.1, gamma=15) == approx([0.5, 1, 9.1])
    assert flux_profile.phi_m(0.2, beta=5) == approx(2)


def test_notes_exercise_9_4_log_linear_wind():
    # 2.5 (ln 100 + β 9.9/100)
    assert flux_profile.log_linear_wind(10, 1, 0.1, 100) == approx(12.750, abs=1e-3)
    assert flux_profile.log_linear_wind(10, 1, 0.1, 100, beta=8.1) == approx(13.518, abs=1e-3)


def test_notes_problem_9_21_wind_when_neutral_stable_and_unstable():
    # For L = −10 m, x is 2 at 10 m and 1.0356 at z0, so ψm is 1.0837 and 0.0359.
    winds = flux_profile.wind_speed(10, 1, 0.1, [np.inf, 100, -10], beta=8.1, gamma=15)
    assert winds == approx([11.513, 13.518, 8.893], abs=2e-3)


def test_handbook_stable_spectrum_sample_uses_angular_frequency():
    assert 2 * np.pi * spectra.frequency(20, 5) == approx(1.57, abs=0.005)


def test_handbook_neutral_spectrum_sample():
    assert 2 * np.pi * spectra.frequency(20, 10) * 10 / 10 == approx(3.14, abs=0.005)
    assert spectra.handbook_neutral(1e-2, 0.4, [0, 8]) == approx([0.0016, 0.008])


def test_handbook_unstable_spectrum_sample():
    assert 2 * np.pi * spectra.frequency(20, 10) * 30 / 10 == approx(9.42, abs=0.005)
    assert spectra.handbook_unstable(0.03, 2, 30, 1000) == approx(0.11, abs=0.005)


def test_the_closed_form_gives_the_handbooks_reading_of_its_unstable_graph():
    hertz = 9.42 * 10 / 1000
    density = spectra.unstable("u", hertz, u_star_m_s=0, w_star_m_s=2, z_m=30, wind_m_s=10, zi_m=1000)
    assert hertz * density / 2**2 == approx(0.03, abs=0.005)
