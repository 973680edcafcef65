import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx

from sondecast.models import scales, similarity, spectra
from sondecast.models.errors import SondecastError

HERTZ = np.geomspace(1e-9, 1e9, 800)
MAST = {"z_m": 10, "wind_m_s": 5}


def variance(density):
    return np.sum(HERTZ * density) * np.log(HERTZ[1] / HERTZ[0])


@given(
    u_star=st.floats(0.05, 1.5),
    flux=st.one_of(st.just(0.0), st.floats(-0.1, -1e-6), st.floats(1e-6, 0.5)),
    zi=st.floats(50, 4000),
    height=st.floats(0.002, 1),
    wind=st.floats(0.5, 40),
)
def test_spectra_integrate_to_the_variances_of_the_default_profile(u_star, flux, zi, height, wind):
    profile = similarity.profile(height * zi, u_star_m_s=u_star, heat_flux_k_m_s=flux, zi_m=zi, theta_v_k=290)
    place = {"z_m": height * zi, "wind_m_s": wind, "obukhov_length_m": scales.obukhov_length(u_star, flux, 290)}
    for component in "uvw":
        sigma = profile[f"sigma_{component}_m_s"].item()
        density = spectra.velocity(component, HERTZ, sigma_m_s=sigma, zi_m=zi, **place)
        assert (density >= 0).all()
        assert variance(density) == approx(sigma**2, rel=0.01)
        if flux <= 0:
            assert variance(spectra.stable(component, HERTZ, sigma_m_s=sigma, **place)) == approx(sigma**2, rel=0.05)


@pytest.mark.parametrize(("component", "expected"), [("u", 4.77), ("v", 2.68), ("w", 1.46)])
def test_kaimals_neutral_variances(component, expected):
    assert variance(spectra.neutral(component, HERTZ, u_star_m_s=0.5, **MAST)) / 0.25 == approx(expected, abs=0.01)


@pytest.mark.parametrize(("component", "expected"), [("u", 4.77 + 0.62 * 100), ("v", 2.68 + 0.71 * 100)])
def test_near_the_ground_the_unstable_variances_are_those_of_hojstrup_1981(component, expected):
    # zi/L = −1000 and z/L = −1
    density = spectra.unstable(component, HERTZ, u_star_m_s=1, w_star_m_s=2500 ** (1 / 3), z_m=2, wind_m_s=5, zi_m=2000)
    assert variance(density) == approx(expected, rel=0.05)


def test_near_the_ground_the_small_eddies_of_w_are_those_of_hojstrup_1981():
    # The 1982 form has more energy in the large eddies, so the variances differ. Here F = 50 and z/L = −1.
    density = spectra.unstable("w", 125, u_star_m_s=1, w_star_m_s=2500 ** (1 / 3), z_m=2, wind_m_s=5, zi_m=2000)
    assert 125 * density == approx(2 * 50 / (1 + 5.3 * 50 ** (5 / 3)) + 32 * 50 / (1 + 17 * 50) ** (5 / 3), rel=0.05)


def test_in_mid_layer_the_w_spectrum_holds_lenschows_variance():
    density = spectra.unstable("w", HERTZ, u_star_m_s=0, w_star_m_s=1, z_m=500, wind_m_s=5, zi_m=1000)
    assert variance(density) == approx(1.8 * 0.5 ** (2 / 3) * 0.6**2, rel=0.15)


@pytest.mark.parametrize(("component", "constant"), [("u", 0.52), ("v", 0.52 * 4 / 3), ("w", 0.52 * 4 / 3)])
def test_the_neutral_inertial_range_is_kolmogorovs(component, constant):
    epsilon, per_hertz = 0.4**3 / (0.4 * 10), 2 * np.pi / 5
    expected = constant * epsilon ** (2 / 3) * (100 * per_hertz) ** (-5 / 3) * per_hertz
    assert spectra.neutral(component, 100, u_star_m_s=0.4, **MAST) == approx(expected, rel=0.15)


@pytest.mark.parametrize("component", "uvw")
def test_the_shape_does_not_jump_at_neutral(component):
    lengths = np.array([-1e8, -np.inf, np.inf, 1e8])[:, None]
    shapes = spectra.velocity(component, HERTZ[300:500], sigma_m_s=1, obukhov_length_m=lengths, zi_m=800, **MAST)
    assert_allclose(shapes / shapes[1], 1, rtol=0.03)


@pytest.mark.parametrize(("component", "neutral_peak"), [("u", 0.045), ("v", 0.17), ("w", 0.355)])
def test_stability_moves_the_peak_to_smaller_eddies(component, neutral_peak):
    place = MAST | {"sigma_m_s": 1, "obukhov_length_m": 10}
    stable, blended = spectra.stable(component, HERTZ, **place), spectra.velocity(component, HERTZ, zi_m=1e4, **place)
    assert 2 * HERTZ[np.argmax(HERTZ * stable)] == approx(6 * neutral_peak, rel=0.05)
    assert 2 * HERTZ[np.argmax(HERTZ * blended)] == approx(6 * neutral_peak, rel=0.4)


def test_free_convection_has_a_spectrum():
    length = scales.obukhov_length(0, 0.2, 300)
    density = spectra.velocity("w", HERTZ, sigma_m_s=1, obukhov_length_m=length, zi_m=1000, **MAST)
    assert variance(density) == approx(1, rel=0.01)


@pytest.mark.parametrize("fault", [{"wind_m_s": 0}, {"z_m": 1001}, {"z_m": 0}, {"obukhov_length_m": 0.0}])
def test_where_no_spectrum_is_defined_it_is_not_zero(fault):
    place = MAST | {"sigma_m_s": 1, "obukhov_length_m": -20, "zi_m": 1000}
    assert np.isnan(spectra.velocity("u", 1, **place | fault))


def test_an_unknown_component_is_named():
    with pytest.raises(SondecastError, match="'t' is not a component"):
        spectra.neutral("t", 1, u_star_m_s=1, **MAST)
