import numpy as np
import pytest

from sondecast.ingest import read
from sondecast.models import Science, analyze, scales
from sondecast.models.boundary_layer import inputs
from sondecast.models.constants import GRAVITY
from sondecast.models.science import Surface
from support.ascents import NIGHT, NOON, analysed

Z = np.array([0, 50, 100, 300, 600, 900, 1200, 1300, 2000, 3000.0])
WIND = {"height_m": Z, "u_m_s": [4, *[6] * 9], "v_m_s": 0 * Z, "relative_humidity_pct": [30] * 10}
MIXED = WIND | {"potential_temperature_k": [301, 300, 300, 300, 300, 300, 300, 305, 308, 312]}
INVERSION = WIND | {"potential_temperature_k": [293, 296, 298, 300, 300, 300, 300, 305, 308, 312]}


def layer(science=None, **values):
    return analysed(science, **values).boundary_layer.iloc[0]


def test_stable_night_has_the_obukhov_length_of_stull_example_5_9_2():
    assert scales.obukhov_length(0.2, -0.05, GRAVITY / 0.0333) == pytest.approx(12.0, abs=0.05)


@pytest.mark.parametrize(
    ("time", "latitude", "longitude", "elevation"),
    [("2020-06-21T12:02", 51.48, 0, 61.96), ("2020-12-21T12:00", -90, 0, 23.44), ("2020-03-20T06:07", 0, 90, 90)],
)
def test_the_sun_stands_where_the_seasons_put_it(time, latitude, longitude, elevation):
    assert inputs.sun_elevation_deg(np.datetime64(time), latitude, longitude) == pytest.approx(elevation, abs=0.2)


def test_a_sunny_noon_is_unstable_up_to_the_capping_inversion():
    found = layer(**MIXED, **NOON)
    assert (found.regime, found.flux_method) == ("unstable", "energy_budget")
    assert 1200 < found.zi_m < 1300
    assert 150 < found.sensible_heat_w_m2 < 450
    assert found.obukhov_length_m < 0


def test_a_clear_night_is_stable_and_shallow():
    found = layer(**INVERSION, **NIGHT)
    assert (found.regime, found.flux_method, found.w_star_m_s) == ("stable", "wind_and_cloud", 0)
    assert found.zi_m < 200


def test_a_residual_layer_is_not_taken_for_the_night_s_turbulent_layer():
    assert layer(**MIXED, **NIGHT).zi_m < 400


def test_supplied_fluxes_are_used_as_given_and_need_no_sun():
    found = layer(**MIXED, u_star_m_s=0.4, heat_flux_k_m_s=0.2)
    assert (found.u_star_m_s, found.heat_flux_k_m_s, found.flux_method) == (0.4, 0.2, "supplied")
    assert found.obukhov_length_m == pytest.approx(-302 * 0.4**3 / (0.4 * 9.81 * 0.2), rel=0.01)


def test_no_flux_is_neutral_with_the_log_wind_and_no_obukhov_length():
    found = layer(**MIXED, heat_flux_k_m_s=0, z0_m=0.1)
    assert (found.regime, found.inverse_obukhov_per_m) == ("neutral", 0)
    assert np.isnan(found.obukhov_length_m)
    assert found.u_star_m_s == pytest.approx(0.4 * 4 / np.log(100))


def test_a_station_s_setting_outranks_the_general_one():
    science = Science(surface=Surface(z0_m=0.5), stations={"TEST": Surface(z0_m=0.01)})
    assert layer(science, **MIXED, **NOON).z0_m == 0.01
    assert layer(science, **MIXED, **NOON, station_id="OTHER").z0_m == 0.5


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        (MIXED, "no position"),
        (MIXED | {"latitude": 40, "longitude": 0}, "no time"),
        (MIXED | NOON | {"u_m_s": [np.nan] * 3 + [6] * 7}, "no wind near the ground"),
        (MIXED | NOON | {"elevation_m": -300}, "does not start at the ground"),
        ({name: column[:5] for name, column in MIXED.items()} | NOON, "below the top of the layer"),
    ],
)
def test_a_sounding_without_a_profile_says_why(values, reason):
    result = analysed(**values)
    assert reason in result.boundary_layer.no_data_reason.item()
    assert result.turbulence_profiles.empty
    assert not result.layers.empty


@pytest.mark.parametrize("values", [MIXED | NOON, INVERSION | NIGHT, MIXED | NOON | {"u_m_s": 0 * Z}])
def test_profiles_run_from_10_m_to_zi(values):
    result = analysed(**values)
    profile = result.turbulence_profiles
    assert (profile.z_m.iloc[0], profile.z_m.iloc[-1]) == (10, result.boundary_layer.zi_m.item())
    assert (profile[["sigma_u_m_s", "sigma_w_m_s", "sigma_t_k", "tke_m2_s2", "epsilon_m2_s3"]] > 0).all(axis=None)


def test_winter_dawns_at_sterling_are_stable_or_neutral_and_shallow(shared):
    found = analyze(read(shared / "corpus/igra/USM00072403-data-beg2016.txt.zip")).boundary_layer
    dawns = found[(found.valid_time.dt.hour == 12) & (found.valid_time.dt.month <= 2)]
    assert len(dawns) > 50
    assert dawns.regime.isin(["stable", "neutral"]).mean() > 0.9
    assert dawns.zi_m.median() < 300
