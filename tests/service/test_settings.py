from pathlib import Path

import pytest

from sondecast.service.errors import UsageError
from sondecast.service.settings import load


def test_flags_outrank_variables_which_outrank_the_file(monkeypatch):
    Path("sondecast.toml").write_text('db = "file.db"\nout = "file"\n[science.grid]\ncoarse_m = 400\nmax_gap_m = 900')
    monkeypatch.setenv("SONDECAST_DB", "variable.db")
    monkeypatch.setenv("SONDECAST_OUT", "variable")
    monkeypatch.setenv("SONDECAST_SCIENCE__GRID__COARSE_M", "500")
    settings = load(db="flag.db", out=None)
    grid = settings.science.grid
    assert (settings.db, settings.out.name, grid.coarse_m, grid.max_gap_m) == ("flag.db", "variable", 500, 900)


@pytest.mark.parametrize("spelt", ["72357,KBOI", '["72357", "KBOI"]'])
def test_a_variable_can_hold_a_list(monkeypatch, spelt):
    monkeypatch.setenv("SONDECAST_RUN__STATIONS", spelt)
    assert load().run.stations == ["72357", "KBOI"]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("[science.grid]\ncorse_m = 1", "science.grid.corse_m"),
        ("[science.grid]\ncoarse_m = -1", "coarse_m"),
        ("[science.cat]\nintensity_edges_kt_per_1000ft = [3, 2, 1]", "six rising"),
        ("db = ", "sondecast.toml"),
    ],
)
def test_a_wrong_setting_is_named(text, named):
    Path("sondecast.toml").write_text(text)
    with pytest.raises(UsageError, match=named):
        load()


@pytest.mark.parametrize("name", ["SCIENCE__CAT__CALM_M_S", "QUALITY__WIND_SPIKE_M_S"])
def test_a_setting_that_changes_results_changes_the_analysis_version(monkeypatch, name):
    before = load().analysis_version
    monkeypatch.setenv(f"SONDECAST_{name}", "7")
    assert load().analysis_version != before
