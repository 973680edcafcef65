"""Score aircraft reports against the guidance that was kept beside them, for one day and for the days up to it."""

from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from sondecast.models import verification
from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.cat.diagnostics import DIAGNOSTICS
from sondecast.models.cat.edr import MODERATE
from sondecast.models.results import EDR_CLASSES, ColumnType

RUNNING_DAYS = 90
"""The running scores use the reports of this many days."""

_SMOOTH, _LIGHT, _MODERATE, _SEVERE = 0, 2, 4, 6
# The least and the greatest reported intensity that meet each class of the guidance.
_MEETS = dict(zip(EDR_CLASSES, ((_SMOOTH, _LIGHT - 1), (_LIGHT, 8), (_MODERATE, 8), (_SEVERE, 8)), strict=True))
_BANDS_FT = {"low": (-np.inf, 10_000), "middle": (10_000, 20_000), "high": (20_000, np.inf), "all": (-np.inf, np.inf)}
_LONGEST_LEADS_H = {"0-6 h": 6, "7-12 h": 12, "13-24 h": 24, "25-48 h": 48, "over 48 h": np.inf}


class Predictor(NamedTuple):
    """A column that forecasts turbulence at or above `threshold`, or at or below it if `sign` is −1."""

    threshold: float
    sign: int = 1


PREDICTORS = {
    "edr": Predictor(MODERATE),
    "edr_shear": Predictor(MODERATE),
    "edr_mountain_wave": Predictor(MODERATE),
    "edr_convective": Predictor(MODERATE),
    "agreement_pct": Predictor(50),
    "shear_kt_per_1000ft": Predictor(6),
    "bulk_richardson": Predictor(1, sign=-1),
    "cat_probability_pct": Predictor(50),
    "ellrod_ti1_per_s2": Predictor(DIAGNOSTICS["ellrod_ti1_per_s2"].threshold or np.nan),
}
"""The guidance that is kept beside each report. The headline comes first."""

PRODUCT = ["kind", "source", "model"]
"""The columns that tell one kind of guidance from another. Each is scored by itself."""

REPORT_COLUMNS: Mapping[str, ColumnType] = {
    "valid_time": datetime,
    "latitude": float,
    "longitude": float,
    "level_ft": float,
    "intensity": int,
    "aircraft": str,
    "provider": str,
    "text": str,
}
GUIDANCE_COLUMNS: Mapping[str, ColumnType] = {
    **dict.fromkeys(PRODUCT, str),
    "run_time": datetime,
    "lead_h": float,
    "guidance_time": datetime,
    "issued_at": datetime,
    "newest": bool,
    "station_id": str,
    "distance_km": float,
    "coarse": bool,
    "edr_class": EDR_CLASSES,
    **dict.fromkeys(PREDICTORS, float),
}
SKILL_COLUMNS: Mapping[str, ColumnType] = {
    "day": datetime,
    "period_days": int,
    **dict.fromkeys((*PRODUCT, "band", "lead", "diagnostic"), str),
    **dict.fromkeys(("reports", "yes_reports", "no_reports", "days"), int),
    **{f"{name}{end}": float for name in ("roc_area", "pod_yes", "pod_no", "tss") for end in ("", "_low", "_high")},
    "no_score_reason": str,
    **{f"{name}_{end}": kind for name in EDR_CLASSES for end, kind in (("reports", int), ("met_pct", float))},
}


def lead_ranges(lead_h: Array) -> np.ndarray:
    """Name the range that each lead [h] lies in. An observation has no lead, and gets empty text."""
    return np.array([*_LONGEST_LEADS_H, ""])[np.searchsorted(list(_LONGEST_LEADS_H.values()), lead_h)]


def score_day(matches: pd.DataFrame, day: datetime) -> pd.DataFrame:
    """Return the rows of `skill` for the UTC day that begins at `day`. `matches` are rows of `aircraft_reports`."""
    age_days = (day - matches["valid_time"].dt.floor("D")) // timedelta(days=1)
    matches = matches.assign(age_days=age_days)[age_days.between(0, RUNNING_DAYS - 1)]
    rows = []
    for product, group in matches.groupby(PRODUCT, dropna=False):
        values = _predictions(group)
        intensity, age = (group[name].to_numpy(np.int64) for name in ("intensity", "age_days"))
        classes = group["edr_class"].cat.codes.to_numpy()
        for labels, chosen in _samples(group):
            labels |= {"day": day, **dict(zip(PRODUCT, product, strict=True))}
            for name, (value, threshold) in values.items():
                known = chosen & ~np.isnan(value)
                scores = _scores(intensity[known], value[known], threshold, age[known], labels["period_days"] == 1)
                met = _classes_met(intensity[known], classes[known]) if name == "edr" else {}
                rows.append(labels | {"diagnostic": name} | scores | met)
    whole_numbers = {name: "Int64" for name, kind in SKILL_COLUMNS.items() if kind is int}
    return pd.DataFrame(rows, columns=list(SKILL_COLUMNS)).astype(whole_numbers)


def _predictions(matches: pd.DataFrame) -> dict[str, tuple[Array, float]]:
    """Return the values and threshold of each diagnostic that is at hand, signed so that more is rougher."""
    values = {name: matches[name].to_numpy(float) for name in PREDICTORS}
    values["bulk_richardson"] = with_infinities(values["bulk_richardson"], values["cat_probability_pct"])
    signed = {
        name: (sign * values[name], sign * threshold)
        for name, (threshold, sign) in PREDICTORS.items()
        if not np.isnan(values[name]).all()
    }
    return signed | {"height": (matches["level_ft"].to_numpy(float), np.nan)}


def with_infinities(richardson: Array, probability_pct: Array) -> Array:
    """Restore infinite Richardson numbers. They are stored as NULL, and the probability of CAT gives their sign."""
    infinite = np.isnan(richardson) & ~np.isnan(probability_pct)
    return np.where(infinite, np.where(probability_pct > 0, -np.inf, np.inf), richardson)


def _samples(matches: pd.DataFrame) -> Iterator[tuple[dict[str, object], Mask]]:
    """Yield each period, band and range of leads that has reports, with its matches. None holds a report twice."""
    level_ft, ranges = matches["level_ft"].to_numpy(), lead_ranges(matches["lead_h"].to_numpy())
    newest = matches["newest"].to_numpy(bool)
    choices = [(1, "newest", newest & (matches["age_days"].to_numpy() == 0)), (RUNNING_DAYS, "newest", newest)]
    choices += [(RUNNING_DAYS, lead, ranges == lead) for lead in _LONGEST_LEADS_H]
    for period_days, lead, of_lead in choices:
        for band, (base_ft, top_ft) in _BANDS_FT.items():
            chosen = of_lead & (level_ft >= base_ft) & (level_ft < top_ft)
            if chosen.any():
                yield {"period_days": period_days, "band": band, "lead": lead}, chosen


def _scores(intensity: Index, value: Array, threshold: float, day: Index, one_day: bool) -> dict[str, object]:
    """Score moderate or greater reports against smooth ones. Light reports are neither, and are only counted."""
    clear = (intensity == _SMOOTH) | (intensity >= _MODERATE)
    rough, value, day = intensity[clear] >= _MODERATE, value[clear], day[clear]
    row: dict[str, object] = {
        "reports": len(intensity),
        "yes_reports": rough.sum(),
        "no_reports": (~rough).sum(),
        "days": len(np.unique(day)),
    }
    # One day needs only enough reports, so each report is counted there as if it had a day of its own.
    if reason := verification.shortfall(rough, np.arange(len(day)) if one_day else day):
        return row | {"no_score_reason": reason}
    scores = verification.scores(rough, value >= threshold, value, day)
    if one_day:  # An interval comes from the differences between days.
        scores = {name: scores[name] for name in verification.SCORES}
    if np.isnan(threshold):
        scores = {name: score for name, score in scores.items() if name.startswith("roc_area")}
    return row | scores


def _classes_met(intensity: Index, classes: Index) -> dict[str, object]:
    """Count the reports under each class of the guidance, and give the share [%] that met it if they are enough."""
    row: dict[str, object] = {}
    for code, (name, (least, greatest)) in enumerate(_MEETS.items()):
        reported = intensity[classes == code]
        row[f"{name}_reports"] = len(reported)
        if len(reported) >= verification.FEWEST_MATCHES:
            row[f"{name}_met_pct"] = 100 * np.mean((reported >= least) & (reported <= greatest))
    return row
