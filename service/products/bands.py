"""Flight levels joined into bands that share a verdict."""

import numpy as np
import pandas as pd

from sondecast.models.columns import INTENSITIES

ROUGH, SMOOTH, COARSE, SHEAR_ONLY, NO_DATA = "rough", "smooth", "coarse", "shear only", "no data"


def verdicts(guidance: pd.DataFrame) -> "pd.Series[str]":
    """A level is smooth only if it was measured finely enough for a forecast to have been possible."""
    cases = {
        ROUGH: guidance["cat_forecast"].fillna(False),
        NO_DATA: guidance["cat_intensity_rank"].isna(),
        SHEAR_ONLY: guidance["cat_forecast"].isna(),
        COARSE: guidance["coarse"].fillna(True),
    }
    chosen = np.select([case.to_numpy(dtype=bool) for case in cases.values()], list(cases), SMOOTH)
    return pd.Series(chosen, index=guidance.index)


def bands(guidance: pd.DataFrame) -> pd.DataFrame:
    """One row for each run of levels, with its worst intensity and probability. Levels must rise within a sounding."""
    levels = guidance.assign(verdict=verdicts(guidance))
    starts = (levels["verdict"] != levels["verdict"].shift()) | (levels["sounding_id"] != levels["sounding_id"].shift())
    joined = levels.groupby(starts.fillna(True).cumsum().to_numpy()).agg(
        sounding_id=("sounding_id", "first"),
        verdict=("verdict", "first"),
        base=("flight_level", "min"),
        top=("flight_level", "max"),
        rank=("cat_intensity_rank", "max"),
        probability_pct=("cat_probability_pct", "max"),
        shear_kt_per_1000ft=("shear_kt_per_1000ft", "max"),
        coarse=("coarse", "max"),
    )
    return joined.assign(intensity=joined["rank"].map(dict(enumerate(INTENSITIES))))


def span(base: int, top: int) -> str:
    return f"FL{base:03d}" if base == top else f"FL{base:03d}-{top:03d}"
