"""The service's own scores on `/verification` and in `verify`, and pilot reports on the map."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from sondecast.db.pireps import store_reports
from sondecast.db.scores import score_days
from sondecast.models.skill import GUIDANCE_COLUMNS, score_day
from sondecast.service.settings import Settings
from sondecast.service.verification.summary import _verdict
from sondecast.service.web.app import serving
from support.cli import sondecast
from support.fields import store_run
from support.stored import STERLING, execute, opened

TODAY = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
NOONS = [TODAY - timedelta(days=back, hours=12) for back in range(10)]
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def scored(tmp_path_factory):
    """Ten days that are rough and smooth in turn. The guidance is right, and yesterday was rough."""
    folder = tmp_path_factory.mktemp("scored")
    url = f"sqlite:///{folder}/scored.db"
    grid = {"latitude": np.linspace(36, 42, 13), "longitude": np.linspace(-80, -74, 13)}
    with opened(url) as (database, _):
        reports = []
        for back in range(20):
            noon, rough = NOONS[back // 2] - timedelta(hours=6 * (back % 2)), back % 2 == 0
            run = (noon - timedelta(hours=6)).replace(tzinfo=None)
            store_run(
                database, folder, 0.3 if rough else 0.05, grid=grid, run=run, leads_h=[6], flight_levels=(260, 280)
            )
            reports += [(noon + timedelta(minutes=minute), 4 * rough) for minute in range(3)]
        execute(database, "UPDATE sc_forecasts SET stored_at = '2000-01-01 00:00:00'")
        rows = pd.DataFrame(reports, columns=["time", "intensity"]).assign(**STERLING, level_ft=27_000.0, text=MARKUP)
        store_reports(database, rows, "awc")
        score_days(database, TODAY)
        with serving(database, Settings(port=0)) as address:
            yield url, address


def test_perfect_guidance_is_reported_as_skill(scored):
    out = sondecast("verify", "--db", scored[0]).out
    assert out.startswith("The guidance has shown skill: its ROC area is 1.00 (1.00 to 1.00)")
    for expected in ("height alone 0.50", "30 / 30", "100 % of 30", "6 reports, 6 with guidance", "MOD 0.30 (+6 h)"):
        assert expected in out
    assert len(json.loads(sondecast("verify", "--db", scored[0], "--format", "json").out)["reports"]) == 6
    assert "give a FILE" in sondecast("verify", "--db", scored[0], "--time-h", 1).err


@pytest.mark.parametrize(
    ("days", "rough_edr", "rough_ft", "finding"),
    [
        (9, 0.3, 30_000, "too early"),
        (10, 0.05, 30_000, "has not shown skill"),
        (10, 0.3, 25_000, "not yet height alone"),
        (10, 0.3, 35_000, "not yet height alone"),
    ],
)
def test_skill_is_claimed_only_beyond_chance_and_height(days, rough_edr, rough_ft, finding):
    pair = [(4, rough_edr, rough_ft), (0, 0.05, 30_000)]
    rows = [(noon, *one) for noon in NOONS[:days] for one in 4 * pair]
    matches = pd.DataFrame(rows, columns=["valid_time", "intensity", "edr", "level_ft"])
    matches = matches.assign(**{name: np.nan for name in GUIDANCE_COLUMNS if name != "edr"})
    matches = matches.assign(kind="observed", newest=True, edr_class=pd.Categorical(["nil"] * len(rows)))
    assert finding in _verdict(score_day(matches, TODAY - timedelta(days=1)))


def test_without_reports_both_say_how_to_turn_them_on(sqlite_url, visit):
    with opened(sqlite_url) as (database, _), serving(database, Settings(port=0)) as address:
        shown = visit("/verification", url=address).inner_text("main")
    for text in (shown, sondecast("verify", "--db", sqlite_url).out):
        assert "is unknown" in text
        assert 'add "pireps"' in text


def test_reports_show_as_plain_text_on_the_page_and_the_map(scored, visit, width):
    page = visit("/verification", width, url=scored[1])
    assert "has shown skill" in page.inner_text("#verdict")
    assert MARKUP in page.inner_text("#yesterday")
    at = f"/?time={NOONS[0]:%Y-%m-%dT%HZ}&lat=39&lon=-77&zoom=6"
    page = visit(f"{at}&base=280&top=280", width, url=scored[1])
    assert page.locator("#reports tbody tr").all_inner_texts()[0].split()[:3] == ["MOD", "12:00Z", "FL270"]
    assert page.locator("#reports tbody tr").count() == 3
    page.click(".reported")
    assert MARKUP in page.inner_text(".leaflet-popup-content")
    page.goto(f"{at}&base=310&top=310")
    assert page.locator("#reports tbody tr, .reported").count() == 0
