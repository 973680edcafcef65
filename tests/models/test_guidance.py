import numpy as np
import pytest

from sondecast.ingest import read
from sondecast.models import analyze
from support.ascents import analysed, standard


def by_level(**levels):
    return analysed(**levels).cat_guidance.set_index("flight_level")


def test_a_shear_layer_is_found_at_its_flight_level():
    z = np.arange(152.4, 10_000, 304.8)
    guidance = by_level(**standard(z) | {"u_m_s": np.where(z > 30_000 * 0.3048, 32.861, 20)})
    assert list(guidance.index[guidance.cat_forecast.fillna(False)]) == [300]
    assert guidance.shear_kt_per_1000ft[300] == pytest.approx(25, abs=0.05)
    assert guidance.cat_intensity[300] == "M"


def test_flight_levels_follow_pressure_and_not_height():
    levels = standard(np.arange(0, 6000, 250))
    levels["height_m"] = levels["height_m"] + 200
    assert by_level(**levels).height_m[100] == pytest.approx(3048 + 200, abs=1)


def test_levels_above_the_ascent_are_no_data_and_those_underground_are_absent():
    guidance = by_level(**standard(np.arange(1600, 5000, 200)))
    assert (guidance.index.min(), guidance.index.max()) == (60, 600)
    above = guidance.loc[160:]
    assert above[["cat_intensity", "cat_probability_pct", "cat_forecast", "coarse"]].isna().all(axis=None)
    assert set(above.no_data_reason) == {"above_data"}
    assert guidance.loc[:150].cat_forecast.notna().all()


def test_sparse_winds_are_coarse_and_a_wide_gap_is_no_data():
    guidance = by_level(**standard([0, 500, 1000, 2000, 2500, 5500, 6000]))
    assert list(guidance.coarse[[20, 50]]) == [False, True]
    assert guidance.resolution_m[50] == 1000
    assert set(guidance.no_data_reason.loc[80:180]) == {"gap"}
    assert guidance.cat_intensity.loc[80:180].isna().all()


def test_sterling_has_the_shear_climate_that_an_independent_count_found(shared):
    slabs = analyze(read(shared / "corpus/igra/USM00072403-data-beg2016.txt.zip")).cat_guidance
    # That count took the 22 whole slabs from 6000 m up; these are their centres.
    slabs = slabs[slabs.height_m.between(6152, 12553) & (slabs.shear_kt_per_1000ft > 0)]
    log_shear = np.log(slabs.shear_kt_per_1000ft * 0.514444 / 304.8)
    assert (log_shear.mean(), log_shear.std()) == pytest.approx((-5.08, 0.78), abs=0.03)
    assert (slabs.bulk_richardson < 0.25).mean() == pytest.approx(0.024, abs=0.003)
    assert slabs.cat_forecast.mean() == pytest.approx(0.085, abs=0.005)
