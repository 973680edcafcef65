"""The size of repeated trials. `make test` runs a small seeded sample of each, and `make stress` a long run.

Mark such a test with `@pytest.mark.stress` and multiply its count by SCALE. Hypothesis tests need neither.
"""

import os

import pytest

SCALE = int(os.environ.get("TEST_SCALE", "1"))


def sampled(name, *values, indirect=False):
    """Parametrize a slow test with its first value in `make test`, and with every value in `make stress`."""

    def decorate(test):
        chosen = values if SCALE > 1 else values[:1]
        return pytest.mark.stress(pytest.mark.parametrize(name, chosen, indirect=indirect)(test))

    return decorate


def mostly_on(database):
    """Run a slow test on this database, and in `make stress` on the other one too."""
    return sampled("db_url", database, *({"sqlite", "postgres"} - {database}), indirect=True)
