import numpy as np
import pytest

from sondecast.ingest import read
from sondecast.models import Soundings, analyze
from sondecast.models.cat.thorpe import RANGE_99
from support.ascents import analysed, screened, standard

Z = np.arange(0, 9000, 5.0)
GRADIENT_K_M = 0.004


def levels(depth_m=0, noise_k=0.0, gradient_k_m=GRADIENT_K_M, seed=0):
    """A steady rise of θ, turned upside down over this depth around FL100."""
    theta = 288 + gradient_k_m * Z
    inside = np.abs(Z - 3047.5) < depth_m / 2
    theta[inside] = theta[inside][::-1]
    theta += np.random.default_rng(seed).normal(0, noise_k, len(Z))
    air = standard(Z)
    return air | {"temperature_k": theta * (air["pressure_hpa"] / 1000) ** (2 / 7)}


def found(**values):
    return analysed(**values).cat_guidance.set_index("flight_level").edr_thorpe.dropna()


@pytest.mark.parametrize(("depth_m", "noise_k", "tolerance"), [(100, 0, 0.01), (200, 0, 0.01), (200, 0.03, 0.1)])
def test_a_reversed_layer_has_the_closed_form_edr(depth_m, noise_k, tolerance):
    # Displacements are spread evenly over ±depth, so their mean square is depth²/3.
    epsilon = 0.3 * depth_m**2 / 3 * (9.81 / 300.2 * GRADIENT_K_M) ** 1.5
    assert found(**levels(depth_m, noise_k)).to_dict() == {100: pytest.approx(epsilon ** (1 / 3), rel=tolerance)}


def test_a_deep_overturn_shows_in_every_slab_that_it_reaches():
    assert list(found(**levels(400)).index) == [90, 100, 110]


@pytest.mark.parametrize("gradient_k_m", [0.001, 0.004])
def test_noise_alone_is_seldom_an_overturn_and_no_overturn_is_not_zero(gradient_k_m):
    batch = Soundings.concat([screened(**levels(0, 0.05, gradient_k_m, seed)) for seed in range(5)])
    slabs = analyze(batch).cat_guidance.dropna(subset="edr")
    assert slabs.edr_thorpe.notna().mean() < 0.05


def test_the_ranges_are_those_of_gaussian_noise():
    for size in (2, 3, 5, 10, 20, 50, 100, 1000):
        ranges = np.ptp(np.random.default_rng(size).normal(size=(4000, size)), axis=1)
        assert np.quantile(ranges, 0.99) == pytest.approx(RANGE_99[size], rel=0.04)


def test_ordinary_levels_and_cloudy_overturns_give_no_estimate():
    air = levels(400)
    assert found(**{name: values[::20] for name, values in air.items()}).empty
    assert found(**air, dewpoint_k=air["temperature_k"] - np.interp(Z, [2000, 2900, 3200, 4000], [5, 0, 0, 5])).empty


def test_an_estimate_is_the_same_in_any_batch():
    one = screened(**levels(200, 0.03))
    batch = Soundings.concat([screened(**levels(400, 0.1)), screened(**standard(np.arange(0, 5000, 250))), one])
    together = analyze(batch).cat_guidance.query("sounding_id == 3").edr_thorpe
    np.testing.assert_array_equal(together, analyze(one).cat_guidance.edr_thorpe)


def test_a_wandering_sensor_gives_no_estimate_and_a_sound_one_does(shared):
    def estimates(name):
        return analyze(read(shared / name)).cat_guidance.edr_thorpe.dropna()

    assert estimates("corpus/csv/graw_marsta.txt").empty
    # Mean tropospheric ε over the US is 1.84e-4 (Ko et al. 2019): an EDR of 0.057.
    assert 0.03 < estimates("recordings/wyoming/csv_1s_72672_2026020600.csv").median() < 0.11
