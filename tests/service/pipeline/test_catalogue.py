from datetime import UTC, datetime, timedelta
from itertools import permutations

import pytest

from sondecast.db import store
from sondecast.db.queries import read_view
from sondecast.db.stations import refreshed_at
from sondecast.models.stations import Station
from support.stored import ascent, assert_same, execute, opened, query, snapshot, together
from support.stress import mostly_on

IEM = Station("72357", "iem", "Norman", 35.0, -97.0, 100.0, ("KOUN",))
IGRA = Station("72357", "igra", "NORMAN/MAX WESTHEIMER", 35.18, -97.44, 100.0, ("USM00072357",), 2026)


def wipe(database):
    tables = "soundings inputs layers cat_guidance boundary_layer turbulence_profiles rejects entries stations"
    execute(
        database, *(f"DELETE FROM sc_{name}" for name in tables.split()), "UPDATE sc_origins SET changes = changes + 1"
    )


@mostly_on("sqlite")
def test_the_order_of_arrival_does_not_matter(db_url):
    by_alias = together(
        ascent("KOUN", source="iem", levels=20),
        ascent("KOUN", "NaT", release_time="2016-01-01T23:05", source="iem", levels=12),
        ascent("KOUN", "NaT", release_time="2016-01-02T11:05", source="iem", levels=1),
    )
    placed = [ascent("72357", source="wyoming", levels=21, latitude=35.2, longitude=-97.4, station_name="Norman OK")]
    with opened(db_url) as (database, pipeline):
        events = [
            lambda: pipeline.ingest(by_alias),
            lambda: pipeline.ingest(placed),
            lambda: pipeline.update_catalogue([IEM], "iem"),
        ]
        ends = []
        for order in permutations(events):
            wipe(database)
            for event in order:
                event()
            ends.append(snapshot(database))
            assert query(database, "SELECT count(*) FROM sc_layers") == [(20 + 11,)]
    for end in ends[1:]:
        assert_same(end, ends[0], ids=False)
    held = ends[0]
    assert [
        (row.station_id, f"{row.valid_time:%d %H:%M}", row.source, row.station_name, row.latitude)
        for row in held["soundings"].itertuples()
    ] == [("72357", "01 12:00", "wyoming", "Norman OK", 35.2), ("72357", "02 00:00", "iem", "Norman OK", 35.2)]
    assert [(row.station_id, f"{row.valid_time:%d %H:%M}") for row in held["rejects"].itertuples()] == [
        ("72357", "02 12:00")
    ]
    assert held["stations"][["station_id", "aliases"]].to_numpy().tolist() == [["72357", "KOUN"]]


def test_a_better_position_completes_stored_soundings_which_keep_their_ids(db_url):
    def held():
        columns = "sounding_id, station_id, latitude, solar_elevation_deg IS NOT NULL"
        join = "soundings JOIN (SELECT sounding_id, solar_elevation_deg FROM boundary_layer) AS b USING (sounding_id)"
        return query(database, f"SELECT {columns} FROM {join}")

    with opened(db_url) as (database, pipeline):
        pipeline.ingest([ascent("KOUN")])
        assert held() == [(1, "KOUN", None, False)]
        assert pipeline.update_catalogue([IEM], "iem") == 1
        assert held() == [(1, "72357", 35.0, True)]
        assert pipeline.update_catalogue([IGRA], "igra") == 1
        assert held() == [(1, "72357", 35.18, True)]
        assert pipeline.update_catalogue([IGRA], "igra") == 0
        assert pipeline.ingest([ascent("KOUN")]).unchanged == 1


@pytest.mark.parametrize("first", ["KOUN", "72357"])
def test_merged_deliveries_of_one_source_end_with_its_later_correction(sqlite_url, first):
    later = ({"KOUN", "72357"} - {first}).pop()
    with opened(sqlite_url) as (database, pipeline):
        pipeline.ingest([ascent(first, levels=40), ascent(later, levels=37)])
        pipeline.update_catalogue([Station("72357", "iem", aliases=("KOUN",))], "iem")
        assert query(database, "SELECT station_id, usable_levels FROM soundings") == [("72357", 37)]
        pipeline.ingest([ascent("72403")])
        assert query(database, "SELECT sounding_id FROM soundings WHERE station_id = '72403'") == [(3,)]


def test_stations_that_swap_aliases_swap_soundings_and_lose_none(sqlite_url, monkeypatch):
    monkeypatch.setattr("sondecast.db.bulk.chunks", lambda items: ([item] for item in items))

    def listed(one, other):
        return [Station("72001", "file", aliases=(one,)), Station("72002", "file", aliases=(other,))]

    with opened(sqlite_url) as (database, pipeline):
        pipeline.update_catalogue(listed("KAAA", "KBBB"), "file")
        pipeline.ingest(together(ascent("KAAA", levels=10), ascent("KBBB", levels=20)))
        pipeline.update_catalogue(listed("KBBB", "KAAA"), "file")
        held = query(database, "SELECT sounding_id, station_id, usable_levels FROM soundings ORDER BY 1")
    assert held == [(1, "72002", 10), (2, "72001", 20)]


def test_the_latest_sounding_places_its_station_whenever_it_arrives(sqlite_url):
    moves = [
        ascent(time=f"2016-01-0{day}T12", levels=5, latitude=latitude, longitude=-77.0)
        for day, latitude in ((1, 38.0), (2, 39.0), (3, 38.0))
    ]
    with opened(sqlite_url) as (database, pipeline):
        for order in permutations(moves):
            wipe(database)
            pipeline.ingest(order)
            assert query(database, "SELECT station_id, latitude, origin FROM stations") == [("72403", 38.0, "sounding")]


def test_an_interrupted_list_is_not_half_learned(db_url, monkeypatch):
    restore = store.store_reanalysed

    def interrupted(*args):
        restore(*args)
        raise KeyboardInterrupt

    with opened(db_url) as (database, pipeline):
        pipeline.ingest([ascent("KOUN")])
        before = snapshot(database)
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(store, "store_reanalysed", interrupted)
            pipeline.update_catalogue([IEM], "iem")
        assert_same(snapshot(database), before)
        assert (pipeline.catalogue.resolve("KOUN"), refreshed_at(database, "iem")) == ("KOUN", None)
        assert pipeline.update_catalogue([IEM], "iem") == 1


def test_lists_add_up_and_other_processes_see_them(sqlite_url):
    with opened(sqlite_url) as (database, pipeline), opened(sqlite_url) as (_, other):
        assert other.catalogue.get("KOUN") is None
        pipeline.update_catalogue([IEM], "iem")
        pipeline.update_catalogue([IGRA], "igra")
        pipeline.update_catalogue([Station("72403", "igra", latitude=float("nan"))], "igra")
        assert other.catalogue.get("KOUN").name == IGRA.name
        assert abs(refreshed_at(database, "igra") - datetime.now(UTC)) < timedelta(minutes=10)
        norman, sterling = read_view(database, "stations").itertuples()
    assert (norman.latitude, norman.aliases, sterling.station_id) == (35.18, "KOUN,USM00072357", "72403")
