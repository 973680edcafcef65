import numpy as np
import pytest

from sondecast.ingest import read
from sondecast.models import analyze, similarity
from sondecast.models.cat import edr as mapping
from sondecast.models.results import AIRCRAFT_EDR_CLASSES
from sondecast.models.science import Edr
from support.ascents import NIGHT, NOON, analysed, standard
from validation import edr as fit

KT_PER_1000FT = 0.514444 / 304.8
Z = np.arange(0, 6000, 100.0)
EDR_COLUMNS = ["edr", "edr_method", "edr_class", "edr_class_light", "edr_class_medium", "edr_class_heavy"]


def mapped(shear_kt, level, resolution_m, edr=None):
    arrays = np.broadcast_arrays(*(np.atleast_1d(x).astype(float) for x in (shear_kt, level, resolution_m)))
    return mapping.mapped_edr(*arrays, edr or Edr())


def by_level(**values):
    return analysed(**values).cat_guidance.set_index("flight_level")


@pytest.mark.parametrize(("level", "c1", "c2"), [(50, -2.248, 0.4235), (150, -2.578, 0.557), (350, -2.953, 0.602)])
def test_mean_shear_maps_to_the_aircraft_median_and_one_deviation_to_one(level, c1, c2):
    edr = Edr(log_shear_mean=(-5.0,) * 16, log_shear_sd=(0.8,) * 16)
    shear = np.exp([-5.0, -4.2]) / KT_PER_1000FT
    assert np.log(mapped(shear, level, 300, edr)) == pytest.approx([c1, c1 + c2], abs=1e-5)


def test_each_cell_uses_its_own_moments():
    edr = Edr(log_shear_mean=(*[-5.0] * 11, -6.0, *[-5.0] * 4), log_shear_sd=(1.0,) * 16)
    ratio = mapped(10, 300, [100, 350, 850, 2000], edr) / mapped(10, 300, 100, edr)
    assert ratio == pytest.approx([1, 1, 1, np.exp(0.602)])


@pytest.mark.parametrize("shear_kt", [2, 8, 25])
def test_no_edge_of_a_band_or_resolution_shows_as_a_step(shear_kt):
    for resolution in (100, 400, 900, 2000):
        assert np.abs(np.diff(np.log(mapped(shear_kt, np.arange(10, 610, 10), resolution)))).max() < 0.12
    assert np.abs(np.diff(np.log(mapped(shear_kt, 300, np.geomspace(50, 2500, 400))))).max() < 0.01


def test_zero_shear_has_a_small_edr_and_missing_shear_has_none():
    calm, missing = mapped([0, np.nan], 300, [300, np.nan])
    assert 0 < calm < 0.02
    assert np.isnan(missing)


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


def test_an_ascent_without_temperature_has_the_same_edr():
    levels = standard(Z)
    whole, winds = by_level(**levels), by_level(**levels | {"temperature_k": np.where(Z < 500, 288, np.nan)})
    assert winds.edr[100] == whole.edr[100] > 0
    assert np.isnan(winds.bulk_richardson[100])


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


def test_a_slab_across_zi_is_unknown_without_its_shear():
    levels = standard(Z)
    levels["u_m_s"][Z > 1000] = np.nan
    guidance = by_level(**levels, **NOON, u_star_m_s=0.4, heat_flux_k_m_s=0.25, zi_m=1500)
    assert guidance.edr_method[40] == "similarity"
    assert guidance.loc[50, EDR_COLUMNS].isna().all()


@pytest.mark.parametrize("wrong", [{"log_shear_sd": (0.0,) * 16}, {"log_shear_mean": (-5.0,)}])
def test_impossible_moments_are_refused(wrong):
    with pytest.raises(ValueError, match="must be 16 numbers"):
        Edr(**wrong)


def test_sterling_is_rough_as_often_as_the_manual_says(shared):
    guidance = analyze(read(shared / fit.STERLING)).cat_guidance
    shares = fit.rough_shares(guidance)
    assert 0.1 < shares["Intensity M or worse"][1] < 10
    assert 0.1 < shares["EDR, ICAO moderate or worse"][1] < 10
    assert fit.shares_table(guidance) in fit.PAGE.read_text(encoding="utf-8")


def test_the_manual_gives_the_default_calibration():
    page, edr = fit.PAGE.read_text(encoding="utf-8"), Edr()
    assert all(f"{m:.2f} ± {s:.2f} (" in page for m, s in zip(edr.log_shear_mean, edr.log_shear_sd, strict=True))
