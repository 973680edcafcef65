import numpy as np
import pytest

from sondecast.models.constants import EARTH_RADIUS_M
from sondecast.models.wind import Stencil, total_deformation_per_s


def cross(latitude):
    rows, columns = np.array([[0, 0, 0, -1, 1], [0, -1, 1, 0, 0]])[..., None] * 0.25
    return Stencil(latitude + rows, 10 + columns, np.zeros((5, 1)))


def test_air_that_turns_with_the_globe_is_not_deformed():
    stencil = cross(60)
    u = 50 * np.cos(np.radians(stencil.latitude))
    assert total_deformation_per_s(stencil, u, 0 * u) == pytest.approx(0, abs=1e-10)


def test_a_uniform_west_wind_is_sheared_by_the_convergence_of_the_meridians():
    u = np.full((5, 1), 50.0)
    assert total_deformation_per_s(cross(45), u, 0 * u) == pytest.approx(50 / EARTH_RADIUS_M, rel=1e-4)
