import numpy as np
import pandas as pd
import pytest

from sondecast.models.low_level import roughest_air
from support.ascents import NOON, analysed, standard

KNOT = 1852 / 3600
Z = np.arange(0, 3001, 250.0)
GROUP = ["low_level_shear_top_ft", "low_level_shear_wind_direction_deg", "low_level_shear_wind_kt"]


def summary(u, v=0.0):
    return analysed(**standard(Z) | {"u_m_s": u, "v_m_s": v + 0 * u}).soundings.iloc[0]


def jet(peak_kt):
    return np.interp(Z, [0, 500, 3000], [5, peak_kt, 20]) * KNOT


def test_low_level_shear_is_the_greatest_vector_difference_below_2000_ft():
    u, v = (np.interp(Z, [0, 250, 500, 1500], values) for values in ([5, 8, 6, 30], [0, 4, 0, 0]))
    assert summary(u, v).low_level_shear_kt == pytest.approx(5 / KNOT)
    assert summary(5 + Z / 500).low_level_shear_kt == pytest.approx(609.6 / 500 / KNOT)


@pytest.mark.parametrize("missing", [Z < 200, (Z > 0) & (Z < 1500)], ids=["no surface wind", "none until 1500 m"])
def test_low_level_shear_is_unknown_without_low_winds(missing):
    found = summary(np.where(missing, np.nan, jet(40)))
    assert found[["low_level_shear_kt", "low_level_shear_alert", *GROUP]].isna().all()


@pytest.mark.parametrize(("peak_kt", "alert"), [(34, False), (35, True)])
def test_the_alert_begins_at_30_kt_and_names_the_core_of_the_jet(peak_kt, alert):
    found = summary(jet(peak_kt))
    assert found.low_level_shear_alert == alert
    assert list(found[GROUP]) == pytest.approx([1600, 270, peak_kt], abs=0.01)


def test_shear_that_goes_on_upward_is_given_at_2000_ft():
    assert list(summary(0 * Z, Z / 609.6 * 32 * KNOT)[GROUP]) == pytest.approx([2000, 180, 32], abs=0.01)


@pytest.mark.parametrize("missing", [Z > 500, (Z > 0) & (Z < 750)], ids=["winds end low", "none inside the layer"])
def test_sparse_winds_can_raise_the_alert_but_cannot_rule_it_out(missing):
    assert summary(np.where(missing, np.nan, jet(50))).low_level_shear_alert
    assert pd.isna(summary(np.where(missing, np.nan, jet(20))).low_level_shear_alert)


def test_a_gale_is_roughest_at_100_m_and_rougher_than_any_flight_level():
    result = analysed(**standard(Z) | {"u_m_s": 20 + Z / 500}, **NOON)
    (epsilon,) = result.turbulence_profiles.query("z_m == 100").epsilon_m2_s3
    found = result.soundings.iloc[0]
    assert (found.low_level_edr, found.low_level_edr_height_m) == pytest.approx((epsilon ** (1 / 3), 100))
    assert found.low_level_edr > result.cat_guidance.edr.max()


@pytest.mark.parametrize(
    ("zi_m", "top_m", "slab_base_m", "slab_edr", "expected"),
    [
        pytest.param(150, 900, 200, 0.3, (0.3, 200), id="jet above a shallow layer"),
        pytest.param(50, 900, 40, 0.05, (0.1, 100), id="layer under 100 m"),
        pytest.param(800, 900, 200, np.nan, (0.1, 100), id="deep layer alone"),
        pytest.param(800, 900, 500, 0.3, (0.1, 100), id="flight level too high"),
        pytest.param(150, 200, 200, np.nan, (np.nan, np.nan), id="nothing above a shallow layer"),
        pytest.param(np.nan, 900, 200, 0.05, (np.nan, np.nan), id="no boundary layer"),
    ],
)
def test_the_roughest_low_air_needs_the_whole_layer(zi_m, top_m, slab_base_m, slab_edr, expected):
    z = np.array([] if np.isnan(zi_m) else [50, 100, 150, 300], dtype=float)
    profile = {"z_m": z, "edr": np.cbrt(0.1 / z), "above_zi": z > zi_m, "extrapolated": z > top_m}
    slabs = {"bottom_m": np.array([1000.0 + slab_base_m]), "edr": np.array([slab_edr])}
    found = roughest_air(np.zeros(len(z), dtype=int), profile, np.array([0]), slabs, np.array([1000.0]))
    assert np.concatenate(list(found.values())) == pytest.approx(expected, nan_ok=True)
