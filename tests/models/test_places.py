import numpy as np
import pytest

from sondecast.models.places import place_name, place_names, search_airports


@pytest.mark.parametrize(
    ("name", "latitude", "longitude", "place"),
    [
        ("DENVER/STAPLETON, CO", 0, 0, "Denver/Stapleton, CO"),
        ("RIO DE JANEIRO", None, None, "Rio de Janeiro"),
        ("VANDENBERG AFB", None, None, "Vandenberg AFB"),
        ("De Bilt", 52.1, 5.2, "De Bilt"),
        ("", 39.77, -104.87, "near Denver"),
        (None, 39.77, 255.13, "near Denver"),
        (None, 38.98, -77.47, "near Washington"),
        (None, -50, -120, "50.0S 120.0W"),
        (None, None, None, ""),
    ],
)
def test_a_place_is_the_name_or_else_a_city_or_else_the_position(name, latitude, longitude, place):
    assert place_name(name, latitude, longitude) == place


def test_a_remote_site_has_a_distance_and_a_direction():
    # One degree of latitude is 60 NM, and Easter Island's airport is at 27.16 S, 109.42 W.
    assert place_name("", -29.16, -109.42).startswith("120 NM S of ")


def test_a_batch_keeps_its_order():
    places = place_names(["", "OSLO", "", ""], [39.57, 0, np.nan, 39.77], [-119.8, 0, np.nan, -104.87])
    assert places.tolist() == ["near Reno", "Oslo", "", "near Denver"]


@pytest.mark.parametrize(
    ("text", "icao"),
    [
        ("kden", "KDEN"),
        ("DEN", "KDEN"),
        ("denver", "KDEN"),
        ("Heathrow", "EGLL"),
        ("São Paulo", "SBGR"),
        ("Lima", "SPJC"),
        ("Portland Maine", "KPWM"),
    ],
)
def test_a_code_or_a_name_finds_its_airport(text, icao):
    best = search_airports(text)[0]
    assert (best.key, best.exact) == (icao, True)
