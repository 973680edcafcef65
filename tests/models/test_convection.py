import metpy.calc as mpcalc
import numpy as np
import pytest
from metpy.units import units
from numpy.testing import assert_allclose

from sondecast.ingest import read
from sondecast.models import analyze
from sondecast.models.convection import Parcel, cloud_edr
from support.ascents import screened

COLUMNS = ["cape_j_kg", "cin_j_kg", "storm_top_flight_level", "storm_edr"]
Z = np.arange(0, 18_001, 250.0)
TEMPERATURE = 303 - 0.007 * np.minimum(Z, 13_000)
DEWPOINT = TEMPERATURE - np.interp(Z, [0, 1000, 3000], [8, 6, 25])


def ascent(temperature=TEMPERATURE, dewpoint=DEWPOINT, keep=Z >= 0):
    air = {"height_m": Z, "temperature_k": temperature, "dewpoint_k": dewpoint}
    air |= {"pressure_hpa": np.where(Z == 0, 1000, np.nan), "u_m_s": 5 + Z / 1000, "v_m_s": 0 * Z}
    return screened(**{name: values[keep] for name, values in air.items()})


def storms(*args, **kwargs):
    return analyze(ascent(*args, **kwargs)).soundings.iloc[0][COLUMNS]


def metpy_levels(soundings, step=1):
    """MetPy drops levels without humidity, so those high up are made dry."""
    level = soundings.levels
    rows = np.flatnonzero(~np.isnan(level["temperature_k"]) & (level["pressure_hpa"] > 70))[::step]
    dewpoint = np.nan_to_num(level["dewpoint_k"][rows], nan=170)
    return level["pressure_hpa"][rows] * units.hPa, level["temperature_k"][rows] * units.K, dewpoint * units.K


@pytest.mark.parametrize(
    ("path", "step"),
    [
        pytest.param("recordings/wyoming/csv_82244_2012010100.csv", 1, id="tropical"),
        pytest.param("corpus/spc/00072500.LBF", 1, id="Great Plains"),
        pytest.param("corpus/spc/90091900.OUN", 1, id="humidity ends early"),
        pytest.param("corpus/spc/00061323f0.prt", 1, id="capped"),
        pytest.param("corpus/spc/03040618.LZK", 1, id="elevated"),
        pytest.param("corpus/spc/04050600.WAL", 1, id="cool season"),
        pytest.param("corpus/wyoming/jan20_sounding.txt", 1, id="stable"),
        pytest.param("corpus/csv/meteomodem_SA2024081600_1.cor", 10, id="high resolution"),
    ],
)
def test_cape_and_cin_agree_with_metpy(shared, path, step):
    soundings = read(shared / path)
    found = analyze(soundings).soundings.iloc[0]
    cape, cin = mpcalc.most_unstable_cape_cin(*metpy_levels(soundings, step))
    assert found.cape_j_kg == pytest.approx(cape.m, rel=0.03, abs=10)
    assert np.nan_to_num(found.cin_j_kg) == pytest.approx(cin.m, rel=0.03, abs=5)


@pytest.mark.parametrize("name", ["00072500.LBF", "03040618.LZK", "02042300.OAX"])
def test_the_top_is_metpys_equilibrium_level(shared, name):
    soundings = read(shared / "corpus/spc" / name)
    levels = metpy_levels(soundings)
    start = mpcalc.most_unstable_parcel(*levels)[3]
    pressure, _ = mpcalc.el(*(values[start:] for values in levels))
    expected = mpcalc.pressure_to_height_std(pressure).m_as("ft") / 100
    assert analyze(soundings).soundings.storm_top_flight_level[0] == pytest.approx(expected, abs=8)


@pytest.mark.parametrize(("temperature", "dewpoint"), [(308, 301), (300, 285), (288, 288), (275, 270), (250, 240)])
def test_the_parcel_follows_metpys_adiabats(temperature, dewpoint):
    pressure = np.linspace(1000, 100, 19)
    start = pressure[0] * units.hPa, temperature * units.K, dewpoint * units.K
    lifted = mpcalc.parcel_profile(pressure * units.hPa, *start[1:])
    mixing = np.minimum(
        mpcalc.saturation_mixing_ratio(pressure * units.hPa, lifted), mpcalc.saturation_mixing_ratio(*start[::2])
    )
    parcel = Parcel.from_air(*np.array([[1000.0], [temperature], [dewpoint]]))
    assert_allclose(parcel.virtual_temperature_k(pressure), mpcalc.virtual_temperature(lifted, mixing).m, atol=0.35)


def test_a_grid_of_parcels_keeps_its_shape_precision_and_missing_points():
    air = np.array([[1000, 900, 1000], [300, 290, 300], [295, 280, np.nan]])
    pressure = np.array([[850.0], [500], [200]])
    single = Parcel.from_air(*air.astype(np.float32)).virtual_temperature_k(pressure.astype(np.float32))
    assert (single.dtype, single.shape) == (np.float32, (3, 3))
    assert np.isnan(single).tolist() == [[False, False, True]] * 3
    assert_allclose(single, Parcel.from_air(*air).virtual_temperature_k(pressure), atol=0.01)


def test_updraughts_of_1_3_and_10_m_s_begin_icaos_classes():
    parcel_m_s = 2 * np.array([1, 3, 10, 40.0])
    assert_allclose(cloud_edr(parcel_m_s**2 / 2), [0.10, 0.20, 0.45, 0.60], atol=0.005)


def test_stable_air_has_no_energy_no_storms_and_no_top():
    found = storms(TEMPERATURE + 0.003 * Z, DEWPOINT - 15)
    assert (found.cape_j_kg, found.storm_edr) == (0, 0)
    assert found[["cin_j_kg", "storm_top_flight_level"]].isna().all()


@pytest.mark.parametrize(
    "missing", [Z >= 0, Z < 900, Z > 500], ids=["no humidity", "none near the ground", "only near the ground"]
)
def test_storms_are_unknown_without_humidity(missing):
    assert storms(dewpoint=np.where(missing, np.nan, DEWPOINT)).isna().all()


@pytest.mark.parametrize("keep", [Z <= 6000, Z <= 11_000, (Z <= 6000) | (Z > 14_000)], ids=["low", "high", "gap"])
def test_an_ascent_that_ends_in_the_cloud_has_no_top_and_a_lower_bound_of_edr(keep):
    whole, cut = storms(), storms(keep=keep)
    assert whole.storm_top_flight_level > 400
    assert cut[["cape_j_kg", "storm_top_flight_level"]].isna().all()
    assert 0.45 < cut.storm_edr <= whole.storm_edr


def test_an_ascent_that_ends_in_an_inversion_does_not_rule_out_storms():
    capped = TEMPERATURE + np.interp(Z, [1000, 2000, 4000], [0, 8, 0])
    assert storms(capped).cape_j_kg > 1000
    assert storms(capped, keep=Z <= 2500).isna().all()


def test_a_thin_buoyant_layer_does_not_hide_the_inversion_above_it():
    humid = DEWPOINT + 4
    capped = TEMPERATURE + np.interp(Z, [2000, 2500, 4000, 5000], [0, 14, 16, 0])
    soundings = ascent(capped, humid)
    pressure, temperature, dewpoint = metpy_levels(soundings)
    first_free, _ = mpcalc.lfc(pressure, temperature, dewpoint, which="bottom")
    assert first_free > pressure[Z.searchsorted(2000)]
    assert analyze(soundings).soundings.cin_j_kg[0] < -100
