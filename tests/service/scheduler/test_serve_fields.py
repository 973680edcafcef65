"""The real `serve` process takes a model run from the replay server to fields, products and a route."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from sondecast.db import Database
from sondecast.db.grids import fields
from sondecast.db.queries import read_view
from sondecast.service.pipeline.schedule import latest_cycle_due
from sondecast.service.settings import load
from support import model_runs
from support.cli import sondecast
from support.model_runs import downloads, offer
from support.process import serving, wait_for
from support.replay import Reply

pytest.importorskip("eccodes")

LEADS_H = (6, 9, 12)
SETTINGS = """
[run]
sources = ["gfs"]
[grids]
map_levels = [340]
[sources.gfs]
region = {{ south = 35, north = 45, west = -110, east = -70 }}
grid_leads_h = [6, 9, 12]
due_after_min = {due_after_min}
poll_min = 0.005
retries = 1
"""


def products(folder):
    files = (path for path in Path(folder, "maps").rglob("*") if path.suffix in (".png", ".geojson"))
    return {path.relative_to(folder): path.read_bytes() for path in files if not path.name.startswith(".")}


def route(db, run):
    depart = (run + timedelta(hours=7)).isoformat()
    return sondecast("route", "KDEN", "KJFK", "--depart", depart, "--format", "csv", "--db", db)


def test_a_late_lead_a_stale_index_a_503_and_a_kill_change_nothing(replay):
    now = datetime.now(UTC)
    # The run fell due an hour ago, whatever the time of day, so that it is still polled.
    Path("sondecast.toml").write_text(SETTINGS.format(due_after_min=(now.hour % 12 + 11) * 60 + now.minute))
    run = latest_cycle_due(load(), "gfs", now)
    for lead_h in LEADS_H:
        offer(replay, "gfs", run, lead_h)
    assert sondecast("run", "--db", "calm.db", "--out", "calm").code == 0

    replay.log.clear()
    offer(replay, "gfs", run, 6, before=[Reply(status=503)], indexes_before=[model_runs.stale_index("gfs", run, 6)])
    offer(replay, "gfs", run, 9, before=[Reply(fault="stall")])
    replay.on(model_runs.path("gfs", run, 12) + ".idx", Reply(status=404))
    with Database.open("rough.db") as database:
        with serving("rough.db", out="rough", port=0):  # It is killed while it waits for hour 9.
            wait_for(lambda: downloads(replay, "gfs", run, 9))
        assert list(fields(database)["lead_h"]) == [6]
        before_kill = downloads(replay, "gfs", run, 6)

        with serving("rough.db", out="rough", port=0) as process:
            wait_for(lambda: "serving" in process.log())
            wait_for(lambda: "partial" in set(read_view(database, "runs")["status"]))
            offer(replay, "gfs", run, 12)
            wait_for(lambda: "complete" in set(read_view(database, "runs")["status"]))
            wait_for(lambda: products("rough") == products("calm"))
        assert downloads(replay, "gfs", run, 6) == before_kill
        with Database.open("calm.db") as calm:
            files = [[Path(path).read_bytes() for path in fields(each)["path"]] for each in (database, calm)]
    assert len(files[0]) == len(LEADS_H)
    assert files[0] == files[1]
    assert products("calm")
    briefing = route("rough.db", run)
    assert (briefing.code, briefing.out) == (0, route("calm.db", run).out)
    assert sondecast("status", "--db", "rough.db").code == 0
