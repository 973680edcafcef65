import numpy as np
import pytest

from sondecast.models import Science
from sondecast.models.boundary_layer import fluxes
from sondecast.models.science import Surface
from support.ascents import NIGHT, NOON, analysed

Z = np.array([0, 100, 500, 1000, 1500, 3000, 5000.0])


def layer(surface_k=295, humidity=50, wind=6, science=None, **header):
    levels = {"height_m": Z, "temperature_k": surface_k - 0.007 * Z, "relative_humidity_pct": humidity + 0 * Z}
    return analysed(science, **levels, u_m_s=wind + 0 * Z, v_m_s=0 * Z, **header).boundary_layer.iloc[0]


def test_net_radiation_is_that_of_holtslag_and_van_ulden():
    # K = 670.0, r = 0.2065 and the long waves sum to −85.2 W/m².
    assert fluxes.net_radiation_w_m2(45.0, 0.0, 290.0, 0.2) == pytest.approx((0.7935 * 670.0 - 85.2) / 1.12, abs=0.1)


def test_dry_air_means_a_dry_surface_unless_the_wetness_is_set():
    assert layer(humidity=20, **NOON).sensible_heat_w_m2 > 1.5 * layer(humidity=70, **NOON).sensible_heat_w_m2
    dry = layer(science=Science(surface=Surface(wetness=0)), **NOON)
    assert (dry.wetness, dry.latent_heat_w_m2) == (0, 0)


def test_a_saturated_layer_is_cloud_that_dims_the_day_and_tempers_the_night():
    cloudy = np.where(Z == 1000, 100, 50)
    assert (layer(**NOON).cloud_fraction, layer(humidity=cloudy, **NOON).cloud_fraction) == (0, pytest.approx(0.85))
    for time in (NOON, NIGHT):
        assert abs(layer(humidity=cloudy, **time).sensible_heat_w_m2) < 0.8 * abs(layer(**time).sensible_heat_w_m2)


def test_a_frozen_air_mass_lies_over_snow_which_takes_little_heat():
    place = {"valid_time": "2020-03-01T18:00", "latitude": 55, "longitude": -90}
    snow, bare = layer(258, **place), layer(258, science=Science(surface=Surface(type="land")), **place)
    assert (snow.surface, bare.surface) == ("snow", "land")
    assert snow.sensible_heat_w_m2 < 30 < 100 < bare.sensible_heat_w_m2


def test_noon_in_the_polar_night_is_night():
    found = layer(250, valid_time="2020-12-21T12:00", latitude=82, longitude=0)
    assert found.flux_method == "snow_balance"
    assert found.heat_flux_k_m_s < 0


@pytest.mark.parametrize(("time", "regime"), [(NOON, "unstable"), (NIGHT, "stable")])
def test_a_calm_still_has_a_boundary_layer(time, regime):
    found = layer(wind=0, **time)
    assert found.regime == regime
    assert 0.02 < found.u_star_m_s < 0.3
    assert np.isfinite([found.zi_m, found.obukhov_length_m]).all()


def test_a_warm_sea_heats_the_air_at_night_as_the_bulk_coefficient_says():
    found = layer(290, 80, 10, sea_temperature_k=293, **NIGHT)
    assert (found.surface, found.flux_method, found.regime) == ("water", "bulk_water", "unstable")
    assert found.sensible_heat_w_m2 == pytest.approx(1.21 * 1005 * 1.1e-3 * 10 * 3, rel=0.2)
    assert found.u_star_m_s == pytest.approx(np.sqrt(1.3e-3) * 10, rel=0.1)


def test_a_ship_is_not_heated_like_land_at_noon():
    found = layer(station_id="ZZV0000DBLK", **NOON)
    assert (found.flux_method, found.sensible_heat_w_m2) == ("neutral_water", 0)
    assert found.latent_heat_w_m2 > 0


def test_a_supplied_heat_flux_leaves_the_moisture_flux_unknown():
    assert np.isnan(layer(heat_flux_k_m_s=0.1, **NOON).moisture_flux_g_kg_m_s)
