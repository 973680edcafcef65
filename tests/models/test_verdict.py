"""The verdict on a flight level, in the analysis and in the migration that added it."""

from itertools import product

import numpy as np
import pytest
import sqlalchemy as sa

from sondecast.db.migrations.versions.r0002_verdict import VALUES
from sondecast.models.cat import verdict
from sondecast.models.results import EDR_CLASSES, UNKNOWN, VERDICTS


def decide(rows):
    """Return the code of the verdict and the severity for each row of inputs. None is unknown."""
    codes = np.array([[UNKNOWN if value is None else value for value in row] for row in rows])
    found = verdict.columns(dict(zip(verdict.INPUTS, codes.T, strict=True)))
    return [(code, None if severity == UNKNOWN else severity) for code, severity in zip(*found.values(), strict=True)]


@pytest.mark.parametrize(
    ("forecast", "rank", "coarse", "edr_class", "word", "severity"),
    [
        (False, 0, False, "nil", "smooth", 0),
        (False, 2, False, "light", "smooth", 0),
        (False, 0, False, "moderate", "rough", 4),
        (True, 5, False, "moderate", "rough", 5),
        (True, 3, True, "nil", "rough", 3),
        (None, None, None, "severe", "rough", 6),
        (None, None, None, "nil", "no data", None),
        (False, 0, True, "nil", "coarse", None),
        (None, 0, False, "nil", "shear only", None),
    ],
)
def test_a_level_is_smooth_only_with_fine_data_and_no_warning(forecast, rank, coarse, edr_class, word, severity):
    assert decide([(forecast, rank, coarse, EDR_CLASSES.index(edr_class))]) == [(VERDICTS.index(word), severity)]


def test_the_migration_agrees_with_the_analysis_on_every_combination_of_inputs():
    rows = list(product((None, False, True), (None, *range(7)), (None, False, True), (None, *range(4))))
    inputs = ", ".join(f"? AS {name}" for name in verdict.INPUTS)
    sql = f"SELECT {VALUES['verdict']}, {VALUES['severity']} FROM (SELECT {inputs})"
    with sa.create_engine("sqlite://", poolclass=sa.NullPool).connect() as connection:
        assert [tuple(connection.exec_driver_sql(sql, row).one()) for row in rows] == decide(rows)
