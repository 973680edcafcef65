"""A flight's briefing. A degree of a great circle is 60 NM, so at 600 kt it takes six minutes."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sondecast.db import connect, grids
from sondecast.service.products import flight_text
from sondecast.service.products.flight import brief_flight
from sondecast.service.products.flight_html import flight_page
from support.api import client_of
from support.cli import sondecast
from support.fields import RUN, WORLD, projected, store_run
from support.stored import ascent, opened, together

NOON = pd.Timestamp(RUN, tz="UTC").to_pydatetime()
NORTHWARD = ["30,-96", "50,-96"]
LEVELS = [200, 300, 340, 360, 440]


@pytest.fixture
def database():
    with opened("sondecast.db") as (database, _):
        yield database


@pytest.fixture
def store(database):
    return lambda edr=0.05, **options: store_run(database, Path("fields"), edr, **{"flight_levels": LEVELS, **options})


def brief(database, places=NORTHWARD, hours=0, **options):
    return brief_flight(database, places, NOON + pd.Timedelta(hours=hours), **{"speed_kt": 600, **options})


def test_a_rough_patch_is_timed_placed_and_avoided(database, store):
    store(lambda at: 0.05 + 0.25 * (abs(at.latitude - 41.5) < 1) * (at.flight_level != 200), leads_h=(0, 3))
    briefing = brief(database)
    assert briefing.smoothest == 200
    assert briefing.levels.loc[340, ["nil_min", "moderate_min"]].tolist() == pytest.approx([108, 12], abs=0.5)
    # The cells of 41N and 42N begin at 40.5N, which is 10.5 degrees from take-off.
    sentence = "Moderate for 12 min from 1 h 03 min after take-off, near Omaha (EDR 0.30, shear)."
    assert flight_text.sentences(briefing, 340)[0] == sentence
    assert flight_text.other_levels(briefing)[0] == "Smoothest in FL300-400: FL340, 12 min moderate."
    assert flight_text.source_lines(briefing) == ["0-1201 NM: gfs run 2026-01-25 12Z, lead +0 to +2 h"]


def test_each_place_is_read_at_the_time_of_the_aircraft(database, store):
    store(lambda at: 0.1 + 0.1 * (at.time - at.run_time) / np.timedelta64(3, "h"), leads_h=(0, 3, 6))
    rows = brief(database, hours=2).rows()
    hours = 2 + rows.distance_nm / 600
    np.testing.assert_allclose(rows.edr, 0.1 + hours / 30, atol=0.003)
    np.testing.assert_allclose(rows.lead_h, hours, atol=0.006)


@pytest.mark.parametrize(("hours", "no_data_min"), [(-4, 60), (-3, 0), (0.9, 0), (2, 60), (3.1, 120)])
def test_a_field_reaches_three_hours_before_and_after(database, store, hours, no_data_min):
    store()
    briefing = brief(database, hours=hours)
    assert briefing.levels.no_data_min.tolist() == pytest.approx([no_data_min] * len(briefing.levels), abs=0.6)
    assert ("Model fields are stored for 2026-01-25T12:00Z." in "".join(briefing.flight.notes)) == (no_data_min > 0)


def test_the_freshest_and_finest_run_is_used_where_it_covers(database, store):
    store(0.3, grid=WORLD, run="2026-01-25T06", leads_h=(6, 9, 12))
    store(0.15, grid=WORLD, leads_h=(0,))
    store(0.05, grid=projected(rows=10), model="hrrr", leads_h=(0, 3))
    rows = brief(database).rows().query("flight_level == 300").set_index("latitude").sort_index()
    at = rows.reindex([32.0, 40.0, 44.0, 48.0], method="nearest")
    assert at.model.tolist() == ["gfs", "hrrr", "gfs", "gfs"]
    assert at.edr.tolist() == pytest.approx([0.15, 0.05, 0.15, 0.3], abs=0.003)


def test_one_rough_cell_of_a_fine_grid_is_not_skipped(database, store):
    grid = {"latitude": np.arange(39, 41, 0.02), "longitude": np.arange(-96.1, -95.9, 0.02)}
    store(lambda at: 0.6 * (abs(at.latitude - 40.02) < 0.005), grid=grid)
    briefing = brief(database, ["39.1,-96", "40.9,-96"])
    assert briefing.levels.severe_min.tolist() == pytest.approx([0.12] * 5, abs=0.04)
    assert "1 min severe" in flight_text.answer(briefing)


def test_a_level_never_wins_by_its_gaps(database, store):
    store(lambda at: (0.3 * (at.latitude > 45)).where((at.flight_level != 340) | (at.latitude < 45)))
    briefing = brief(database)
    assert briefing.levels.moderate_min[340] == 0
    assert briefing.smoothest == 360


def test_among_equals_a_usual_cruise_level_wins(database, store):
    store(lambda at: 0.01 + 0.05 * at.flight_level.isin([300, 340, 360]) + 0.3 * (at.flight_level == 340))
    assert brief(database).smoothest == 360
    assert brief(database, base=200, top=300).smoothest == 300
    assert brief(database, base=350, top=350).levels.moderate_min.to_dict() == pytest.approx({350: 120}, abs=0.2)


def test_ground_and_storms_are_kept_apart_from_the_rest(database, store):
    store(
        lambda at: (0.05 + 0 * at.latitude).where((at.latitude > 34) | (at.flight_level > 40)),
        flight_levels=[40, 340],
        surface_altitude=lambda at: 2000 * (at.latitude <= 34),
        edr_convective=lambda at: 0.5 * (at.latitude == 45),
    )
    briefing = brief(database)
    low = briefing.levels.loc[40]
    assert [low.below_ground_min, low.no_data_min, low.severe_min] == pytest.approx([27, 0, 0], abs=0.5)
    assert flight_text.sentences(briefing)[0].startswith("Severe convective turbulence for 6 min from 1 h 27 min")
    assert briefing.rows().edr.max() < 0.06
    assert set(briefing.rows().headline) == {"NIL", "below ground"}


@pytest.mark.parametrize("places", [["KDEN", "JFK"], ["EGLL", "KJFK"], ["RJTT", "KSFO"], ["70,0", "70,180"]])
def test_fields_that_span_the_flight_answer_everywhere(database, store, places):
    store(grid=WORLD, leads_h=(0, 6, 12))
    briefing = brief(database, places, speed_kt=460)
    assert briefing.rows().edr.notna().all()
    assert not briefing.flight.notes


def test_soundings_stand_beside_the_grid_and_fill_in_outside_it(store):
    store(flight_levels=range(200, 301, 20))
    with opened("sondecast.db") as (database, pipeline):
        sites = {"IN": 50.0, "OUT": 60.0}
        ascents = (ascent(name, "2026-01-25T12", latitude=north, longitude=-96.0) for name, north in sites.items())
        pipeline.ingest(together(*ascents))
        briefing = brief(database, ["48,-96", "60,-96"])
    rows = briefing.rows().query("flight_level == 200").set_index("latitude")
    at = rows.reindex([50.0, 56.5, 59.0], method="nearest")
    assert at.source.fillna("").tolist() == ["grid", "", "sounding"]
    assert [one["station_id"] for one in briefing.soundings] == ["IN", "OUT"]
    assert [one["distance_nm"] for one in briefing.soundings] == pytest.approx([120, 720], abs=3)
    # The sounding's shear is strongest at FL270, which is not a level of the grid.
    assert briefing.rows().query("flight_level == 280").edr.iloc[-1] > 0.2
    assert "sounding OUT of 25 Jan 12:00Z" in flight_page(briefing)
    assert max(map(len, flight_text.flight_lines(briefing))) <= 80


def test_a_lost_file_leaves_a_note_and_the_other_lead(database, store):
    store(leads_h=(0, 6))
    Path(grids.fields(database).path.iloc[-1]).unlink()
    briefing = brief(database, hours=2)
    assert briefing.levels.no_data_min[340] == pytest.approx(60, abs=0.6)
    assert "lead +6 h of gfs cannot be read" in briefing.flight.notes[0]


def test_the_command_the_api_and_python_agree(database, store):
    store(lambda at: 0.05 + 0.2 * (at.flight_level > 300), grid=WORLD)
    places, depart = ["-33.9,151.2", "YMML"], "2026-01-25T12Z"
    call = "route", *places, "--depart", depart
    table = sondecast(*call, "--format", "csv").table()
    reply = client_of(database).get("/api/v1/flight", params={"point": places, "depart": depart}).json()
    with connect("sondecast.db") as db:
        rows = db.route(*places, depart=depart)
    for other in (json.loads(sondecast(*call, "--format", "json").out), reply["items"], rows):
        np.testing.assert_allclose(pd.DataFrame(other).edr, table.edr)
    assert reply["smoothest_flight_level"] == rows.attrs["smoothest_flight_level"] == 300
    assert "FL300, NIL all the way." in sondecast(*call, "--plot", "route.svg").out
    assert all(text in Path("route.svg").read_text() for text in ("smoothest, FL300", "(NO DATA)"))


def test_a_gap_names_the_stored_times_on_each_kind_of_database(db_url):
    with opened(db_url) as (database, pipeline):
        store_run(database, Path("fields"), flight_levels=LEVELS)
        pipeline.ingest(together(ascent()))
        (note,) = brief(database, hours=2).flight.notes
    assert note.endswith("stored for 2026-01-25T12:00Z. Soundings are stored for 2016-01-01T12:00Z.")


def test_old_data_is_never_passed_off_as_current(database, store):
    assert sondecast("route", *NORTHWARD).code == 1
    store(run="2011-01-15T12")
    assert "NOT CURRENT" in sondecast("route", *NORTHWARD).out
    text = sondecast("route", *NORTHWARD, "--depart", "2012-01-01").out
    assert "No data for this flight" in text
    assert "2011-01-15T12:00Z" in text


@pytest.mark.parametrize(
    "call", ["0,0", "0,0 0,0", "95,0 0,0", "0,0 0,180", "0,0 1,1 --base 400 --top 300", "0,0 1,1 --sped 5"]
)
def test_a_flight_that_cannot_be_flown_is_a_wrong_call(database, call):
    assert sondecast("route", *call.split()).code == 2
