import metpy.calc as mpcalc
import metpy.constants as mpconst
import numpy as np
import pytest
from metpy.units import units
from numpy.testing import assert_allclose

from sondecast.ingest import read
from sondecast.ingest.reading import raw_batches
from sondecast.models import analyze, constants, thermo
from sondecast.models.column import Column
from support.ascents import screened

ASCENTS = ["csv_OUN_2023052212.csv", "csv_BOI_2010120912.csv", "csv_82244_2012010100.csv"]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("GRAVITY", "g"), ("R_DRY", "Rd"), ("CP_DRY", "Cp_d"), ("EPSILON", "epsilon"), ("LATENT_HEAT", "Lv")],
)
def test_constants_are_metpys(ours, theirs):
    assert getattr(constants, ours) == pytest.approx(getattr(mpconst, theirs).to_base_units().m, rel=1e-6)


def test_pressure_altitudes_are_those_of_the_icao_table():
    pressure = np.array([500, 250, 200, 100, 10.0])
    altitude = thermo.pressure_altitude_m(pressure)
    assert_allclose(altitude / 0.3048, [18289, 33999, 38662, 53083, 101885], atol=2)
    assert_allclose(thermo.standard_pressure_hpa(altitude), pressure, rtol=1e-4)


@pytest.mark.parametrize("name", ASCENTS)
def test_theta_v_agrees_on_real_soundings(shared, name):
    soundings = read(shared / "recordings/wyoming" / name)
    level = soundings.levels
    moist = ~np.isnan(level["dewpoint_k"])
    pressure = level["pressure_hpa"][moist] * units.hPa
    mixing = mpcalc.saturation_mixing_ratio(pressure, level["dewpoint_k"][moist] * units.K)
    expected = mpcalc.virtual_potential_temperature(pressure, level["temperature_k"][moist] * units.K, mixing)
    assert moist.sum() > 20
    assert_allclose(Column.from_soundings(soundings, 2500).theta_v_k[moist], expected.m_as("K"), atol=0.02)


@pytest.mark.parametrize("name", ASCENTS)
def test_wind_components_agree_on_real_soundings(shared, name):
    raw = next(raw_batches(shared / "recordings/wyoming" / name)).levels
    level = read(shared / "recordings/wyoming" / name).levels
    _, theirs, ours = np.intersect1d(raw["height_m"], level["height_m"], return_indices=True)
    u, v = mpcalc.wind_components(raw["wind_speed_m_s"] * units("m/s"), raw["wind_direction_deg"] * units.deg)
    measured = ~np.isnan(level["u_m_s"][ours])  # the winds that Wyoming interpolated are left out
    ours, theirs = ours[measured], theirs[measured]
    assert len(ours) > 20
    assert_allclose([level["u_m_s"][ours], level["v_m_s"][ours]], [u.m[theirs], v.m[theirs]], atol=1e-9)


def test_filled_heights_agree_with_metpys_thickness_and_with_the_sonde(shared):
    raw = next(raw_batches(shared / "recordings/wyoming/csv_OUN_2023052212.csv")).levels
    pressure, temperature, dewpoint = raw["pressure_hpa"], raw["temperature_k"], raw["dewpoint_k"]
    filled = screened(pressure_hpa=pressure, temperature_k=temperature, dewpoint_k=dewpoint, elevation_m=345).levels
    mixing = mpcalc.saturation_mixing_ratio(pressure * units.hPa, dewpoint * units.K)
    for top in (850, 500, 250, 100):
        below = pressure >= top
        thickness = mpcalc.thickness_hydrostatic(
            pressure[below] * units.hPa, temperature[below] * units.K, mixing_ratio=mixing[below]
        )
        (height,) = filled["height_m"][filled["pressure_hpa"] == top]
        assert height == pytest.approx(345 + thickness.m_as("m"), abs=0.5)
        assert height == pytest.approx(raw["height_m"][pressure == top][0], abs=15)


def test_a_sounding_gives_the_same_bits_alone_as_in_a_batch(shared):
    soundings = read(shared / "recordings/iem/raob_all_1999050400.json", latitude=40, longitude=-120)
    together = analyze(soundings)
    for number in (0, 57, 116):
        alone = analyze(soundings.take(np.array([number])))
        for name, table in alone.tables.items():
            part = together.tables[name].query(f"sounding_id == {number + 1}").reset_index(drop=True)
            assert part.drop(columns="sounding_id").equals(table.drop(columns="sounding_id")), name
