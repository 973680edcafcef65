import json

import pytest

from tests.support.cli import sondecast
from tests.support.pireps import iem, report
from tests.support.stored import STERLING, ascent, execute, opened, together

DAYS = [f"2016-01-{day:02}" for day in range(1, 11)]


def store(url, *ascents):
    with opened(url) as (_, pipeline):
        pipeline.ingest(together(*ascents))


def verified(url, path, *options):
    result = sondecast("verify", path, "--db", url, "--format", "json", *options)
    assert result.code == 0, result.err
    found = json.loads(result.out)
    return found["counts"], {row["diagnostic"]: row for row in found["scores"]}


def test_known_matches_give_known_scores(db_url, tmp_path):
    """The ascents are sheared at FL270, smooth at FL220, and end at FL360."""
    store(db_url, *(ascent(time=f"{day}T12", **STERLING) for day in DAYS))
    daily = [
        *[{"tb": "MOD", "level": "270"}] * 3,
        {"tb": "SEV", "level": "220"},
        {"tb": "NEG", "level": "270"},
        *[{"tb": "NEG", "level": "220"}] * 4,
        *({"tb": "NEG", "level": level} for level in ("100", "350", "410")),
        {"tb": "LGT-MOD", "level": "270"},
        {"tb": "MOD", "level": "270", "lat": 41},
    ]
    path = iem(tmp_path / "a", *(report(time=f"{d}T12:{n:02}", **one) for d in DAYS for n, one in enumerate(daily)))
    counts, scores = verified(db_url, path)
    expected = {"too_low": 10, "light": 10, "no_sounding": 10, "no_data": 20, "matched": 90, "days": 10}
    assert {name: counts[name] for name in expected} == expected
    for name in ("cat_forecast", "cat_probability_pct", "cat_intensity_rank", "shear_kt_per_1000ft", "bulk_richardson"):
        row = scores[name]
        assert [row[key] for key in ("hits", "misses", "false_alarms", "correct_nulls")] == [30, 10, 10, 40]
        assert [row[key] for key in ("pod_yes", "pod_no", "tss", "roc_area")] == pytest.approx([0.75, 0.8, 0.55, 0.775])
    assert scores["edr"]["roc_area"] == pytest.approx(0.775)
    assert next(iter(scores)) == "edr"
    assert "ellrod_ti1_per_s2" not in scores
    assert "0.55 (0.55 to 0.55)" in sondecast("verify", path, "--db", db_url).out


def test_few_matches_are_counted_and_not_scored(sqlite_url, tmp_path):
    store(sqlite_url, ascent(**STERLING))
    result = sondecast("verify", iem(tmp_path / "a", report(level="270")), "--db", sqlite_url, "--format", "csv")
    assert 'No score: too few "yes" matches: 1 of the 30' in result.err
    assert result.table().loc[0, "hits"] == 1
    assert result.table().loc[:, "pod_yes":"roc_area_high"].isna().all(axis=None)


def test_an_observation_outranks_a_model_and_air_without_shear_is_a_no(sqlite_url, tmp_path):
    model = ascent(source="gfs", model="gfs", run_time="2016-01-01T00", **STERLING)
    store(sqlite_url, model, ascent(wind=0, **STERLING))
    counts, scores = verified(sqlite_url, iem(tmp_path / "a", report(level="270")))
    assert (counts["matched"], counts["matched_model"], scores["bulk_richardson"]["misses"]) == (1, 0, 1)


def test_the_options_decide_what_matches(sqlite_url, tmp_path):
    store(sqlite_url, ascent(levels=12, **STERLING))
    path = iem(tmp_path / "a", report(level="190", time="2016-01-01T15", lat=40))
    wide = ["--lowest-flight-level", 190, "--time-h", 3, "--distance-km", 120]
    assert verified(sqlite_url, path, *wide)[0]["matched_coarse"] == 1
    for narrower in (wide[2:], wide[:4], [*wide, "--time-h", 2.9], [*wide, "--no-coarse"]):
        assert verified(sqlite_url, path, *narrower)[0]["matched"] == 0


def test_scores_that_mix_two_revisions_of_the_science_come_with_a_warning(sqlite_url, tmp_path):
    store(sqlite_url, *(ascent(time=f"{day}T12", **STERLING) for day in DAYS[:2]))
    path = iem(tmp_path / "a", *(report(time=f"{day}T12:00", level="270") for day in DAYS[:2]))
    assert "reprocess" not in sondecast("verify", path, "--db", sqlite_url).err
    with opened(sqlite_url) as (database, _):
        execute(database, "UPDATE sc_soundings SET analysis_version = '1-old' WHERE sounding_id = 1")
    assert "Run `sondecast reprocess`" in sondecast("verify", path, "--db", sqlite_url).err
