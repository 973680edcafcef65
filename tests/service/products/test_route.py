"""Guidance along a route. A degree of a great circle is 60 nm."""

import json

import pytest

from sondecast.service.errors import UserError
from sondecast.service.products.route import route
from support.cli import sondecast
from support.stored import NOON, ascent, opened, together


@pytest.fixture
def database():
    ascents = (
        ascent("WEST", latitude=0.0, longitude=170.0),
        ascent("LINE", "2016-01-01T00", latitude=1.0, longitude=-180.0, wind=0.15),
        ascent("OLD", "2015-12-31T12", latitude=0.0, longitude=-170.0),
        ascent("EARLIER", "2016-01-01T00", latitude=0.0, longitude=170.5),
        ascent("POLE", latitude=90.0, longitude=0.0),
        ascent("NOWHERE"),
    )
    with opened("sondecast.db") as (database, pipeline):
        pipeline.ingest(together(*ascents))
        yield database


def test_a_route_over_the_date_line_uses_only_soundings_that_are_near_and_recent(database):
    rows = route(database, ["WEST", "0N/170W"], NOON)
    stretches = rows.drop_duplicates("stretch")
    assert stretches.station_id.fillna("").tolist() == ["WEST", "EARLIER", "", "LINE", ""]
    # LINE is 60 nm off the track, so it is within 150 nm for 137 nm on either side of the 600 nm mark.
    assert stretches.end_nm.tolist() == pytest.approx([150, 180, 463, 737, 1200], abs=4)
    assert stretches.sounding_distance_nm.dropna().tolist() == pytest.approx([0, 120, 60], abs=3)
    assert stretches.age_h.dropna().tolist() == [0, 12, 12]
    assert stretches.longitude.iloc[-1] == pytest.approx(-177.7, abs=0.1)
    assert rows.verdict[rows.flight_level == 270].tolist() == ["rough", "rough", "no data", "smooth", "no data"]
    assert set(rows.verdict[rows.station_id.isna()]) == {"no data"}


def test_a_leg_follows_the_great_circle(database):
    rows = route(database, ["80/0", "80/180", "80/180", "70/180"], NOON, base=270, top=270)
    assert rows.station_id.fillna("").tolist() == ["", "POLE", "", ""]
    assert rows.end_nm.tolist() == pytest.approx([450, 750, 1200, 1800], abs=4)


@pytest.mark.parametrize(
    "points", ["WEST", "WEST,WEST", "WEST,NOWHERE", "WEST,../x", "95/0,0/0", "0/0,0/180", "-5S/0,1/1"]
)
def test_a_route_that_cannot_be_drawn_is_refused(database, points):
    with pytest.raises(UserError):
        route(database, points.split(","), NOON)


def test_the_command_gives_level_against_distance(database):
    call = "guidance", "--route", "WEST,0/-170", "--within-nm", 20
    grid = {line[:8].strip(): line[8:].split() for line in sondecast(*call).out.splitlines()}
    assert (grid["station"], grid["age h"]) == (["WEST", "*", "none"], ["0", "12", "--"])
    assert (grid["FL200"], grid["FL600"]) == (["NIL", "NIL", "--"], ["--"] * 3)
    assert {*grid["FL270"][:2]} <= {"MOD", "SEV"} and grid["FL270"][2] == "--"
    assert (grid["cause"], grid["Stull"]) == (["shr", "shr", "--"], ["M", "M", "--"])
    rows = json.loads(sondecast(*call, "--format", "json").out)
    assert [row["verdict"] for row in rows] == sondecast(*call, "--format", "csv").table().verdict.tolist()
    assert "no data" in sondecast("guidance", "--route", "-40/0,-45/10").out.splitlines()[-1]


@pytest.mark.parametrize("points", ["WEST", "WEST,WEST", "95/0,0/0", "0/0,0/180"])
def test_a_route_that_no_database_could_answer_is_a_wrong_call(database, points):
    assert sondecast("guidance", "--route", points).code == 2
