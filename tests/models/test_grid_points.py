"""Finding places on grids."""

import numpy as np
import pytest

from sondecast.models.geodesy import vectors
from sondecast.models.grid_points import extent, nearest_points, row_spacing_km
from support.fields import AMERICA, WORLD, projected

PACIFIC = {"latitude": np.arange(0, 21.0), "longitude": np.r_[170:180.0, -180:-169.0]}


def nearest(grid, latitude, longitude):
    rows, columns, inside = nearest_points(grid["latitude"], grid["longitude"], latitude, longitude)
    return (grid["latitude"][rows[0]], grid["longitude"][columns[0]]) if inside[0] else None


@pytest.mark.parametrize(
    ("grid", "place", "expected"),
    [
        (WORLD, (51, -0.5), (50, 0)),
        (WORLD, (-89, 358), (-90, 0)),
        (WORLD, (1, -179), (0, 180)),
        (WORLD, (np.nan, 0), None),
        (WORLD | {"latitude": np.arange(-86, 87, 4.0)}, (90, 0), (86, 0)),
        (AMERICA, (40.2, 255.4), (40, -105)),
        (AMERICA, (24.6, -125.4), (25, -125)),
        (AMERICA, (24.4, -100), None),
        (AMERICA, (40, -64.4), None),
        (PACIFIC, (10, 179.7), (10, -180)),
        (PACIFIC, (10, 0), None),
    ],
)
def test_a_place_belongs_to_the_cell_around_it(grid, place, expected):
    assert nearest(grid, *place) == expected


@pytest.mark.parametrize("centre", [(40, -97), (55, 180), (90, 0)])
def test_the_search_of_a_projected_grid_agrees_with_trying_every_point(centre):
    grid = projected(90, 140, 0.2, centre)
    places = projected(12, 16, 1.37, centre)
    rows, columns, inside = nearest_points(*grid.values(), *places.values())
    closeness = vectors(*places.values()).reshape(-1, 3) @ vectors(*grid.values()).reshape(-1, 3).T
    assert inside.all()
    assert (rows * 140 + columns).tolist() == closeness.argmax(axis=1).tolist()


def test_a_projected_grid_ends_half_a_step_beyond_its_last_points():
    grid, wider = projected(40, 60, 0.5), projected(44, 64, 0.5)
    inside = nearest_points(*grid.values(), *wider.values()).inside.reshape(44, 64)
    assert inside[2:-2, 2:-2].all()
    assert inside.sum() == 40 * 60
    assert not nearest_points(*grid.values(), [-40, 0, 90], [83, 0, 0]).inside.any()


@pytest.mark.parametrize(
    ("grid", "limits", "degrees"),
    [(WORLD, (-90, 90, -180, 180), 5), (AMERICA, (25, 55, -125, -65), 1), (PACIFIC, (0, 20, 170, -170), 1)],
)
def test_extent_and_spacing(grid, limits, degrees):
    assert tuple(extent(**grid).values()) == limits
    assert row_spacing_km(**grid) == pytest.approx(111.2 * degrees, rel=1e-3)
