"""Test mountain waves and storms on grids, against closed forms and against the methods for a sounding."""

import numpy as np
import pytest

from sondecast.models import thermo
from sondecast.models.gridded.columns import Columns
from sondecast.models.gridded.convection import convective_edr
from sondecast.models.gridded.mountain_wave import Mountains, wave_edr
from support.ascents import analysed

LEVELS = np.arange(20, 501, 20)
FEW_HPA = np.array([1000.0, 925, 850, 700, 600, 500, 400, 300, 250, 200, 150, 100, 50])
LATITUDE, LONGITUDE = np.meshgrid(np.arange(2, -2.1, -0.25), np.arange(-153, -147, 0.25), indexing="ij")
RIDGE_M = 2000 * np.exp(-(((LONGITUDE + 150) / 0.4) ** 2))
RAIN = np.array([0, 5 / 3600, np.nan], dtype=np.float32)


def standard_air(shape, u=0.0, v=0.0, pressure_hpa=FEW_HPA, surface_k=288.15, humidity=None):
    height_m = thermo.pressure_altitude_m(pressure_hpa)
    temperature_k = np.maximum(surface_k - 0.0065 * height_m, 216.65)
    column = (-1, *[1] * len(shape))
    fields = [height_m, temperature_k, u + 0 * height_m, v + 0 * height_m]
    if humidity is not None:
        vapour_hpa = humidity * thermo.vapour_pressure_hpa(temperature_k)
        fields.append(0.622 * vapour_hpa / (pressure_hpa - 0.378 * vapour_hpa))
    filled = (np.float32(field.reshape(column) + np.zeros(shape)) for field in fields)
    return Columns(np.float32(pressure_hpa.reshape(column)), *filled)


def waves(ground_m, **air):
    return wave_edr(standard_air(LATITUDE.shape, **air), Mountains.of_grid(LATITUDE, LONGITUDE, ground_m), LEVELS)


def test_waves_break_over_a_ridge_across_the_wind_and_nowhere_else():
    across = waves(RIDGE_M, u=20)
    assert across.dtype == np.float32 and across.max() >= 0.2
    assert not across[:, np.abs(LONGITUDE + 150) > 1.5].any()
    assert not waves(RIDGE_M, v=20).any()
    assert not waves(RIDGE_M, u=3).any()


def test_waves_hardly_depend_on_the_number_of_levels():
    many = waves(RIDGE_M, u=20, pressure_hpa=np.arange(1000.0, 49, -10))
    assert many.max() == pytest.approx(waves(RIDGE_M, u=20).max(), rel=0.2)


def test_a_slanting_ridge_has_its_bearing_whichever_way_the_rows_run():
    ground_m = 2000 * np.exp(-(((LONGITUDE + 150 - LATITUDE) / 0.6) ** 2))  # from south-west to north-east
    for rows in (slice(None), slice(None, None, -1)):
        mountains = Mountains.of_grid(LATITUDE[rows], LONGITUDE[rows], ground_m[rows])
        assert mountains.across_deg[8, 12] == pytest.approx(135, abs=1)


def test_a_ridge_on_the_edge_of_a_global_grid_is_like_any_other():
    latitude, longitude = np.meshgrid(np.arange(-1, 1.1, 0.25), np.arange(0, 360, 0.25), indexing="ij")
    relief_m = Mountains.of_grid(latitude, longitude, 2000 * np.cos(np.radians(longitude)) ** 40_000).relief_m
    assert relief_m.max() > 500
    np.testing.assert_allclose(relief_m[:, :720], relief_m[:, 720:], atol=1)


def test_the_packaged_terrain_serves_a_coarse_model_unless_its_ground_is_flat():
    latitude, longitude = np.meshgrid([35.0, 37.5, 40], [-108.0, -105.5, -103], indexing="ij")
    for ground_m in (None, 2000 - 100 * (longitude + 105)):
        assert Mountains.of_grid(latitude, longitude, ground_m).relief_m[2, 1] > 500  # the Front Range
    assert not Mountains.of_grid(latitude, longitude, 0 * latitude).relief_m.any()


def test_values_under_the_ground_do_not_matter_and_a_missing_wind_is_not_calm():
    air, mountains = standard_air(LATITUDE.shape, u=20), Mountains.of_grid(LATITUDE, LONGITUDE, RIDGE_M)
    whole = wave_edr(air, mountains, LEVELS)
    buried = air.height_m < RIDGE_M
    air.u_m_s[buried] = air.temperature_k[buried] = air.height_m[buried] = np.nan
    np.testing.assert_array_equal(wave_edr(air, mountains, LEVELS), whole)
    air.u_m_s[5] = np.nan
    assert np.isnan(wave_edr(air, mountains, LEVELS)[LEVELS > 200, 8, 11]).all()


def test_storms_are_rough_from_base_to_top_and_only_where_it_rains():
    air = standard_air((3,), surface_k=303, humidity=0.6)
    dry, storm, unknown = convective_edr(air, RAIN, LEVELS).T
    levels = {
        name: getattr(air, name)[:, 0] for name in ("pressure_hpa", "height_m", "temperature_k", "u_m_s", "v_m_s")
    }
    sounding = analysed(**levels, relative_humidity_pct=60 + 0 * FEW_HPA).soundings.iloc[0]
    assert not dry.any() and np.isnan(unknown).all()
    # The dewpoint is 8.6 K below the temperature, which puts the base 1.1 km up (Espy's rule), near FL040.
    assert storm[0] == 0 and storm[2:15].min() > 0.1
    assert LEVELS[storm > 0].max() == pytest.approx(sounding["storm_top_flight_level"], abs=20)
    assert storm.max() == pytest.approx(sounding["storm_edr"], abs=0.03)


def test_air_of_unknown_humidity_is_moist_where_it_rains():
    assumed, moist = (convective_edr(standard_air((3,), humidity=each), RAIN, LEVELS) for each in (None, 0.8))
    assert moist[:, 1].max() > 0.1
    np.testing.assert_allclose(assumed, moist, atol=0.02)


def test_a_storm_whose_cloud_cannot_be_found_is_unknown():
    edr = convective_edr(standard_air((3,), humidity=0.05), RAIN, LEVELS)
    assert not edr[:, 0].any() and np.isnan(edr[:, 1]).all()
