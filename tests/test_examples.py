"""The examples in the docstrings of the public names run, and print what they show."""

import doctest
import inspect

import pandas as pd
import pytest

from sondecast import db, ingest, models
from sondecast.service.demo import SOUNDINGS
from support.cli import sondecast


def exported(module):
    """Yield the full name and the object of each function and class that a public module exports."""
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from exported(value)
        elif callable(value):
            yield f"{module.__name__}.{name}", value


EXPORTED = dict(pair for module in (models, ingest, db) for pair in exported(module))


def examples(name):
    """Return the doctests of an exported name and of its methods. They see the names of the defining module."""
    return [test for test in doctest.DocTestFinder().find(EXPORTED[name], name) if test.examples]


def store_a_demo_sounding():
    """Make the `sondecast.db` that the database examples read, from the demo's first sounding at Kodiak."""
    rows = pd.read_csv(SOUNDINGS, dtype=str)
    rows = rows[rows["station"].str.endswith("70350")]
    rows[rows["time"] == rows["time"].min()].to_csv("kodiak.csv", index=False)
    assert sondecast("ingest", "kodiak.csv", "--db", "sondecast.db").code == 0


@pytest.mark.parametrize("name", [name for name in EXPORTED if examples(name)])
def test_the_examples_print_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if name in ("sondecast.db.connect", "sondecast.db.Reader"):
        store_a_demo_sounding()
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    for test in examples(name):
        runner.run(test, out=report.append)
    assert not runner.failures, "".join(report)


def test_every_exported_name_has_an_example():
    assert [name for name, value in EXPORTED.items() if ">>>" not in (value.__doc__ or "")] == []
