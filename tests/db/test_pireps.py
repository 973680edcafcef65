"""Aircraft reports beside the guidance that came before them, and the scores that follow."""

from datetime import UTC, datetime, timedelta
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa

from sondecast.db import grids, retention
from sondecast.db.pireps import store_reports
from sondecast.db.queries import read_view
from sondecast.db.scores import score_days
from sondecast.models.selection import Selection
from sondecast.service.pipeline.reprocess import reprocess
from sondecast.service.settings import Settings
from support.fields import store_run
from support.stored import NOON, STERLING, ascent, execute, opened, together

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
GRID = {"latitude": np.linspace(30, 50, 81), "longitude": np.linspace(-90, -70, 81)}


def reports(*times, level_ft=27_000.0, intensity=4, **more):
    return pd.DataFrame({"time": times, **STERLING, "level_ft": level_ft, "intensity": intensity} | more)


def field(database, folder, edr, valid_time=NOON, lead_h=6):
    unknown = dict.fromkeys(["edr_shear", "edr_mountain_wave", "agreement_pct"], np.nan) if callable(edr) else {}
    run = (valid_time - lead_h * HOUR).replace(tzinfo=None)
    store_run(database, folder, edr, grid=GRID, run=run, leads_h=[lead_h], flight_levels=(260, 280), **unknown)


def issue_everything_at(database, time):
    text = f"{time:%Y-%m-%d %H:%M:%S}"
    execute(database, *(f"UPDATE {table} SET stored_at = '{text}'" for table in ("sc_inputs", "sc_forecasts")))


@pytest.fixture
def issued(db_url, tmp_path):
    """An ascent and a field for noon, both issued at 12:30."""
    with opened(db_url) as (database, pipeline):
        pipeline.ingest(together(ascent(**STERLING)))
        field(database, tmp_path, 0.3)
        issue_everything_at(database, NOON + HOUR / 2)
        yield database, pipeline


def test_only_a_report_after_the_issue_gets_the_guidance(issued):
    database, _ = issued
    times = [NOON + timedelta(minutes=minutes) for minutes in (29, 30, 31, 91, 181)]
    assert store_reports(database, reports(*times), "awc") == (5, 0, 2)
    rows = read_view(database, "aircraft_reports")
    assert rows["kind"].fillna("none").tolist() == ["none", "none", "grid", "observed", "observed", "none"]
    slabs = read_view(database, "cat_guidance").query("260 <= flight_level <= 280")
    assert rows["edr"][2:4].tolist() == pytest.approx([0.3, slabs["edr"].max()], abs=0.003)
    assert rows["bulk_richardson"][3] == slabs["bulk_richardson"].min()
    assert rows.loc[2, ["run_time", "lead_h", "issued_at"]].tolist() == [NOON - 6 * HOUR, 6, NOON + HOUR / 2]


@pytest.mark.parametrize("change", ["replaced", "reprocessed"])
def test_guidance_that_changed_after_a_report_is_never_scored_against_it(issued, tmp_path, change):
    database, pipeline = issued
    store_reports(database, reports(NOON + HOUR), "awc")
    before = read_view(database, "aircraft_reports")
    field(database, tmp_path, 0.5)
    if change == "replaced":
        assert pipeline.ingest(together(ascent(wind=2, **STERLING))).replaced == 1
    else:
        assert reprocess(database, Settings(), Selection(), everything=True).recomputed == 1
    assert store_reports(database, reports(NOON + HOUR, NOON + 1.1 * HOUR), "iem") == (1, 1, 0)
    pd.testing.assert_frame_equal(read_view(database, "aircraft_reports")[:2], before)


def test_a_report_far_away_or_where_there_is_no_data_has_no_guidance(issued):
    database, _ = issued
    rows = reports(*[NOON + HOUR] * 3, latitude=[38.98, 20, 40], level_ft=[45_000, 27_000, 10_000])
    assert store_reports(database, rows, "awc") == (3, 0, 0)


def test_a_correction_replaces_its_report_once_even_if_the_position_differs(issued):
    database, _ = issued
    first = reports(NOON + HOUR, fix="IAD", aircraft="B738")
    correction = first.assign(corrected=True, intensity=0, latitude=39.1)
    assert [store_reports(database, one, "awc").new for one in (first, correction, first, correction)] == [1, 1, 0, 0]
    assert read_view(database, "aircraft_reports")["intensity"].tolist() == [0, 0]


def test_scores_wait_for_the_days_end_follow_late_reports_and_outlive_the_guidance(issued):
    database, _ = issued
    store_reports(database, reports(NOON + HOUR), "awc")
    assert [score_days(database, now) for now in (NOON + 2 * HOUR, NOON + DAY, NOON + DAY)] == [0, 1, 0]
    store_reports(database, reports(NOON + 1.1 * HOUR), "iem")
    later = datetime.now(UTC) + 9 * DAY
    assert sum(retention.delete(database, "observed", retention.older_than("observed", later))) == 1
    assert grids.delete_fields(database, sa.true()) == 1
    assert score_days(database, NOON + DAY) == 1
    skill = read_view(database, "skill")
    assert set(skill["kind"]) == {"grid", "observed"}
    assert set(skill["no_score_reason"]) == {'too few "yes" matches: 2 of the 30 needed'}
    assert skill.filter(regex="roc_area|pod_|tss|_met_pct").isna().all(axis=None)


def test_thirty_days_of_known_skill_give_that_skill_back(sqlite_url, tmp_path):
    """The short lead has normal EDR, one deviation higher in rough air than in smooth. The long lead is noise."""
    random, days = np.random.default_rng(16), [NOON + day * DAY for day in range(30)]
    times = [day + timedelta(minutes=minute) for day in days for minute in range(80)]
    rough = np.arange(len(times)) % 2
    edr = random.normal(0.175 + 0.05 * rough, 0.05).clip(0, 0.4)
    place = {"longitude": 50 * edr - 90, "latitude": random.uniform(30, 50, len(times))}
    level_ft = random.uniform(26_000, 28_000, len(times))
    with opened(sqlite_url) as (database, _):
        for day in days:
            field(database, tmp_path, lambda at: (at.longitude + 90) / 50, day)
        for day in days[::3]:
            field(database, tmp_path, lambda at: (at.latitude - 30) / 50, day, lead_h=30)
        issue_everything_at(database, NOON - HOUR)
        store_reports(database, reports(*times, intensity=4 * rough, level_ft=level_ft, **place), "awc")
        assert score_days(database, NOON + 30 * DAY) == 30
        skill = read_view(database, "skill").query("band == 'high'")

    area, detected = NormalDist().cdf(1 / np.sqrt(2)), NormalDist().cdf(0.5)
    running = skill[(skill["day"] == skill["day"].max()) & (skill["period_days"] == 90)].set_index(
        ["lead", "diagnostic"]
    )
    known = {("newest", "edr"): area, ("0-6 h", "edr"): area, ("25-48 h", "edr"): 0.5, ("newest", "height"): 0.5}
    for key, expected in known.items():
        low, high = running.loc[key, ["roc_area_low", "roc_area_high"]]
        assert low < expected < high < low + 0.12, key
    headline = running.loc["newest", "edr"]
    assert (headline["reports"], headline["days"]) == (2400, 30)
    assert [headline["pod_yes"], headline["moderate_met_pct"] / 100] == pytest.approx([detected] * 2, abs=0.04)
    assert (headline["severe_reports"], np.isnan(headline["severe_met_pct"])) == (0, True)
    daily = skill.query("period_days == 1 and diagnostic == 'edr'")
    assert daily["roc_area"].to_numpy().mean() == pytest.approx(area, abs=0.03)
    assert daily["roc_area_low"].isna().all()


def test_a_sounding_is_issued_when_it_is_stored_whatever_its_valid_time(db_url):
    now = datetime.now(UTC).replace(microsecond=0)
    with opened(db_url) as (database, pipeline):
        pipeline.ingest(together(ascent(time=f"{now - HOUR:%Y-%m-%dT%H}", **STERLING)))
        store_reports(database, reports(now - HOUR / 60, now + HOUR / 6), "awc")
        before, after = read_view(database, "aircraft_reports")["issued_at"]
    assert pd.isna(before)
    assert now <= after <= datetime.now(UTC)
