"""The choice of surface, and the fluxes over each one."""

import numpy as np
import pytest

from sondecast.models import Science
from sondecast.models.science import Surface
from support.ascents import analysed

Z = np.array([0, 100, 500, 1000, 1500, 3000, 5000.0])
CONCORDIA, NORTH_POLE, YAKUTSK, IN_SALAH = (-75.1, 123.35), (88, 170), (62.0, 129.7), (27.2, 2.5)


def layer(place, celsius, time="2020-03-21T12:00", humidity=70, wind=5, settings=None, **header):
    levels = {"height_m": Z, "temperature_k": 273.15 + celsius - 0.006 * Z, "relative_humidity_pct": humidity + 0 * Z}
    header |= {"latitude": place[0], "longitude": place[1], "valid_time": time}
    science = Science(surface=Surface(**settings or {}))
    return analysed(science, **levels, u_m_s=wind + 0 * Z, v_m_s=0 * Z, **header).boundary_layer.iloc[0]


@pytest.mark.parametrize(
    ("place", "celsius", "surface"),
    [
        pytest.param(CONCORDIA, -35, "ice_sheet", id="Concordia"),
        pytest.param((72.6, -38.5), 1, "ice_sheet", id="Greenland's summit in a thaw"),
        pytest.param((-81, 180), -3, "ice_sheet", id="Ross Ice Shelf"),
        pytest.param(NORTH_POLE, 0.5, "sea_ice", id="melting pack"),
        pytest.param((60, -86), -20, "sea_ice", id="Hudson Bay in winter"),
        pytest.param((60, -86), 6, "water", id="Hudson Bay in summer"),
        pytest.param((70, 5), -10, "water", id="cold air over the Norwegian Sea"),
        pytest.param(YAKUTSK, -30, "snow", id="Yakutsk in winter"),
        pytest.param(YAKUTSK, 20, "land", id="Yakutsk in summer"),
        pytest.param(IN_SALAH, 35, "desert", id="Sahara"),
        pytest.param((39, 83.6), -15, "desert", id="Taklamakan in winter"),
    ],
)
def test_the_surface_follows_from_place_and_weather(place, celsius, surface):
    assert layer(place, celsius).surface == surface


def test_a_ship_in_the_pack_lies_in_ice_unless_the_water_is_too_warm():
    assert layer(NORTH_POLE, -25, surface_type="water", sea_temperature_k=271.4).surface == "sea_ice"
    assert layer(NORTH_POLE, -25, surface_type="water", sea_temperature_k=275).surface == "water"


@pytest.mark.parametrize("name", ["land", "snow", "water", "sea_ice", "ice_sheet", "desert"])
def test_a_surface_that_is_set_holds_anywhere(name):
    found = layer(CONCORDIA, -20, settings={"type": name})
    assert found.surface == name
    assert np.isfinite([found.sensible_heat_w_m2, found.u_star_m_s, found.zi_m]).all()


def test_concordia_evaporates_next_to_nothing_under_the_summer_sun():
    found = layer(CONCORDIA, -35, "2020-12-21T04:00")
    assert found.solar_elevation_deg > 35
    assert abs(found.latent_heat_w_m2) < 3


def test_snowy_land_is_rougher_than_pack_ice():
    land, ice = layer(YAKUTSK, -30), layer(NORTH_POLE, -30)
    assert land.z0_m > 10 * ice.z0_m
    assert land.u_star_m_s > ice.u_star_m_s


@pytest.mark.parametrize("wind", [0, 5, 20])
def test_melting_snow_cannot_heat_air_at_freezing_point(wind):
    at_zero, above = (
        layer((46, 8), celsius, "2020-06-21T11:30", wind=wind, settings={"type": "snow", "albedo": 0.4})
        for celsius in (0, 8)
    )
    assert at_zero.sensible_heat_w_m2 == pytest.approx(0, abs=0.01)
    assert above.sensible_heat_w_m2 < 0


@pytest.mark.parametrize("humidity", [10, 60])
def test_a_desert_noon_heats_the_air_and_evaporates_little_even_in_humid_air(humidity):
    found = layer(IN_SALAH, 35, "2020-06-21T12:00", humidity)
    assert 250 < found.sensible_heat_w_m2 < 450
    assert found.sensible_heat_w_m2 > 5 * found.latent_heat_w_m2
    assert 0.001 <= found.z0_m <= 0.03


def test_open_water_heats_air_that_is_below_its_freezing_point():
    # The bulk coefficient is about 1.2e-3, and the sea is at least 8.2 K warmer.
    assert layer((70, 5), -10, wind=10).sensible_heat_w_m2 == pytest.approx(1.33 * 1005 * 1.2e-3 * 10 * 8.2, rel=0.2)


def test_snow_without_a_known_sun_has_no_flux():
    assert np.isnan(layer((np.nan, np.nan), -20, settings={"type": "snow"}).heat_flux_k_m_s)


def test_arctic_land_keeps_its_snow_under_mild_air_aloft():
    celsius = np.array([-22, -15, -3, -4, -7, -16, -30])
    levels = {"height_m": Z, "temperature_k": 273.15 + celsius, "u_m_s": 5 + 0 * Z, "v_m_s": 0 * Z}
    assert analysed(**levels, latitude=70, longitude=-156).boundary_layer.surface[0] == "snow"
