"""The verdict on each flight level, and levels joined into bands that share one."""

import numpy as np
import pandas as pd

from sondecast.models.arrays import Index, Mask
from sondecast.models.results import INTENSITIES

ROUGH, SMOOTH, COARSE, SHEAR_ONLY, NO_DATA = "rough", "smooth", "coarse", "shear only", "no data"
VERDICTS = (ROUGH, SMOOTH, COARSE, SHEAR_ONLY, NO_DATA)

EDR_SEVERITY = {"moderate": INTENSITIES.index("M"), "severe": INTENSITIES.index("S")}
"""The EDR classes that make a level rough, and their places on the scale of intensity."""


def severity(guidance: pd.DataFrame) -> Index:
    """0 unless rough; else the worse of the forecast intensity's rank and the EDR class on the same scale."""
    issued = _true(guidance["cat_forecast"]) * guidance["cat_intensity_rank"].fillna(0).to_numpy(dtype=np.int64)
    by_edr = np.select([_true(guidance["edr_class"] == name) for name in EDR_SEVERITY], list(EDR_SEVERITY.values()), 0)
    return np.asarray(np.maximum(issued, by_edr))


def fine(guidance: pd.DataFrame) -> Mask:
    """Where wind and temperature were measured finely enough for a forecast to have been possible."""
    return _true(guidance["cat_forecast"].notna() & ~guidance["coarse"].fillna(True))


def verdicts(guidance: pd.DataFrame) -> "pd.Series[str]":
    """A level is smooth only if its data are fine, and neither the issue rule nor the EDR class says otherwise."""
    cases = {
        ROUGH: severity(guidance) > 0,
        SMOOTH: fine(guidance),
        NO_DATA: _true(guidance["cat_intensity_rank"].isna()),
        SHEAR_ONLY: _true(guidance["cat_forecast"].isna()),
    }
    return pd.Series(np.select(list(cases.values()), list(cases), COARSE), index=guidance.index, dtype="string")


def bands(guidance: pd.DataFrame) -> pd.DataFrame:
    """One row for each run of one verdict, with the worst of each quantity. Levels must rise within a sounding.

    `smooth_below` and `smooth_above` are the nearest smooth levels outside it.
    """
    levels = guidance.assign(verdict=verdicts(guidance))
    sounding, verdict = levels["sounding_id"], levels["verdict"]
    starts = _true((verdict != verdict.shift()).fillna(True) | (sounding != sounding.shift()))
    smooth = levels["flight_level"].where(verdict == SMOOTH).groupby(sounding)
    levels = levels.assign(
        severity=severity(levels),
        coarse=levels["coarse"].fillna(False),
        issued=_true(levels["cat_forecast"]),
        boundary_layer=_true(levels["edr_class"].isin(list(EDR_SEVERITY)) & (levels["edr_method"] == "similarity")),
        edr_class=levels["edr_class"].cat.as_ordered(),
        below=smooth.ffill(),
        above=smooth.bfill(),
    )
    joined = levels.groupby(starts.cumsum()).agg(
        sounding_id=("sounding_id", "first"),
        verdict=("verdict", "first"),
        base=("flight_level", "min"),
        top=("flight_level", "max"),
        severity=("severity", "max"),
        intensity=("cat_intensity", "max"),
        rank=("cat_intensity_rank", "max"),
        probability_pct=("cat_probability_pct", "max"),
        shear_kt_per_1000ft=("shear_kt_per_1000ft", "max"),
        edr=("edr", "max"),
        edr_class=("edr_class", "max"),
        coarse=("coarse", "max"),
        issued=("issued", "max"),
        boundary_layer=("boundary_layer", "max"),
        smooth_below=("below", "first"),
        smooth_above=("above", "last"),
    )
    return joined.reset_index(drop=True)


def _true(values: "pd.Series[bool]") -> Mask:
    return values.to_numpy(dtype=bool, na_value=False)
