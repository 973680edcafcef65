import numpy as np
import pytest

from sondecast.models import Science
from sondecast.models.boundary_layer import depth
from sondecast.models.science import Depth
from support.ascents import analysed

Z = np.array([0, 45, 90, 900, 990, 1080, 2500, 4500.0])
CONVECTIVE = {
    "height_m": Z,
    "potential_temperature_k": [301.5, 300, 300, 300, 304, 308, 312, 318],
    "u_m_s": 0 * Z + 5,
    "v_m_s": 0 * Z,
    "u_star_m_s": 0.3,
    "heat_flux_k_m_s": 0.1,
}
NIGHT = CONVECTIVE | {
    "height_m": [0, 90, 180, 270, 900, 1080, 2500, 4500],
    "potential_temperature_k": [290, 294, 297, 298, 298.5, 306, 312, 318],
    "u_m_s": [2, 7, 10, 12, 6, 6, 6, 6],
    "u_star_m_s": 0.2,
    "heat_flux_k_m_s": -0.02,
}


def layer(science=None, **values):
    return analysed(science, **values).boundary_layer.iloc[0]


def test_each_method_finds_the_capping_inversion_where_its_rule_puts_it():
    found = layer(**CONVECTIVE)
    assert found.zi_parcel_m == pytest.approx(945)  # θ = 301.5 + 0.5
    assert found.zi_heffter_m == pytest.approx(945)  # 2 K above the base
    assert found.zi_liu_liang_m == 945
    assert found.zi_gradient_m == 990
    assert 900 < found.zi_bulk_richardson_m == found.zi_m < 945
    assert found.zi_spread_m == pytest.approx(np.std([945, 945, 945, 990, found.zi_m], ddof=1))
    assert np.isnan([found.zi_nieuwstadt_m, found.surface_inversion_m]).all()


def test_at_night_the_gradient_of_the_old_mixed_layer_is_no_part_of_the_answer():
    found = layer(**NIGHT)
    assert found.zi_gradient_m == 990
    assert found.zi_liu_liang_m == 270
    assert found.surface_inversion_m == 270
    assert found.zi_m < 150
    assert found.zi_spread_m < 150
    assert np.isnan(found.zi_parcel_m)


def test_the_stable_formulae_have_their_published_values():
    u_star, length, f = np.array(0.3), 50, 1.0313e-4
    nieuwstadt = length / 3.8 * (np.sqrt(1 + 2.28 * 0.3 / (f * length)) - 1)
    assert depth.nieuwstadt(u_star, 1 / length, 45) == pytest.approx(nieuwstadt, rel=1e-3)
    assert depth.nieuwstadt(u_star, 0, -45) == pytest.approx(0.3 * 0.3 / f, rel=1e-3)
    assert depth.zilitinkevich(u_star, 1 / length, 45) == pytest.approx(152.5, abs=0.1)
    assert depth.venkatram(u_star) == pytest.approx(394.4, abs=0.1)
    assert depth.nieuwstadt(u_star, 0, 0) < 2000


def test_the_default_method_is_a_setting_and_a_supplied_depth_outranks_it():
    science = Science(depth=Depth(unstable="gradient", stable="venkatram"))
    assert tuple(layer(science, **CONVECTIVE)[["zi_m", "zi_method"]]) == (990, "gradient")
    assert layer(science, **NIGHT).zi_m == pytest.approx(2400 * 0.2**1.5)
    assert tuple(layer(science, **NIGHT, zi_m=333)[["zi_m", "zi_method"]]) == (333, "supplied")
