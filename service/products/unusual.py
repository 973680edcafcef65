"""How often a station has been as rough, in the same calendar month."""

from datetime import datetime
from typing import Literal, TypedDict

import numpy as np
import pandas as pd

from sondecast.db import climatology
from sondecast.db.database import Database
from sondecast.models.cat import verdict

LEAST_SOUNDINGS = 30
_MOST_SOUNDINGS, _YEARS = 90, 10
# Finer winds show more shear, and a longer ascent has more chances to meet it.
_SPACING_RATIO, _LEVELS_RATIO = 2.0, 1.25
_RARE_PCT, _UNUSUAL_PCT = 5, 15


class Unusual(TypedDict):
    label: Literal["rare", "unusual", "usual"]
    as_rough_pct: float
    """The share of the earlier soundings that were at least as rough, somewhere in the same band of levels."""
    soundings: int
    """How many were compared: never fewer than `LEAST_SOUNDINGS`."""


def rank_against_history(
    database: Database, cycle: datetime, levels: pd.DataFrame, base: int, top: int
) -> dict[int, Unusual]:
    """By sounding id, for the observations that are rough and have enough comparable history."""
    rough = levels[(levels["verdict"] == verdict.ROUGH) & (levels["kind"] == "observed")].drop_duplicates("sounding_id")
    stations = rough["station_id"].unique().tolist()
    history = climatology.same_month(database, stations, cycle, most=_MOST_SOUNDINGS, years=_YEARS)
    pairs = pd.DataFrame(
        [
            (key, earlier)
            for key, station in zip(rough["sounding_id"], rough["station_id"], strict=True)
            if len(history.get(station, ())) >= LEAST_SOUNDINGS
            for earlier in history[station]
        ],
        columns=["now", "then"],
    )
    if pairs.empty:
        return {}
    peaks = climatology.peaks(database, np.unique(pairs).tolist(), base, top).set_index("sounding_id")
    by_edr = peaks.pop("edr_class").astype(object).map(verdict.EDR_SEVERITY).fillna(0)
    peaks = peaks.astype(float).assign(severity=lambda frame: np.maximum(frame["rank"], by_edr))
    now, then = (peaks.reindex(pairs[side]).reset_index(drop=True) for side in ("now", "then"))
    ratio = then / now
    alike = ratio["resolution_m"].between(1 / _SPACING_RATIO, _SPACING_RATIO)
    alike &= ratio["levels"].between(1 / _LEVELS_RATIO, _LEVELS_RATIO)
    counts = (then["severity"] >= now["severity"])[alike].groupby(pairs["now"]).agg(["sum", "size"])
    return {
        key: _worded(100 * as_rough / size, size)
        for key, as_rough, size in counts.itertuples()
        if size >= LEAST_SOUNDINGS
    }


def _worded(share_pct: float, soundings: int) -> Unusual:
    return Unusual(
        label="rare" if share_pct <= _RARE_PCT else "unusual" if share_pct <= _UNUSUAL_PCT else "usual",
        as_rough_pct=round(share_pct, 1),
        soundings=soundings,
    )
