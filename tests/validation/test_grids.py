"""Moderate turbulence is about as common on real grids as aircraft find it."""

import pytest

from sondecast.models import GridScience
from validation import grids


@pytest.mark.parametrize("name", ["GFS, North America, 1°", "Eta, North America, 80 km"])
def test_the_default_constants_give_moderate_edr_at_a_few_points_in_a_hundred_at_cruise(shared, name):
    assert 0.3 <= grids.moderate_at_cruise(shared, name, GridScience())[1] <= 4


def test_the_share_holds_on_a_global_grid_that_is_left_out_of_the_fit(shared):
    science = grids.fitted(shared, ["GFS, North America, 1°", "Eta, North America, 80 km"])
    assert 0.3 <= grids.moderate_at_cruise(shared, "GFS, global, 2.5°", science)[1] <= 4
