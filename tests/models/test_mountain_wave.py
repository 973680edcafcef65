"""Test the terrain table against known places, and mountain waves against closed forms."""

import numpy as np
import pytest

from sondecast.models.cat.mountain_wave import Flow, Wave, breaking_edr, saturation_stress_pa
from sondecast.models.constants import GRAVITY
from sondecast.models.terrain import Terrain, is_sea
from support.ascents import analysed, standard

DENVER, ILLINOIS = (39.77, -104.87), (40.15, -89.34)
Z = np.arange(0.0, 20_001, 500)[:, None]
N = 0.01


def waves(u, density, relief_m=500.0, dtype=float):
    fields = (Z, u + 0 * Z, 0 * Z, 300 * np.exp(N**2 * Z / GRAVITY), density + 0 * Z)
    flow = Flow(*(field.astype(dtype) for field in fields))
    wave = Wave.launch(flow, np.zeros(1, dtype), np.full(1, relief_m, dtype))
    return wave.stress_pa[0], breaking_edr(flow, wave)[:, 0]


def test_uniform_air_carries_the_stress_of_linear_theory_without_loss():
    stress, edr = waves(20, 1.0, dtype=np.float32)
    assert stress == pytest.approx(2.5e-5 * N * 20 * 500**2, rel=1e-3)
    assert edr.dtype == np.float32 and not edr.any()


def test_in_thinning_air_a_wave_saturates_and_then_loses_stress_with_the_density():
    _, edr = waves(15, np.exp(-Z / 8000))
    saturated = 2 * np.sqrt(2) - 2
    onset_m = 500 + 2 * 8000 * np.log(saturated / (N * 500 / 15))
    assert Z[np.argmax(edr > 0), 0] == pytest.approx(onset_m, abs=500)
    loss_per_m = np.expm1(500 / 8000) / 500  # relative to a layer's own stress, from the layer below
    assert edr[-1] ** 3 == pytest.approx(2.5e-5 * 15**4 * saturated**2 / N * loss_per_m, rel=0.001)


def test_waves_set_in_gradually_between_15_and_25_knots():
    linear = [waves(u, 1.0)[0] / (2.5e-5 * N * u * 500**2) for u in (7.0, 8.0, 13.0)]
    assert linear == pytest.approx([0, 0, 1], abs=0.01) and linear[1] > 0


def test_a_critical_level_absorbs_all_the_stress():
    u = np.where(Z <= 5000, 20.0, -5.0)
    stress, edr = waves(u, 1.0)
    assert np.flatnonzero(edr).tolist() == [10]
    assert edr[10] ** 3 * 500 / 10 == pytest.approx(stress)


def test_a_thin_layer_of_strong_shear_absorbs_only_its_share_of_half_a_wavelength():
    stress, edr = waves(np.where(Z <= 5000, 30.0, 45.0), 1.0)
    assert edr[10] ** 3 == pytest.approx(37.5 * stress / (np.pi * 30 / N), rel=1e-3)


def test_air_at_the_critical_richardson_number_carries_no_wave():
    assert saturation_stress_pa(1.0, 20.0, N, 2 * N) == 0


def test_waves_are_unknown_above_a_missing_wind():
    _, edr = waves(np.where(Z == 5000, np.nan, 20), 1.0)
    assert not edr[:9].any() and np.isnan(edr[9:]).all()


def guidance_at(position, u, v):
    z = np.arange(1600.0, 18_000, 200)
    air = standard(z) | {"u_m_s": u + 0 * z, "v_m_s": v + 0 * z}
    return analysed(latitude=position[0], longitude=position[1], **air).cat_guidance["edr_mountain_wave"]


def test_a_strong_wind_across_the_ridge_gives_waves_at_denver_and_none_in_illinois():
    across = guidance_at(DENVER, 25, 0)
    assert across.max() >= 0.2
    assert guidance_at(DENVER, 0, 25).sum() < across.sum() / 2
    assert (guidance_at(ILLINOIS, 25, 0) == 0).all()
    assert guidance_at((np.nan, np.nan), 25, 0).isna().all()


def test_small_islands_and_the_open_sea_are_water_and_coasts_are_land():
    truk, sable, north_pole, date_line = (7.45, 151.83), (43.93, -60.01), (90, 0), (30, 180)
    miami, valentia, hilo, cotonou = (25.75, -80.38), (51.94, -10.24), (19.72, -155.06), (6.35, 2.38)
    assert is_sea(*np.transpose([truk, sable, north_pole, date_line])).all()
    assert not is_sea(*np.transpose([miami, valentia, hilo, cotonou, (-90, 0), (np.nan, 0)])).any()
    result = analysed(latitude=truk[0], longitude=truk[1], **standard(np.arange(0.0, 5000, 200)))
    assert result.boundary_layer["surface"].tolist() == ["water"]


def test_the_table_knows_denver_and_does_not_guess_the_ice():
    assert Terrain.at(*DENVER).height_m == pytest.approx(1611, abs=150)
    assert np.isnan(Terrain.at([72.6, -90], [-38.4, 0]).height_m).all()
