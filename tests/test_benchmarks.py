"""The benchmarks reach into private modules, so a change there can break them unseen. Nothing is timed here."""

import importlib
from pathlib import Path

import pytest

from support.archive import history


@pytest.fixture
def benchmark(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return importlib.import_module


def test_each_copy_of_the_sample_adds_new_ascents_and_the_floor_inserts_all_their_rows(benchmark, monkeypatch):
    sample, stages = benchmark("sample"), benchmark("stages")
    inserted, insert = [], stages._insert
    monkeypatch.setattr(stages, "_insert", lambda database, rows: inserted.append(rows) or insert(database, rows))
    stages.storing(sample.repeated(Path(history("a.zip", 3)), 12), None)
    (rows,) = inserted
    assert len(rows["sc_soundings"]) == len(rows["sc_inputs"]) == 36
    assert all(rows.values())


def test_a_missed_aim_is_marked(benchmark, capsys):
    row = benchmark("run").row
    for aim in ({"least": 2}, {"least": 4}, {"most": 2}, {"most": 4}, {}):
        row("three times", 3, 1, "s", **aim)
    assert ["missed" in line for line in capsys.readouterr().out.splitlines()] == [False, True, True, False, False]
