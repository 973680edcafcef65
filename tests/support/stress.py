"""The size of repeated trials. `make test` runs a small seeded sample of each, and `make stress` a long run.

Mark such a test with `@pytest.mark.stress` and multiply its count by SCALE. Hypothesis tests need neither.
"""

import os

import pytest

SCALE = int(os.environ.get("TEST_SCALE", "1"))


def mostly_on(database):
    """Run a slow test on this database, and in `make stress` on the other one too."""
    databases = [database, *({"sqlite", "postgres"} - {database})] if SCALE > 1 else [database]
    return lambda test: pytest.mark.stress(pytest.mark.parametrize("db_url", databases, indirect=True)(test))
