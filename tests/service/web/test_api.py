"""The JSON API, on both databases. Each test walks many requests, since making the application is its main cost."""

import hashlib
import json
import signal
from functools import cache
from pathlib import Path
from urllib.parse import quote

import httpx
import pytest
import schemathesis
import sqlalchemy as sa
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import response_schema_conformance, status_code_conformance

from sondecast.db import Database, DatabaseError, paging, views
from sondecast.db.database import open_read_only
from sondecast.db.queries import read_view
from sondecast.models.similarity import profiles
from sondecast.models.stations import Station
from sondecast.service.tables import records
from support.api import client_of, pages, rows
from support.cli import sondecast
from support.process import started, wait_for
from support.replay import IEM_LIST
from support.stored import NOON, STERLING, ascent, execute, opened, query, together
from support.stress import SCALE, mostly_on

ODD_IDS = ["../x", "a/b", "<script>", "x' OR '1'='1", "50%+é?#"]
VIEWS = {
    "soundings": "soundings",
    "layers": "layers",
    "boundary-layer": "boundary_layer",
    "profiles": "turbulence_profiles",
    "low-level-profiles": "low_level_profiles",
    "outlook": "outlook",
    "guidance": "latest_guidance",
}
REFUSED = {
    "guidance?station=99999": (404, "no station '99999'"),
    "stations/nowhere": (404, "no station 'nowhere'"),
    "history?station=nowhere": (404, "no station"),
    "guidance?station=KIAD&station=nowhere": (404, "no station 'nowhere'"),
    "briefing?station=KOUN": (404, "no soundings are stored for 'KOUN'"),
    "layers?cycle=2001-01-01T00Z": (404, "no data at 2001-01-01T00:00:00Z"),
    "briefing.geojson?station=a/b&cycle=2016010100": (404, "no data for 'a/b'"),
    "guidence": (404, "no such route"),
    "guidance?staton=KIAD": (422, "no parameter 'staton': choose from after, aircraft, base, cause"),
    "stations/KIAD?limit=1": (422, "takes no parameters"),
    "guidance?top=100&top=200": (422, "top: give it only once"),
    "guidance?cycle=2016-02-30T12Z": (422, "not a time"),
    "guidance?cycle=2016-01-01T13Z": (422, "00, 06, 12 and 18"),
    "guidance?cycle=0001-01-01T00Z": (422, "the year"),
    "soundings?end=9999-12-31T23:59-12:00": (422, "not a time"),
    "soundings?start=2016-01-02&end=2016-01-01": (422, "start is after end"),
    "soundings?start=2016-01-01&cycle=2016010112": (422, "either"),
    "soundings?start=2016-01-01&station=KIAD&station=a/b": (422, "one station or none"),
    "guidance?base=400&top=300": (422, "no level lies"),
    f"guidance?top={10**30}": (422, "top: "),
    "layers?limit=5001": (422, "limit: "),
    "layers?limit=0": (422, "limit: "),
    "layers?after=x": (422, "Follow `next`"),
    "layers?station=a%00b": (422, "NUL"),
    "stations/a%00b": (422, "NUL"),
    "stations?after=%00": (422, "NUL"),
    "outlook/profiles?hours_ahead=13": (422, "hours_ahead: "),
    "route?point=KIAD": (422, "point: "),
    "route?point=KIAD&point=nowhere": (404, "no station 'nowhere'"),
    "route?point=KIAD&point=KOUN": (422, "no position is known"),
    "route?point=KIAD&point=95/10": (422, "not a position"),
    "route?point=KIAD&point=0/0&within_nm=nan": (422, "within_nm: "),
    "route?point=KIAD&point=0/0&cycle=2001010100": (404, "no data"),
    "history": (422, "station: "),
}


@pytest.fixture
def database(db_url):
    """Sterling at two cycles, with model runs beside and after them, and stations with odd ids and no position."""
    with opened(db_url) as (database, pipeline):
        listed = [
            Station("72403", "iem", "Sterling", aliases=("KIAD",)),
            Station("72357", "iem", "Norman", aliases=("KOUN",)),
        ]
        pipeline.update_catalogue(listed, "iem")
        runs = [
            ascent(time=time, model="gfs", run_time=run, **STERLING)
            for time in ("2016-01-01T12", "2016-01-01T18")
            for run in ("2016-01-01T00", "2016-01-01T06")
        ]
        odd = [ascent(name, levels=12) for name in ODD_IDS]
        pipeline.ingest(together(ascent(**STERLING), ascent(time="2016-01-01T00", wind=0.1, **STERLING), *runs, *odd))
    with open_read_only(db_url) as database:
        yield database


def test_pages_put_together_are_the_views(database, monkeypatch):
    monkeypatch.setattr(paging, "_WINDOW", 2)
    monkeypatch.setattr(paging, "_MOST_WINDOWS", 2)
    client = client_of(database)
    for path, view in VIEWS.items():
        whole = read_view(database, view)
        time = "sounding_time" if view == "outlook" else "valid_time"
        expected = records(whole.sort_values(time, kind="stable"))
        limit = len(expected) // 4 + 1
        found = list(pages(client, path, start="2016-01-01", limit=limit))
        assert len(found) > 2
        assert max(len(page["items"]) for page in found) <= limit
        assert [{name: row[name] for name in views.COLUMNS[view]} for p in found for row in p["items"]] == expected

    assert [row["station_id"] for row in rows(client, "stations", limit=3)] == sorted([*ODD_IDS, "72403", "72357"])
    assert [row["station_id"] for row in rows(client, "briefing", limit=4)] == sorted([*ODD_IDS, "72403"])
    assert [tuple(row.values()) for row in rows(client, "cycles", limit=2)] == [
        ("2016-01-01T18:00:00Z", 1, 0, 2),
        ("2016-01-01T12:00:00Z", 6, 6, 2),
        ("2016-01-01T00:00:00Z", 1, 1, 0),
    ]
    assert "cycle=2016-01-01T12:00:00Z" in client.get("/api/v1/layers?limit=1").json()["next"]

    hour = read_view(database, "outlook").query("hours_ahead == 6")
    expected = records(profiles.from_outlook(hour, read_view(database, "boundary_layer")))
    assert {row["valid_time"] for row in expected} == {"2016-01-01T06:00:00Z", "2016-01-01T18:00:00Z"}
    assert rows(client, "outlook/profiles", hours_ahead=6, station="KIAD", end="2017-01-01", limit=1) == expected

    # The wind's jump is near FL270 and tenfold weaker at 00 UTC; the ascents end below FL370.
    history = rows(client, "history", station="iad", base=250, top=300, limit=2)
    assert [(row["valid_time"][11:13], row["run_time"], row["rough_levels"] > 0) for row in history] == [
        ("00", None, False),
        ("12", None, True),
        ("18", "2016-01-01T06:00:00Z", True),
    ]
    sql = "SELECT MAX(cat_intensity_rank), MAX(edr) FROM latest_guidance WHERE station_id = '72403'"
    sql += " AND flight_level BETWEEN 250 AND 300 GROUP BY valid_time ORDER BY valid_time"
    assert [(row["max_cat_intensity_rank"], row["max_edr"]) for row in history] == query(database, sql)
    above = rows(client, "history", station="72403", base=400, top=450)[0]
    assert (above["max_cat_intensity"], above["smooth_levels"], above["no_data_levels"]) == (None, 0, 6)


@mostly_on("sqlite")
def test_any_name_finds_its_station_and_any_mistake_is_told_in_a_line(database):
    client = client_of(database)
    for alias in ("72403", "KIAD", "kiad", "IAD", "USM00072403"):
        assert client.get(f"/api/v1/stations/{alias}").json()["name"] == "Sterling"
    for name in ODD_IDS:
        assert client.get(f"/api/v1/stations/{quote(name, safe='')}").json()["station_id"] == name
        assert {row["station_id"] for row in rows(client, "guidance", station=name, limit=40)} == {name}
    assert rows(client, "outlook/profiles", hours_ahead=1, station="a/b") == []

    # Due south for ten degrees, or 600 nm, of which Sterling reaches the first 150.
    near, far = rows(client, "route", point=["KIAD", "28.98/-77.49"], base=270, top=270)
    assert (near["station_id"], near["verdict"], near["end_nm"]) == ("72403", "rough", pytest.approx(150, abs=5))
    assert (far["station_id"], far["verdict"], far["end_nm"]) == (None, "no data", pytest.approx(600, abs=1))

    reply = client.get("/api/v1/briefing.geojson", params={"station": ["KIAD", "<script>"]})
    assert [feature["geometry"] for feature in reply.json()["features"]] == [
        {"type": "Point", "coordinates": [-77.49, 38.98]},
        None,
    ]
    safe = {"content-type": "application/geo+json", "x-content-type-options": "nosniff", "content-encoding": "gzip"}
    assert reply.headers.items() >= safe.items()
    assert "default-src 'none'" in reply.headers["content-security-policy"]
    for path in ("guidance", "briefing", "briefing.geojson", "history"):
        assert "not an official forecast" in client.get(f"/api/v1/{path}?station=KIAD").json()["notice"]

    for path, (status, words) in REFUSED.items():
        reply = client.get(f"/api/v1/{path}")
        assert (reply.status_code, words in reply.json()["detail"]) == (status, True), (path, reply.text)
    for method in ("POST", "PUT", "PATCH", "DELETE"):
        reply = client.request(method, "/api/v1/stations")
        assert (reply.status_code, reply.headers["allow"]) == (405, "GET, HEAD")
    assert client.head("/api/v1/cycles").status_code == 200

    with pytest.raises(DatabaseError, match=r"read-?only"):
        execute(database, "DELETE FROM sc_soundings")


def test_an_airport_gives_the_nearest_sounding_and_the_filters_follow_the_aircraft(database):
    client = client_of(database)
    for path in ("guidance", "briefing", "briefing.geojson", "history", "soundings"):
        (nearest,) = client.get(f"/api/v1/{path}?station=KDCA").json()["nearest"]
        # Washington National is 0.13° south and 0.45° east of Sterling.
        assert (nearest["station_id"], nearest["distance_nm"]) == ("72403", pytest.approx(22.4, abs=1))
    assert client.get("/api/v1/guidance?station=KIAD").json()["nearest"] == []
    for aircraft, moderate in (("light", 0.16), ("heavy", 0.24)):
        every = rows(client, "guidance", station="KIAD", aircraft=aircraft)
        rough = rows(client, "guidance", station="KIAD", aircraft=aircraft, min_class="moderate")
        assert rough
        assert rough == [row for row in every if (row["edr"] or 0) >= moderate]
        assert {row["headline"][:3] for row in rough} <= {"MOD", "SEV", "EXT"}


@cache
def request_strategies(openapi):
    """Valid and invalid requests for each path. Building them is slow, so both databases share them."""
    schema = schemathesis.openapi.from_dict(json.loads(openapi)).include(path_regex="^/api/")
    return {
        operation.path: st.one_of([operation.as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode])
        for operation in (result.ok() for result in schema.get_all_operations())
    }


@mostly_on("postgres")
def test_requests_made_from_the_schema_find_no_server_error_and_replies_fit_it(database):
    client = client_of(database)
    strategies = request_strategies(client.get("/openapi.json").text)
    # Made-up values nearly always end in a 404 or 422, so every other request names what is stored.
    stored = {"station": "KIAD", "cycle": NOON.isoformat(), "point": ["KIAD", "40/-80"]}
    answered = set()
    for strategy in strategies.values():

        @settings(max_examples=2 * SCALE, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
        @given(strategy)
        def check(case):
            names = {parameter.name for parameter in case.operation.query}
            made_up = case.query or {}
            numbers = {name: made_up[name] for name in ("limit", "top", "hours_ahead") if name in made_up}
            real = {name: value for name, value in stored.items() if name in names} | numbers
            if case.path.endswith("/hourly"):
                real |= {"start": NOON.isoformat(), "end": NOON.isoformat()}
            for path, parameters in ((case.formatted_path, made_up), (case.path.format(station="KIAD"), real)):
                reply = client.get(path, params=parameters)
                case.validate_response(
                    reply, checks=[not_a_server_error, status_code_conformance, response_schema_conformance]
                )
                if reply.status_code == 200:
                    answered.add(case.path)

        check()
    assert answered == strategies.keys()


@pytest.mark.parametrize("db_url", ["sqlite"], indirect=True)
def test_no_request_scans_a_table_that_grows(database):
    client, statements = client_of(database), []
    sa.event.listen(database._engine, "before_cursor_execute", lambda *seen: statements.append(seen[2:4]))
    for path in VIEWS:
        for when in ({"cycle": "2016010112"}, {"start": "2000-01-01"}, {"end": "2030-01-01", "station": "KIAD"}):
            client.get(client.get(f"/api/v1/{path}", params={"limit": 1, **when}).json()["next"])
    rows(client, "history", station="KIAD", limit=1)
    rows(client, "briefing", limit=4)
    with database.reading() as connection:
        steps = {
            step[3]
            for sql, values in list(statements)
            if sql.lstrip().startswith("SELECT")
            for step in connection.exec_driver_sql(f"EXPLAIN QUERY PLAN {sql}", values)
        }
    assert any(step.startswith("SEARCH r ") for step in steps)
    scanned = {step.split()[1] for step in steps if step.startswith("SCAN")}
    # A co-routine is no table: it yields the rows of a union, whose own steps are checked here too.
    unions = {step.split()[1] for step in steps if step.startswith("CO-ROUTINE")}
    assert scanned - unions <= {"sc_entries", "sc_origins"}


def test_without_a_schedule_nothing_is_fetched_made_or_changed(replay):
    def files():
        return {path: hashlib.sha256(path.read_bytes()).digest() for path in Path().rglob("*.db*") if path.is_file()}

    missing = sondecast("serve", "--no-schedule", "--db", "none/none.db")
    assert (missing.code, list(Path().iterdir())) == (1, [])
    with opened("kept.db") as (_, pipeline):
        pipeline.ingest([ascent()])
    Path("kept.db").chmod(0o444)
    before = files()
    with started("serve", "--no-schedule", "--db", "kept.db") as process:
        url = wait_for(lambda: [word for word in process.log().split() if word.startswith("http://127.0.0.1:")])[0]
        assert httpx.get(f"{url}/api/v1/soundings").json()["items"][0]["station_id"] == "72403"
        assert httpx.head(f"{url}/api/v1/soundings").status_code == 200
        process.send_signal(signal.SIGTERM)
        assert process.wait(20) == 0
    assert (files(), Path("products").exists(), replay.requests(IEM_LIST)) == (before, False, [])


def test_a_reader_sees_what_is_stored_later_and_leaves_no_files():
    Database.open("live.db").close()
    with open_read_only("live.db") as database:
        assert query(database, "SELECT COUNT(*) FROM soundings") == [(0,)]
        with opened("live.db") as (_, pipeline):
            pipeline.ingest([ascent()])
            assert query(database, "SELECT COUNT(*) FROM soundings") == [(1,)]
    assert not list(Path().glob("live.db-[ws]*"))
