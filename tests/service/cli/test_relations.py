import json

import pytest

from support.cli import sondecast


def test_filters_combine():
    rows = sondecast(
        "relations", "--quantity", "sigma_w", "--regime", "stable,neutral", "--source", "Stull", "--format", "csv"
    )
    assert rows.table()["regime"].value_counts().to_dict() == {"stable": 7, "neutral": 4}


def test_json_has_the_whole_catalogue_with_null_for_what_a_source_lacks():
    rows = {row["id"]: row for row in json.loads(sondecast("relations", "--format", "json").out)}
    assert len(rows) == 106 + 6 + 12
    assert rows["stull1990.sigma_w.unstable.5"]["typical_high"] == 2.5
    assert rows["hicks1985.sigma_w.unstable.8"]["typical_high"] is None


def test_the_start_of_an_id_lists_its_section_within_the_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    out = sondecast("relations", "stull1990.sigma_t.unstable").out
    assert out.count("stull1990.") == 6
    assert max(map(len, out.splitlines())) <= 80


def test_one_id_shows_its_details():
    out = sondecast("relations", "stull1990.sigma_u.neutral.3").out
    for fact in ("(2.4 ± 0.5)", "0 ≤ z ≤ 0.35 h", "Brost", "5/2", "u_star_m_s", "0.5 to 2"):
        assert fact in out


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["stull1990.tke.stabel.1"], 2, "Did you mean stull1990.tke.stable.1?"),
        (["--quantity", "sigmaw"], 2, "Did you mean sigma_w?"),
        (["--source", "hicks1985", "--regime", "stable"], 1, "no relation fits"),
    ],
)
def test_a_mistake_gets_one_line(arguments, code, message):
    result = sondecast("relations", *arguments)
    assert (result.code, result.out, result.err.count("\n")) == (code, "", 1)
    assert message in result.err
