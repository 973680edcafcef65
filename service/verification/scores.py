"""Match stored guidance to pilot reports, and score it."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd

from sondecast.db import Database, queries
from sondecast.models import verification
from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.cat import diagnostics
from sondecast.models.results import INTENSITIES, TABLES

_SMOOTH, _MODERATE = 0, 4
_SLAB_FT = 1000
_DAY_S = 86_400
# A day starts at 09 UTC, in the American night, so that the reports around a 00 or 12 UTC sounding stay together.
_DAY_BEGINS_S = 9 * 3600
_SCORE_COLUMNS = [f"{name}{end}" for name in verification.SCORES for end in ("", "_low", "_high")]


@dataclass(frozen=True)
class Windows:
    """The limits within which a pilot report is matched to guidance. `coarse` allows levels with sparse winds."""

    distance_km: float = 100
    level_ft: int = 1000
    time_h: float = 2
    lowest_flight_level: int = 200
    coarse: bool = True


@dataclass(frozen=True)
class ScoredColumn:
    """A guidance column that predicts turbulence at or above `threshold`, or at or below it if `sign` is -1."""

    column: str
    threshold: float
    sign: int = 1
    optional: bool = False  # Some sources, or results of an earlier release, lack an optional column.


DIAGNOSTICS = (
    ScoredColumn("edr", 0.2),
    ScoredColumn("cat_forecast", 1),
    ScoredColumn("cat_probability_pct", 50),
    ScoredColumn("cat_intensity_rank", INTENSITIES.index("M")),
    ScoredColumn("shear_kt_per_1000ft", 6),
    ScoredColumn("bulk_richardson", 1, sign=-1),
    *(
        ScoredColumn(name, index.threshold, optional=True)
        for name, index in diagnostics.DIAGNOSTICS.items()
        if name in TABLES["cat_guidance"] and index.threshold is not None
    ),
    ScoredColumn("edr_thorpe", 0.2, optional=True),
    ScoredColumn("severity", 1),
    ScoredColumn("edr_shear", 0.2, optional=True),
    ScoredColumn("edr_mountain_wave", 0.2, optional=True),
)
"""The headline comes first. Stull's measures and the parts of the headline follow."""


def score_guidance(
    database: Database, observations: pd.DataFrame, windows: Windows
) -> tuple[dict[str, int], pd.DataFrame]:
    """Score the guidance against observations.

    Return the numbers of observations that were matched or left out for each reason, and a table with one row of scores
    per diagnostic.
    """
    rows = observations
    counts = {"observations": len(rows)}

    def leave_out(reason: str, unwanted: "pd.Series[bool]") -> pd.DataFrame:
        counts[reason] = int(unwanted.sum())
        return rows[~unwanted]

    rows = leave_out("too_low", rows["level_ft"] < 100 * windows.lowest_flight_level)
    rows = leave_out("light", (rows["intensity"] > _SMOOTH) & (rows["intensity"] < _MODERATE))
    rows = match_guidance(database, rows, windows)
    rows = leave_out("no_sounding", rows["sounding_id"].isna())
    rows = leave_out("no_data", rows["cat_forecast"].isna())
    rows = leave_out("coarse_left_out", (rows["coarse"] == 1) & (not windows.coarse))
    rough = rows["intensity"].to_numpy() >= _MODERATE
    day = ((_seconds(rows["sounding_time"]) - _DAY_BEGINS_S) // _DAY_S).astype(np.int64)
    counts |= {
        "matched": len(rows),
        "matched_yes": int(rough.sum()),
        "matched_no": int((~rough).sum()),
        "matched_coarse": int((rows["coarse"] == 1).sum()),
        "matched_model": int((rows["kind"] == "model").sum()),
        "days": len(np.unique(day)),
        "analysis_versions": rows["analysis_version"].nunique(),
    }
    scored = [
        _score(diagnostic, rough, rows[diagnostic.column].to_numpy(), day)
        for diagnostic in DIAGNOSTICS
        if not diagnostic.optional or rows[diagnostic.column].notna().any()
    ]
    return counts, pd.DataFrame(scored)


def match_guidance(database: Database, observations: pd.DataFrame, windows: Windows) -> pd.DataFrame:
    """Add the nearest sounding and its diagnostics to each observation. They are missing where none is near."""
    rows = _match_soundings(database, observations, windows)
    found = rows[rows["sounding_id"].notna()]
    return rows.join(pd.DataFrame(_roughest(database, found, windows.level_ft), found.index))


def _seconds(times: "pd.Series[Any]") -> Array:
    return times.to_numpy("datetime64[s]").astype(np.float64)


def _places(rows: pd.DataFrame, time: str) -> verification.Places:
    return rows["latitude"].to_numpy(float), rows["longitude"].to_numpy(float), _seconds(rows[time])


def _match_soundings(database: Database, rows: pd.DataFrame, windows: Windows) -> pd.DataFrame:
    """Add the id, kind, version and time of the nearest sounding to each observation."""
    places, window_s = _places(rows, "time"), 3600 * windows.time_h
    span_s = (places[2].min() - window_s, places[2].max() + window_s) if len(rows) else (0, 0)
    soundings = queries.latest_soundings(database, *(datetime.fromtimestamp(end, UTC) for end in span_s))
    found = verification.nearest(places, _places(soundings, "valid_time"), 1000 * windows.distance_km, window_s)
    chosen = soundings.reindex(found).set_axis(rows.index)
    copied = {name: chosen[name] for name in ("sounding_id", "kind", "analysis_version")}
    return rows.assign(**copied, sounding_time=chosen["valid_time"])


def _roughest(database: Database, rows: pd.DataFrame, level_ft: int) -> dict[str, Array]:
    """Return each diagnostic's roughest value near each observation's level, or NaN if any slab there lacks it."""
    signs = {diagnostic.column: diagnostic.sign for diagnostic in DIAGNOSTICS} | {"coarse": 1}
    ids = rows["sounding_id"].to_numpy(np.int64)
    guidance = queries.guidance_numbers(database, np.unique(ids).tolist(), list(signs))
    # An infinite Richardson number is stored as NULL, and the probability of CAT gives its sign.
    probability = guidance["cat_probability_pct"]
    infinite = pd.Series(np.where(probability > 0, -np.inf, np.inf), guidance.index).where(probability.notna())
    guidance["bulk_richardson"] = guidance["bulk_richardson"].fillna(infinite)
    # A coarse level that is not rough has no severity. It counts as a no, as it does for every other diagnostic.
    guidance["severity"] = guidance["severity"].fillna(0).where(guidance["cat_forecast"].notna())

    half_width = level_ft // _SLAB_FT
    report_slab = np.floor(rows["level_ft"].to_numpy() / _SLAB_FT + 0.5).astype(np.int64)
    levels = 10 * (report_slab[:, None] + np.arange(-half_width, half_width + 1))
    slabs = guidance.reindex(pd.MultiIndex.from_arrays([np.repeat(ids, levels.shape[1]), levels.ravel()]))
    # A Thorpe estimate exists only in an overturn, so slabs without one are ignored.
    maximum = {name: np.fmax if name == "edr_thorpe" else np.maximum for name in signs}
    return {
        name: sign * maximum[name].reduce(sign * slabs[name].to_numpy(float).reshape(levels.shape), axis=1)
        for name, sign in signs.items()
    }


def _score(diagnostic: ScoredColumn, rough: Mask, value: Array, day: Index) -> dict[str, object]:
    """Return one diagnostic's contingency table and scores."""
    known = ~np.isnan(value)
    rough, value, day = rough[known], diagnostic.sign * value[known], day[known]
    forecast = value >= diagnostic.sign * diagnostic.threshold
    no_score_reason = verification.shortfall(rough, day)
    return {
        "diagnostic": diagnostic.column,
        "yes_when": f"{'at least' if diagnostic.sign > 0 else 'at most'} {diagnostic.threshold:g}",
        **verification.contingency(rough, forecast),
        "days": len(np.unique(day)),
        **(
            dict.fromkeys(_SCORE_COLUMNS, np.nan)
            if no_score_reason
            else verification.scores(rough, forecast, value, day)
        ),
        "no_score_reason": no_score_reason or None,
    }
