"""Light winds, shallow layers and very stable air."""

import numpy as np
import pytest

from sondecast.models import Science, similarity
from sondecast.models.boundary_layer import depth
from sondecast.models.results import ZI_METHODS
from sondecast.models.science import Surface
from support.ascents import NIGHT, analysed

Z = np.array([0, 100, 500, 1000, 1500, 3000, 5000.0])


def night(wind, humidity=70, z0_m=0.03, **header):
    levels = {"height_m": Z, "temperature_k": 285 - 0.005 * Z, "relative_humidity_pct": np.where(Z, 40, humidity)}
    science = Science(surface=Surface(type="land", z0_m=z0_m))
    return analysed(science, **levels, u_m_s=wind + 0 * Z, v_m_s=0 * Z, **NIGHT, **header).boundary_layer.iloc[0]


def log_law(wind, z0_m=0.03):
    return 0.4 * wind / np.log(10 / z0_m)


def test_u_star_is_a_third_of_neutral_in_a_light_wind_and_near_neutral_in_a_strong_one():
    # The medians at CASES-99 are 0.32 from 2 to 3 m/s, and 0.96 from 6 to 8 m/s.
    assert night(2.5).u_star_m_s / log_law(2.5) == pytest.approx(0.32, abs=0.06)
    assert night(7).u_star_m_s / log_law(7) == pytest.approx(0.96, abs=0.06)


def test_u_star_rises_with_the_wind():
    assert (np.diff([night(wind).u_star_m_s for wind in np.arange(1, 7, 0.5)]) > 0).all()


@pytest.mark.parametrize("flux", [-1e-6, 1e-6])
def test_u_star_follows_the_log_law_on_both_sides_of_neutral(flux):
    assert night(2, heat_flux_k_m_s=flux).u_star_m_s == pytest.approx(log_law(2), rel=0.01)


def test_the_air_does_not_decouple_from_a_smooth_surface():
    assert night(2, z0_m=0.0002).u_star_m_s >= 0.499 * log_law(2, 0.0002)


def test_saturated_air_is_cooled_less_than_dry_air():
    assert night(5, humidity=50).sensible_heat_w_m2 < 2 * night(5, humidity=100).sensible_heat_w_m2 < 0


@pytest.mark.parametrize(
    ("shown_m", "u_star", "inverse_obukhov", "zi_m", "method"),
    [
        (120, 0.2, 0.05, 120, "bulk_richardson"),
        (1500, 0.2, 0.05, 2400 * 0.0425**0.75, "mechanical"),
        (np.nan, 0.2, 0.05, 2400 * 0.0425**0.75, "mechanical"),
        (1500, 0.2, 0, 0.3 * 0.2 / 1.0313e-4, "nieuwstadt"),
        (21, 0, 1, 2400 * 0.05**1.5, "mechanical"),
    ],
)
def test_the_stable_depth_is_limited_to_what_the_wind_can_mix(shown_m, u_star, inverse_obukhov, zi_m, method):
    found, index = depth.stable_depth(shown_m, "bulk_richardson", u_star, inverse_obukhov, 45)
    assert (found, ZI_METHODS[index]) == (pytest.approx(zi_m, rel=1e-3), method)


def test_very_stable_air_is_never_still_and_its_band_is_wide():
    # Where u* is under 0.03 m/s, 80 % of CASES-99's σw at 30 m lie from 0.03 to 0.16 m/s, around 0.07.
    found = similarity.profile(30, u_star_m_s=0.02, heat_flux_k_m_s=-0.0006, zi_m=35).iloc[0]
    assert found.sigma_w_m_s == pytest.approx(0.07, rel=0.2)
    assert found.sigma_w_low_m_s < 0.03
    assert found.sigma_w_high_m_s > 0.14
