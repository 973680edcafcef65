"""The GeoJSON areas and the maps of a field, judged by the places that they contain."""

import json

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.path import Path

from sondecast.service.errors import UsageError
from sondecast.service.plots.maps import edr_map
from sondecast.service.products import headline
from sondecast.service.products.areas import LevelAreas, WorldGrid, geojson
from sondecast.service.products.headline import Aircraft
from support.fields import WORLD, edr_dataset, projected

PACIFIC = {"latitude": np.arange(20, 61, 1.0), "longitude": np.arange(150, 211, 1.0)}
GRIDS = {"world": WORLD, "regional": PACIFIC, "projected": projected(70, 80, centre=(40, 180))}


def field(edr, level=340, edr_convective=0, **options):
    return edr_dataset(edr, edr_convective=edr_convective, flight_levels=[level], leads_h=[6], **options).isel(time=0)


def features(dataset, aircraft=Aircraft.ICAO):
    areas = LevelAreas.of(dataset, dataset["flight_level"].item(), aircraft, WorldGrid.of(dataset))
    return json.loads(geojson(areas))["features"]


def found_at(collection, latitude, longitude):
    """List the features that contain a place: those with an odd number of rings around it."""
    found = []
    for feature in collection:
        rings = [ring for polygon in feature["geometry"]["coordinates"] for ring in polygon]
        if sum(Path(ring).contains_point((longitude, latitude)) for ring in rings) % 2:
            found.append(f"{feature['properties']['kind']} {feature['properties']['class'] or ''}".strip())
    return found


def signed_area(ring):
    x, y = np.array(ring).T
    return (x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def ring_around_the_date_line(at):
    distance = np.hypot(at.latitude - 40, at.longitude % 360 - 180)
    return 0.05 + 0.25 * ((distance > 4) & (distance < 12))


def colour_at(figure, latitude, longitude):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    axes = figure.axes[0]
    west = axes.get_xlim()[0]
    x, y = axes.transData.transform(((longitude - west) % 360 + west, latitude))
    return to_hex(np.asarray(canvas.buffer_rgba())[-int(y), int(x)] / 255)


@pytest.mark.parametrize("grid", GRIDS)
def test_an_area_is_split_at_the_date_line_and_keeps_its_smooth_centre(grid):
    collection = features(field(ring_around_the_date_line, grid=GRIDS[grid]))
    assert len(collection[0]["geometry"]["coordinates"]) == 2
    for place in [(40, 172), (40, -172), (48, 179.99), (48, -179.99)]:
        assert found_at(collection, *place) == ["turbulence moderate"]
    assert found_at(collection, 40, 179.5) == found_at(collection, 40, -163) == []
    assert found_at(collection, 40, 0) == found_at(collection, -40, 179) == ([] if grid == "world" else ["no_data"])


@pytest.mark.parametrize("grid", [*GRIDS.values(), projected(centre=(89, 0))])
def test_rings_are_closed_inside_the_world_and_follow_the_right_hand_rule(grid):
    dataset = field(0.0, grid=grid)
    values = np.random.default_rng(1).choice([0.0, 0.2, 0.3, 0.5, np.nan], dataset["edr"].shape)
    collection = features(dataset.assign(edr=dataset["edr"].copy(data=values)))
    polygons = [polygon for feature in collection for polygon in feature["geometry"]["coordinates"]]
    assert any(len(polygon) > 1 for polygon in polygons)
    for outer, *holes in polygons:
        assert signed_area(outer) > 0
        assert all(signed_area(hole) < 0 for hole in holes)
        assert all(ring[0] == ring[-1] and (np.abs(ring) <= [180, 90]).all() for ring in [outer, *holes])


def test_a_feature_names_its_class_level_run_and_lead_for_the_chosen_aircraft():
    assert features(field(0.18, grid=WORLD)) == []
    (feature,) = features(field(0.18, grid=WORLD), Aircraft.LIGHT)
    assert feature["properties"] == {
        "kind": "turbulence",
        "class": "moderate",
        "edr_min": 0.16,
        "model": "gfs",
        "run_time": "2026-01-25T12:00:00Z",
        "valid_time": "2026-01-25T18:00:00Z",
        "lead_h": 6,
        "flight_level": 340,
        "aircraft": "light",
    }
    assert signed_area(feature["geometry"]["coordinates"][0][0]) == 360 * 180


def test_ground_missing_data_and_convection_are_not_smooth_air():
    dataset = field(
        lambda at: (0.05 + 0 * at.latitude).where(at.latitude < 40),
        level=100,
        grid=PACIFIC,
        surface_altitude=lambda at: 4000 * (at.latitude > 50),
        edr_convective=lambda at: (0.3 * (at.latitude < 25)).where(at.latitude < 35),
    )
    collection = features(dataset)
    expected = {
        22: ["convection moderate"],
        30: [],
        37: ["convection_no_data"],
        45: ["no_data"],
        55: ["no_data", "ground"],
    }
    assert {latitude: found_at(collection, latitude, 170) for latitude in expected} == expected
    figure = edr_map(dataset, 100)
    smooth, missing, ground = (colour_at(figure, latitude, 170) for latitude in (30, 45, 57))
    assert smooth == headline.COLOURS[headline.NIL]
    assert len({smooth, missing, ground}) == 3


@pytest.mark.parametrize("grid", ["regional", "projected"])
def test_a_map_across_the_date_line_is_one_piece_in_the_colours_of_the_headline(grid):
    figure = edr_map(field(ring_around_the_date_line, edr_convective=np.nan, grid=GRIDS[grid]), 340)
    west, east = figure.axes[0].get_xlim()
    assert east - west < 80
    assert colour_at(figure, 40, 172) == colour_at(figure, 40, -172) == headline.COLOURS[headline.MODERATE]
    words = " ".join(text.get_text() for text in [*figure.texts, *figure.legends[0].texts])
    for part in ["FL340, valid 2026-01-25 18:00Z", "GFS run of 2026-01-25 12:00Z + 6 h", "MOD from 0.20"]:
        assert part in words
    assert "No data for convection" in words
    assert "not an official forecast" in words


def test_a_level_that_the_field_lacks_is_refused():
    with pytest.raises(UsageError, match=r"no FL350.*340"):
        edr_map(field(0.05), 350)
