"""The examples in the docstrings of the public names run, and print what they show."""

import doctest
import inspect

import pytest

from sondecast import db, ingest, models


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


@pytest.mark.parametrize("name", [name for name in EXPORTED if examples(name)])
def test_the_examples_print_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    for test in examples(name):
        runner.run(test, out=report.append)
    assert not runner.failures, "".join(report)


def test_every_exported_name_has_an_example():
    assert [name for name, value in EXPORTED.items() if ">>>" not in (value.__doc__ or "")] == []
