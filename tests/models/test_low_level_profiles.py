"""Turbulence and wind at every height to 300 m."""

import numpy as np
import pandas as pd
import pytest

from sondecast.ingest import read
from sondecast.models import analyze
from sondecast.models.results import TABLES
from sondecast.models.similarity import stored
from sondecast.models.similarity.overrides import BOUNDS

STANDARD_M = [10, 20, 30, 50, 75, 100, 150, 200, 300]
ASCENT_M = np.array([0, 50, 100, 150, 200, 300, 450, 700, 1500.0])


def night(z_m=ASCENT_M, *, shear_per_s=0.02, warming_k_m=0.01):
    """Analyse a clear night with 1.5 m/s at the mast, and a wind that grows linearly above it."""
    levels = pd.DataFrame(
        {
            "height_m": 100 + z_m,
            "pressure_hpa": 1000 * np.exp(-z_m / 8200),
            "temperature_k": 280 + (warming_k_m - 0.0098) * z_m,
            "relative_humidity_pct": 40,
            "wind_direction_deg": 250,
            "wind_speed_m_s": 1.5 + shear_per_s * np.clip(z_m - 10, 0, 440),
        }
    )
    return analyze(read(levels, latitude=40, longitude=0, elevation_m=100, time="2020-01-01T00:00Z"))


def at(result, z_m):
    sounding, boundary = (table.iloc[0].to_dict() for table in (result.soundings, result.boundary_layer))
    return stored.profile_at(z_m, result.boundary_layer, sounding, boundary, result.layers)


def test_a_shallow_layer_has_every_height_with_a_band_and_repeats_the_profile_below_zi():
    result = night()
    low, zi_m = result.low_level_profiles, result.boundary_layer.zi_m.item()
    assert zi_m < 100
    assert low.z_m.tolist() == STANDARD_M
    assert low.above_zi.tolist() == [z > zi_m for z in STANDARD_M]
    assert not low.extrapolated.any()
    for name in BOUNDS.keys() - {"sigma_q_g_kg"}:  # a night has no moisture flux
        lowest, highest = BOUNDS[name]
        assert low[name].between(low[lowest], low[highest]).all()
    assert result.turbulence_profiles.z_m.max() == zi_m
    inside = result.turbulence_profiles.query("z_m in @STANDARD_M")
    pd.testing.assert_frame_equal(low.loc[~low.above_zi, inside.columns], inside)


def test_the_wind_is_the_measured_one():
    low = night().low_level_profiles
    speed = 1.5 + 0.02 * (np.array(STANDARD_M) - 10)
    assert low.wind_speed_m_s.to_numpy() == pytest.approx(speed)
    assert low.wind_direction_deg.to_numpy() == pytest.approx(250)
    assert low.turbulence_intensity.to_numpy() == pytest.approx(low.sigma_u_m_s / speed)


def test_shear_stirs_the_air_above_zi_and_stability_damps_it():
    calm, jet, stable_jet = (
        night(shear_per_s=shear, warming_k_m=warming).low_level_profiles.set_index("z_m").sigma_w_m_s[300]
        for shear, warming in [(0.002, 0.005), (0.04, 0.005), (0.04, 0.03)]
    )
    assert calm > 0.02
    assert jet > 2 * max(calm, stable_jet)


def test_a_tower_is_continued_from_its_top_layer_and_marked():
    result = night(np.array([0, 20, 30, 40, 50, 55.0]))
    low = result.low_level_profiles.set_index("z_m")
    assert low.extrapolated.tolist() == [z > 55 for z in STANDARD_M]
    assert low[["sigma_w_m_s", "sigma_t_k", "edr"]].gt(0).all(axis=None)
    assert 2.4 < low.wind_speed_m_s[100] < 3.3  # between the wind at the top and its linear continuation
    assert result.boundary_layer.extrapolated_above_m.item() == 55
    assert np.isnan(result.soundings.low_level_edr.item())


def test_nothing_jumps_at_zi():
    result = night()
    zi_m = result.boundary_layer.zi_m.item()
    below, above = at(result, [zi_m, zi_m + 1e-6]).loc[:, "z_m":"wind_speed_m_s"].to_numpy()
    assert above == pytest.approx(below, rel=1e-3, abs=1e-8, nan_ok=True)


def test_the_stored_tables_give_the_same_profile_again_and_nothing_higher():
    result, names = night(), list(TABLES["low_level_profiles"])
    pd.testing.assert_frame_equal(at(result, STANDARD_M)[names], result.low_level_profiles[names], check_dtype=False)
    assert at(result, [0, 301])[["sigma_w_m_s", "wind_speed_m_s"]].isna().all(axis=None)
