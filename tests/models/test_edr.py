import numpy as np
import pandas as pd
import pytest

from sondecast.ingest import read
from sondecast.models import analyze, science, similarity
from sondecast.models.cat import edr as mapping
from sondecast.models.cat import quantile_mapping
from sondecast.models.results import AIRCRAFT_EDR_CLASSES, CAUSES, UNKNOWN
from sondecast.models.science import Edr
from sondecast.service.demo import SOUNDINGS
from support.ascents import NIGHT, NOON, analysed, standard
from validation import edr as fit
from validation import thinning

KT_PER_1000FT = 0.514444 / 304.8
Z = np.arange(0, 6000, 100.0)
EDR_COLUMNS = ["edr", "edr_method", "edr_class", "edr_class_light", "edr_class_medium", "edr_class_heavy"]


def mapped(shear_kt, level, resolution_m, richardson=1, model=False):
    shear, level, resolution, richardson = np.broadcast_arrays(
        *(np.atleast_1d(x).astype(float) for x in (shear_kt, level, resolution_m, richardson))
    )
    index = mapping.log_shear_index(shear, richardson)
    return mapping.mapped_edr(index, level, resolution, np.full(len(index), model), Edr())


def by_level(**values):
    return analysed(**values).cat_guidance.set_index("flight_level")


@pytest.mark.parametrize(("level", "c1", "c2"), [(50, -2.248, 0.4235), (150, -2.578, 0.557), (350, -2.953, 0.602)])
def test_a_skewed_diagnostic_gets_the_median_and_the_tail_that_aircraft_measure(level, c1, c2):
    fitted, fresh = -np.random.default_rng(0).gamma(4, size=(2, 50_000))
    quantiles = np.array([quantile_mapping.fit(fitted)] * 3)
    found = quantile_mapping.log_edr(fresh, np.full(len(fresh), level), quantiles)
    assert np.quantile(found, [0.5, 0.9878]) == pytest.approx([c1, c1 + 2.25 * c2], abs=0.03)


def test_more_shear_and_less_stability_both_raise_edr():
    assert (np.diff(mapped(np.arange(1, 60), 350, 300)) > 0).all()
    assert (np.diff(mapped(12, 350, 300, richardson=[0.3, 1, 3, 10])) < 0).all()


def test_wide_spacing_raises_the_edr_of_a_model_but_not_of_an_ascent():
    assert np.ptp(mapped(6, 350, [100, 900, 1800])) == 0
    assert (np.diff(mapped(6, 350, [300, 900, 1800], model=True)) > 0).all()


@pytest.mark.parametrize("shear_kt", [2, 8, 25])
def test_no_edge_of_a_band_or_spacing_shows_as_a_step(shear_kt):
    assert np.abs(np.diff(np.log(mapped(shear_kt, np.arange(10, 610, 10), 400)))).max() < 0.12
    assert np.abs(np.diff(np.log(mapped(shear_kt, 300, np.geomspace(50, 2500, 400), model=True)))).max() < 0.02


def test_zero_shear_has_a_small_edr_and_missing_shear_has_none():
    calm, missing = mapped([0, np.nan], 300, [300, np.nan], richardson=[np.inf, np.nan])
    assert 0 < calm < 0.02
    assert np.isnan(missing)


@pytest.mark.parametrize(
    ("parts", "edr", "cause"),
    [
        ((0.1, 0.0, np.nan), 0.1, "shear"),
        ((0.1, 0.3, 0.2), 0.3, "mountain_wave"),
        ((0.1, np.nan, 0.15), 0.15, "boundary_layer"),
        ((np.nan, 0.25, np.nan), 0.25, "mountain_wave"),
        ((np.nan, 0.0, 0.19), np.nan, None),
    ],
)
def test_edr_is_the_greatest_part_and_without_shear_is_known_only_if_rough(parts, edr, cause):
    found = mapping.columns(*np.array(parts)[:, None])
    assert found["edr"][0] == pytest.approx(edr, nan_ok=True)
    assert found["cause"][0] == (CAUSES.index(cause) if cause else UNKNOWN)


def test_intensity_n_is_never_moderate_for_any_aircraft_even_in_unstable_air():
    z = np.arange(0, 6000, 300.0)
    light_winds = {"u_m_s": np.resize([4.0, -4.0], len(z)), "v_m_s": 0 * z, "temperature_k": 300 - 0.0098 * z}
    slabs = by_level(**standard(z) | light_winds).dropna(subset="edr_shear")
    assert set(slabs.cat_intensity) == {"N"}
    assert slabs.edr_shear.max() == pytest.approx(0.15)


@pytest.mark.parametrize(
    ("step_m", "shear_kt", "confidence", "verdict"),
    [
        (500, 6, "high", "smooth"),
        (500, 8, "low", "coarse"),
        (1100, 2, "high", "smooth"),
        (1100, 6, "low", "coarse"),
        (2400, 2, "high", "smooth"),
    ],
)
def test_a_wide_gap_between_significant_winds_is_trusted_if_its_shear_is_weak(step_m, shear_kt, confidence, verdict):
    z = np.arange(0, 17_000, step_m)
    wind = 5 + shear_kt * KT_PER_1000FT * np.clip(z - 6000, 0, 6000)
    slab = by_level(**standard(z) | {"u_m_s": wind, "v_m_s": 0 * z}).loc[300]
    assert (slab.confidence, slab.verdict, slab.coarse) == (confidence, verdict, step_m > 600)


def test_mandatory_levels_alone_are_never_smooth_at_cruise():
    pressure = np.array([1000, 850, 700, 500, 400, 300, 250, 200, 150, 100])
    levels = {"pressure_hpa": pressure, "temperature_k": np.maximum(288 * (pressure / 1013) ** 0.19, 217)}
    slabs = fit.at_cruise(analyze(read(pd.DataFrame(levels | {"u_m_s": 10, "v_m_s": 0}))).cat_guidance)
    assert set(zip(slabs.confidence, slabs.verdict, strict=True)) == {("low", "coarse")}


def test_a_model_has_high_confidence_only_at_a_calibrated_spacing(shared):
    columns = read(shared / "corpus/grib/eta.grb", sites=[("A", 40, -90), ("B", 35, -85)])
    # Without the indices of their grid, they are like the columns of a BUFKIT file.
    slabs = analyze(columns.assign(grid_diagnostics="")).cat_guidance.dropna(subset="bulk_richardson")
    assert set(slabs.confidence[slabs.resolution_m <= 2000]) == {"high"}
    assert set(slabs.confidence[slabs.resolution_m > 2000]) == {"low"}
    assert "smooth" in set(slabs.verdict[slabs.coarse])


@pytest.mark.parametrize(
    ("edr", "words"),
    [
        (0.10, "nil nil nil nil"),
        (0.13, "light light nil nil"),
        (0.16, "light moderate light nil"),
        (0.20, "moderate moderate moderate light"),
        (0.44, "moderate severe severe moderate"),
        (0.45, "severe severe severe moderate"),
        (0.79, "severe extreme extreme severe"),
        (0.96, "severe extreme extreme extreme"),
    ],
)
def test_classes_begin_at_the_published_onsets(edr, words):
    assert [AIRCRAFT_EDR_CLASSES[code[0]] for code in mapping.classes(np.array([edr])).values()] == words.split()


def test_levels_without_wind_have_no_edr_and_no_class():
    guidance = by_level(**standard([0, 500, 1000, 2000, 2500, 5500, 6000]))
    assert guidance.loc[[100, 170, 300], EDR_COLUMNS].isna().all(axis=None)
    assert guidance.loc[50, EDR_COLUMNS].notna().all()
    assert guidance.coarse[50]


def test_an_ascent_without_temperature_has_the_edr_of_standard_air_with_low_confidence():
    levels = standard(Z) | {"u_m_s": 5 + Z / 150}
    whole, winds = by_level(**levels), by_level(**levels | {"temperature_k": np.where(Z < 500, 288, np.nan)})
    assert winds.edr[100] == pytest.approx(whole.edr[100], rel=0.05)
    assert (whole.confidence[100], winds.confidence[100]) == ("high", "low")


def test_a_convective_layer_has_the_edr_of_its_profile():
    scales = {"u_star_m_s": 0.4, "heat_flux_k_m_s": 0.25, "zi_m": 1500}
    guidance = by_level(**standard(Z), **NOON, **scales)
    epsilon = similarity.profile(np.linspace(457, 762), theta_v_k=288, **scales).epsilon_m2_s3
    assert guidance.edr[20] == pytest.approx(epsilon.mean() ** (1 / 3), rel=0.01)
    assert list(guidance.edr_method.loc[:60]) == ["similarity"] * 5 + ["mapped"]


@pytest.mark.parametrize(("time", "flux", "zi_m"), [(NOON, 0.1, 600), (NIGHT, -0.02, 900)])
def test_shear_at_zi_or_in_a_stable_layer_is_not_hidden_by_the_profile(time, flux, zi_m):
    levels = standard(Z) | {"u_m_s": np.interp(Z, [500, 700], [6, 22])}
    slab = by_level(**levels, **time, u_star_m_s=0.2, heat_flux_k_m_s=flux, zi_m=zi_m).loc[20]
    assert (slab.edr_method, slab.edr_class) == ("mapped", "moderate")


def test_a_rough_boundary_layer_without_shear_is_rough_with_low_confidence():
    levels = standard(Z)
    levels["u_m_s"][Z > 1000] = np.nan
    guidance = by_level(**levels, **NOON, u_star_m_s=1.0, heat_flux_k_m_s=0.6, zi_m=1500)
    assert (guidance.cause[40], guidance.confidence[40], guidance.verdict[40]) == ("boundary_layer", "low", "rough")
    assert guidance.loc[60, EDR_COLUMNS].isna().all()


@pytest.mark.parametrize("wrong", [(-5.0,), (-5.0,) * 48, (np.nan,) * 48])
def test_impossible_quantiles_are_refused(wrong):
    with pytest.raises(ValueError, match="must be 48 numbers"):
        Edr(shear_quantiles=wrong)


def test_the_old_moments_are_accepted_with_one_warning(caplog):
    science._warn_once_of_unused_moments.cache_clear()
    for _ in range(2):
        Edr(log_shear_mean=(-5.0,) * 16, log_shear_sd=(0.7,) * 16)
    assert caplog.text.count("sondecast calibrate") == 1


def test_the_demo_is_often_confident_and_as_rough_as_aircraft_find_on_stations_left_out():
    slabs = fit.slabs_of(read(SOUNDINGS))
    cruise = fit.at_cruise(slabs)
    assert (slabs.confidence[slabs.flight_level.between(210, 450)] == "high").mean() >= 0.4
    assert 0.006 < (cruise.edr >= 0.2).mean() < 0.03
    assert 0.006 < (fit.left_out_edr(slabs)[cruise.index] >= 0.2).mean() < 0.03
    assert "nil" not in set(slabs.edr_class[slabs.verdict == "rough"])


def test_sterling_agrees_with_aircraft_with_stull_and_with_its_own_thinned_reports(shared):
    ascents = read(shared / fit.STERLING)
    slabs = fit.slabs_of(ascents)
    assert 0.006 < (fit.at_cruise(slabs).edr >= 0.2).mean() < 0.03
    assert fit.tropopause_ratio(fit.at_cruise(slabs)) <= 2.5
    assert (fit.strong_and_unstable(slabs).edr >= 0.2).mean() >= 0.9
    hidden = thinning.hidden_roughness(ascents.take(np.random.default_rng(0).choice(len(ascents), 120, replace=False)))
    assert len(hidden) > 1000
    assert hidden.mean() < 0.02
