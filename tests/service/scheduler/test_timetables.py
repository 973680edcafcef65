"""When the scheduler asks each provider, and how often, on a simulated clock and over real HTTP."""

from datetime import datetime, timedelta

import pytest

from sondecast.db import Database
from sondecast.db.queries import read_view
from sondecast.service.monitoring import status
from sondecast.service.pipeline import schedule
from sondecast.service.pipeline.fetch import CycleFetcher
from sondecast.service.scheduler.jobs import Jobs
from sondecast.service.settings import load
from support import model_runs
from support.made_up import iem_list, iem_reply, igra_list, igra_zip, wyoming_reply
from support.replay import IEM_LIST, IEM_SOUNDINGS, IGRA_LIST, WYOMING, Reply
from support.text_reports import BUFKIT


def at(text):
    """A time in March 2020, whose Mondays are the 2nd and the 9th."""
    return datetime.fromisoformat(f"2020-03-{text}Z")


class Service:
    """A scheduler that is restarted before every try, and whose clock jumps from one try to the next."""

    def __init__(self, replay, database, source, hours, stations, days, chosen):
        self.replay, self.database, self.source = replay, database, source
        self.settings = load(
            run={"sources": [source], "stations": stations, "catalogue_max_age_days": 365},
            schedule={"hours": hours, "special_hours": [], "catch_up_days": days},
            sources={source: {"retries": 0, **chosen}},
        )

    def run(self, now, end):
        """Return each request with its simulated time."""
        seen = []
        while (now := schedule.next_run(self.database, self.settings, self.source, now)) < end:
            self.replay.log.clear()
            Jobs(CycleFetcher(self.database, self.settings, lambda now=now: now)).all[self.source]()
            seen += [(now, request) for request in self.replay.log]
            now += timedelta(seconds=20)
        return seen

    def statuses(self, cycle):
        runs = read_view(self.database, "runs")
        return list(runs["status"][runs["cycle"] == cycle])


@pytest.fixture
def service(replay, sqlite_url, monkeypatch):
    monkeypatch.setattr("sondecast.service.scheduler.jobs.publish_reports", lambda *arguments: [])
    replay.on(IEM_LIST, iem_list())
    replay.on(IGRA_LIST, igra_list())
    with Database.open(sqlite_url) as database:

        def build(source, hours, stations=(), days=0, **chosen):
            return Service(replay, database, source, hours, stations, days, chosen)

        yield build


def minutes(seen, cycle, part):
    """The minutes after the cycle at which a request had this text in its path or query."""
    return [(time - cycle) // timedelta(minutes=1) for time, one in seen if part in f"{one.path} {one.query}"]


def test_iem_is_asked_once_when_it_loads_and_once_after_its_monday_backfill(service, replay):
    cycle = at("06 12:00")
    replay.on(IEM_SOUNDINGS, b"")
    replay.on(IEM_SOUNDINGS, iem_reply(cycle, "KAAA"), iem_reply(cycle, "KAAA", "KBBB"), ts="202003061200")
    iem = service("iem", [12])
    seen = iem.run(cycle, at("07 12:00")) + iem.run(at("09 14:00"), at("09 16:00"))
    seen += iem.run(at("16 15:00"), at("16 15:01"))
    assert [time for time, one in seen if one.query.get("ts") == "202003061200"] == [at("06 13:20"), at("09 15:00")]
    assert sorted(read_view(iem.database, "soundings")["station_id"]) == ["72901", "72902"]


def test_a_cycle_too_new_for_igra_on_the_first_monday_is_asked_for_on_the_second():
    assert load().sources["iem"].timetable(at("01 12:00")).revisits == [at("02 15:00"), at("09 15:00")]


@pytest.mark.parametrize(
    ("chosen", "expected"),
    [({}, [80, 110, 170, 290, 440]), ({"poll_min": 120}, [80, 200, 320, 440]), ({"cutoff_min": 60}, [80, 110, 140])],
)
def test_a_late_iem_load_is_polled_ever_less_often_or_as_the_operator_says(service, replay, chosen, expected):
    cycle = at("06 12:00")
    replay.on(IEM_SOUNDINGS, b"")
    assert minutes(service("iem", [12], **chosen).run(cycle, at("07 00:00")), cycle, "202003061200") == expected


def test_bufkit_asks_for_each_model_at_its_own_time_and_never_again_for_one_that_has_arrived(service, replay):
    cycle, folder = at("01 06:00"), "/bufkit/2020/03/01/bufkit/06"
    replay.on(f"{folder}/rap/rap_kxyz.buf", BUFKIT.encode())
    replay.on(f"{folder}/hrrr/hrrr_kxyz.buf", Reply(status=404), BUFKIT.encode())
    replay.on(f"{folder}/gfs/gfs3_kxyz.buf", BUFKIT.encode())
    bufkit = service("bufkit", [6], ["KXYZ"])
    seen = bufkit.run(cycle + timedelta(minutes=100), at("02 00:00"))
    asked = {model: minutes(seen, cycle, f"{folder}/{model}/") for model in ("rap", "hrrr", "gfs", "nam")}
    # A missing file is looked for under both of the site's names.
    assert asked == {"rap": [105], "hrrr": [135, 135, 165], "gfs": [300], "nam": []}
    assert bufkit.statuses(cycle)[-1] == "complete"


def test_a_retired_model_that_the_operator_names_does_not_repeat_the_other_downloads(service, replay):
    cycle, folder = at("01 06:00"), "/bufkit/2020/03/01/bufkit/06"
    replay.on(f"{folder}/rap/rap_kxyz.buf", BUFKIT.encode())
    bufkit = service("bufkit", [6], ["KXYZ"], models=["rap", "nam"], due_after_min=360, cutoff_min=60)
    seen = bufkit.run(cycle, at("02 00:00"))
    assert minutes(seen, cycle, f"{folder}/rap/") == [360]
    assert minutes(seen, cycle, f"{folder}/nam/namm_kxyz") == [360, 390, 420]
    assert bufkit.statuses(cycle) == ["partial"] * 3


def test_wyoming_is_asked_again_only_for_the_station_that_is_missing(service, replay):
    cycle = at("06 12:00")
    replay.on(WYOMING, wyoming_reply(cycle), id="72901")
    seen = service("wyoming", [12], ["72901", "72902"]).run(cycle, at("07 00:00"))
    seen = [(time, one) for time, one in seen if time > cycle]
    assert minutes(seen, cycle, "72901") == [180]
    assert set(minutes(seen, cycle, "72902")) == {180, 360, 540}


@pytest.mark.parametrize(
    ("stations", "chosen", "expected"),
    [
        (["72901"], {}, [[215], [255]]),
        ([], {"region": {"south": 20, "north": 60, "west": 150, "east": -140}}, [[215], [255]]),
    ],
)
def test_each_gfs_lead_is_fetched_once_when_it_is_due(service, replay, stations, chosen, expected):
    pytest.importorskip("eccodes")
    run, leads_h = datetime.fromisoformat("2026-01-25T12Z"), [0, 120]
    for lead_h in (*leads_h, 119):
        model_runs.offer(replay, "gfs", run, lead_h)
    gfs = service("gfs", [12], stations, leads_h=leads_h, grid_leads_h=leads_h, **chosen)
    seen = gfs.run(run + timedelta(minutes=200), run + timedelta(hours=7))
    assert [minutes(seen, run, model_runs.path("gfs", run, lead_h) + ".idx") for lead_h in leads_h] == expected
    assert gfs.statuses(run)[-1] == "complete"


@pytest.mark.parametrize(
    ("source", "chosen", "due"),
    [
        ("gfs", {}, "06 15:45"),
        ("gfs", {"leads_h": [384]}, "06 17:40"),
        ("gfs", {"due_after_min": 400}, "06 18:40"),
        ("bufkit", {"models": ["hrrr", "rap"]}, "06 14:15"),
        ("igra", {}, "08 12:00"),
    ],
)
def test_freshness_follows_the_timetable(service, source, chosen, due):
    one = service(source, [12], ["72901"], **chosen)
    overdue = at(due) + timedelta(minutes=one.settings.monitoring.grace_min)
    with one.database.reading() as connection:
        owed = [status.freshness(connection, one.settings, overdue - timedelta(minutes=m))[0].due for m in (1, 0)]
    assert owed == [at("05 12:00"), at("06 12:00")]


def test_igra_makes_one_conditional_pass_a_day_that_serves_every_open_cycle(service, replay):
    path = "/igra/data/data-y2d/USM00072901-data-beg2020.txt.zip"
    cycles = [at("01 12:00") + timedelta(hours=12 * step) for step in range(7)]
    first = Reply(igra_zip("72901", *cycles[:5]), headers={"ETag": '"a"'})
    second = Reply(igra_zip("72901", *cycles), headers={"Last-Modified": "Fri, 06 Mar 2020 02:00:00 GMT"})
    replay.on(path, first, Reply(status=304), Reply(status=304), second, Reply(status=304))
    igra = service("igra", [0, 12], ["72901"], days=1)
    seen = [(time, one) for time, one in igra.run(at("03 12:00"), at("08 00:00")) if "/data/" in one.path]
    assert [time for time, _ in seen] == [at(f"0{day} 12:00") for day in range(3, 8)]
    assert [one.headers.get("If-None-Match") for _, one in seen] == [None, '"a"', '"a"', '"a"', None]
    assert seen[-1][1].headers["If-Modified-Since"] == second.headers["Last-Modified"]
    assert sorted(read_view(igra.database, "soundings")["valid_time"]) == cycles
    assert [igra.statuses(cycle)[0] for cycle in cycles] == ["complete"] * 7
    assert igra.statuses(at("05 00:00")) == ["no_data"]


def test_a_failing_igra_station_costs_the_others_no_request(service, replay):
    path = "/igra/data/data-y2d/USM000{}-data-beg2020.txt.zip".format
    replay.on(path("72901"), igra_zip("72901", at("01 12:00")))
    replay.on(path("72902"), Reply(status=503))
    igra = service("igra", [0, 12], ["72901", "72902"], days=1)
    seen = igra.run(at("03 12:00"), at("05 01:00"))
    assert [time for time, one in seen if one.path == path("72901")] == [at(f"0{day} 12:00") for day in (3, 4)]
