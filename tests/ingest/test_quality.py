import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sondecast.ingest.quality import quality_control
from sondecast.models import Soundings, analyze
from sondecast.models.stations import identify
from support.ascents import NOON, ascent, screened, standard
from support.stress import SCALE

Z = np.arange(0, 5000, 500.0)
nan = np.nan


def changed(row, **values):
    levels = standard(Z)
    for name, value in values.items():
        levels.setdefault(name, np.full(len(Z), nan))[row] = value
    return screened(**levels)


def test_a_sound_ascent_passes_unchanged_in_any_order():
    result = screened(**standard(Z[[3, 9, 0, 5, 1, 2, 8, 7, 6, 4]]))
    assert_array_equal(result.levels["height_m"], Z)
    assert result.header.dropped.item() == ""


@pytest.mark.parametrize(
    ("values", "column", "reason"),
    [
        ({"temperature_k": 15}, "temperature_k", "impossible_temperature:1"),
        ({"temperature_k": 290}, "temperature_k", "temperature_spike:1"),
        ({"temperature_k": 260}, "temperature_k", "temperature_spike:1"),
        ({"dewpoint_k": 290}, "dewpoint_k", "impossible_humidity:1"),
        ({"u_m_s": 400}, "u_m_s", "impossible_wind:1"),
        ({"u_m_s": -40}, "u_m_s", "wind_spike:1"),
    ],
)
def test_a_bad_value_goes_alone_with_its_reason(values, column, reason):
    result = changed(4, **values)
    assert result.header.dropped.item() == reason
    assert np.isnan(result.levels[column][4])
    assert_allclose(np.delete(result.levels["temperature_k"], 4), np.delete(standard(Z)["temperature_k"], 4))


def test_two_wild_winds_in_a_row_both_go():
    assert changed([4, 5], u_m_s=-40).header.dropped.item() == "wind_spike:2"


def test_winds_that_swing_to_and_fro_become_a_gap_and_not_smooth_air():
    z = np.arange(0, 16_000, 100)
    swings = np.where((z > 4000) & (z < 7000), 30 * np.sin((z - 4000) * np.pi / 750), 0)
    result = screened(height_m=z, temperature_k=290 - z / 200, u_m_s=10 + swings, v_m_s=0 * z)
    assert "erratic_wind" in result.header.dropped.item()
    guidance = analyze(result).cat_guidance.set_index("flight_level")
    assert set(guidance.no_data_reason.loc[140:220]) == {"gap"}
    assert guidance.cat_intensity[400] == "N"


def test_a_sharp_inversion_a_hot_surface_and_a_jet_are_weather():
    z = np.array([0, 30, 1000, 1050, 1400, 1800, 2200])
    result = screened(
        height_m=z, temperature_k=[312, 306, 296.5, 306, 303, 299.5, 296], u_m_s=[2, 3, 8, 10, 26, 10, 9], v_m_s=0 * z
    )
    assert result.header.dropped.item() == ""


@pytest.mark.parametrize("row", [0, 4, 9])
@pytest.mark.parametrize("values", [{"height_m": nan}, {"pressure_hpa": nan}, {"pressure_hpa": 9999.9}])
def test_a_missing_height_or_pressure_follows_from_the_other(row, values):
    result = changed(row, **values).levels
    assert_allclose(result["height_m"], Z, atol=0.5)
    assert_allclose(result["pressure_hpa"], standard(Z)["pressure_hpa"], atol=0.05)


@pytest.mark.parametrize(("row", "height"), [(4, 2200), (4, 1400), (9, 4900), (0, 150)])
def test_a_height_out_of_balance_is_computed_again(row, height):
    result = changed(row, height_m=height)
    assert result.header.dropped.item() == "unbalanced_height:1"
    assert_allclose(result.levels["height_m"], Z, atol=0.5)


def test_levels_below_the_marked_surface_or_the_elevation_are_dropped():
    for result in (changed(2, surface=1), screened(**standard(Z), elevation_m=1000)):
        assert result.header.dropped.item() == "below_ground:2"
        assert result.header.elevation_m.item() == result.levels["height_m"][0] == 1000


def test_a_surface_wind_with_no_height_or_pressure_is_at_the_station():
    levels = standard(Z) | {"surface": Z == 0}
    levels["height_m"][0] = levels["pressure_hpa"][0] = nan
    result = screened(**levels, elevation_m=90)
    assert (result.levels["height_m"][0], result.levels["u_m_s"][0]) == (90, 6)


def test_repeated_levels_are_merged_unless_they_conflict():
    levels = standard([0, 500, 500, 1000, 1000, 1500])
    levels["temperature_k"][1] = levels["u_m_s"][2] = nan
    levels["u_m_s"][4] = -10
    result = screened(**levels)
    assert_array_equal(result.levels["u_m_s"], [6, 7, nan, 9])
    assert not np.isnan(result.levels["temperature_k"]).any()
    assert result.header.dropped.item() == "conflicting_duplicate:1,duplicate_level:2"


def test_winds_by_pressure_and_by_height_are_not_mixed_with_nothing_to_tie_them():
    result = screened(pressure_hpa=[700, nan, nan, nan], height_m=[nan, 2000, 3000, 4000], u_m_s=[9] * 4, v_m_s=[0] * 4)
    assert_array_equal(result.levels["height_m"], [2000, 3000, 4000])
    assert result.header.dropped.item() == "unmatched_level:1"


def test_with_no_height_at_all_the_elevation_is_not_invented():
    result = screened(**standard(Z) | {"height_m": nan * Z})
    assert "standard_heights" in result.header.quality.item()
    assert np.isnan(result.header.elevation_m.item())


def test_a_sounding_with_one_level_is_rejected_alone():
    result = analyze(quality_control(identify(Soundings.concat([ascent(**standard([0])), ascent(**standard(Z))]))))
    assert list(result.soundings.sounding_id) == [2]
    assert "fewer than two" in result.rejects.reason.item()


def cell(low, high):
    return st.one_of(st.just(nan), st.floats(low, high), st.sampled_from([0, -9999, 1e9, np.inf, low, high]))


BOUNDS = {
    "pressure_hpa": (300, 1050),
    "height_m": (0, 9000),
    "temperature_k": (220, 300),
    "potential_temperature_k": (270, 350),
    "dewpoint_k": (200, 300),
    "relative_humidity_pct": (0, 100),
    "wind_direction_deg": (0, 360),
    "wind_speed_m_s": (0, 80),
    "surface": (0, 1),
}
ROW = st.tuples(*(cell(*bounds) for bounds in BOUNDS.values()))


@settings(max_examples=25 * SCALE)
@given(st.lists(st.lists(ROW, max_size=8), min_size=1, max_size=3))
def test_any_numbers_give_rising_levels_or_a_reject(soundings):
    rows = np.array([row for sounding in soundings for row in sounding]).reshape(-1, len(BOUNDS))
    raw = Soundings.build([len(sounding) for sounding in soundings], dict(zip(BOUNDS, rows.T, strict=True)), **NOON)
    clean = quality_control(identify(raw))
    result = analyze(clean)
    assert len(result.soundings) + len(result.rejects) == len(soundings)
    assert (result.layers.top_m > result.layers.bottom_m).all()
    assert np.isfinite(clean.levels["pressure_hpa"]).all()
    assert (result.cat_guidance.cat_forecast.isna() == result.cat_guidance.no_data_reason.notna()).all()
