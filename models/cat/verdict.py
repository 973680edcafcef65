"""Decide whether each flight level is rough, smooth or uncertain."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sondecast.models.arrays import Index
from sondecast.models.cat.confidence import HIGH
from sondecast.models.results import EDR_CLASSES, INTENSITIES, UNKNOWN, VERDICTS

ROUGH, SMOOTH, COARSE, SHEAR_ONLY, NO_DATA = VERDICTS

EDR_SEVERITY = {"moderate": INTENSITIES.index("M"), "severe": INTENSITIES.index("S")}
"""The EDR classes that make a level rough, each with its rank on the scale of CAT intensity."""

INPUTS = ("cat_forecast", "cat_intensity_rank", "coarse", "edr_class")
"""The columns of `cat_guidance` that decide the verdict, together with `confidence`."""


def columns(guidance: Mapping[str, NDArray[Any]]) -> dict[str, Index]:
    """Return the `verdict` and `severity` columns. Inputs and results are integer codes, as in `results.table`.

    A level is rough if CAT is forecast or its EDR is moderate or worse. Its severity is then the worse of the two, on
    the scale of `cat_intensity_rank`. It is smooth, with severity 0, only if its confidence is high. Any other level
    has an unknown severity. Rows that were stored without a confidence are trusted where they are not `coarse`.
    """
    forecast, rank, coarse, edr_class = (guidance[name] for name in INPUTS)
    trusted = guidance["confidence"] == HIGH if "confidence" in guidance else coarse == 0
    by_edr = np.select([edr_class == EDR_CLASSES.index(name) for name in EDR_SEVERITY], list(EDR_SEVERITY.values()), 0)
    severity = np.maximum(np.where(forecast == 1, rank, 0), by_edr)
    # The first case that holds decides.
    cases = {
        ROUGH: severity > 0,
        SMOOTH: (forecast != UNKNOWN) & trusted,
        NO_DATA: rank == UNKNOWN,
        SHEAR_ONLY: forecast == UNKNOWN,
    }
    return {
        "verdict": np.select(list(cases.values()), [VERDICTS.index(name) for name in cases], VERDICTS.index(COARSE)),
        "severity": np.where(cases[ROUGH] | cases[SMOOTH], severity, UNKNOWN),
    }
