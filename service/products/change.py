"""How each station's roughest air has changed since its last sounding."""

from datetime import datetime, timedelta
from typing import Literal, TypedDict

import numpy as np
import pandas as pd

from sondecast.db import climatology
from sondecast.db.database import Database
from sondecast.models.cat import verdict
from sondecast.models.results import INTENSITIES

# Many stations launch once a day.
_REACH = timedelta(hours=24)


class Change(TypedDict):
    trend: Literal["new", "worse", "steady", "eased", "cleared", "unknown"]
    """`unknown` where a difference, or the lack of one, may only be that of missing or coarse data."""
    since: str
    """The valid time of the sounding compared with."""
    kind: str
    """Whether that was `observed` or `model`."""
    was: str | None
    """Its severity, as an intensity; None if no level was rough."""


def changes(
    database: Database, cycle: datetime, soundings: pd.DataFrame, levels: pd.DataFrame, base: int, top: int
) -> dict[int, Change]:
    """By sounding id, for those whose station has a sounding in an earlier cycle of the day before."""
    pairs = _pairs(soundings, climatology.recent(database, soundings["station_id"].unique().tolist(), cycle, _REACH))
    if pairs.empty or levels.empty:
        return {}
    earlier = climatology.rough_or_fine_levels(database, pairs["sounding_id_then"].unique().tolist(), base, top)
    heights = np.union1d(levels["flight_level"].to_numpy(int), earlier["flight_level"].to_numpy(int))
    now, fine_now = _grids(levels, pairs["sounding_id"], heights)
    then, fine_then = _grids(earlier, pairs["sounding_id_then"], heights)
    worst_now, worst_then = now.max(axis=1), then.max(axis=1)

    # Every level that makes the difference must have been seen well on the quieter occasion.
    rose = (worst_now > worst_then) & ((now > worst_then[:, None]) <= fine_then).all(axis=1)
    fell = (worst_now < worst_then) & ((then > worst_now[:, None]) <= fine_now).all(axis=1)
    overlap = 2 * (fine_now & fine_then).sum(axis=1) > (fine_now | fine_then).sum(axis=1)
    cases = {
        "new": rose & (worst_then == 0),
        "worse": rose,
        "cleared": fell & (worst_now == 0),
        "eased": fell,
        "steady": (worst_now == worst_then) & ((worst_now > 0) | overlap),
    }
    trends = np.select(list(cases.values()), list(cases), "unknown").tolist()
    times = pairs["valid_time_then"].dt.strftime("%Y-%m-%dT%H:%M:%SZ")
    return {
        key: Change(trend=trend, since=since, kind=kind, was=INTENSITIES[was] if was else None)
        for key, trend, since, kind, was in zip(
            pairs["sounding_id"].tolist(), trends, times, pairs["kind_then"], worst_then, strict=True
        )
    }


def _pairs(soundings: pd.DataFrame, earlier: pd.DataFrame) -> pd.DataFrame:
    """Like with like where there is a choice; then the newest cycle, the time nearest its hour, and the newest run."""
    pairs = soundings[list(earlier)].merge(earlier, on="station_id", suffixes=("", "_then"))
    pairs["unlike"] = pairs["model"].fillna("") != pairs["model_then"].fillna("")
    pairs["off_hour"] = (pairs["valid_time_then"] - pairs["cycle_then"]).abs()
    order = {"unlike": True, "cycle_then": False, "off_hour": True, "run_time_then": False, "sounding_id_then": True}
    pairs = pairs.sort_values(list(order), ascending=list(order.values()), na_position="first")
    return pairs.drop_duplicates("sounding_id")


def _grids(levels: pd.DataFrame, ids: "pd.Series[int]", heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Severity, and whether the data are fine, with a row for each id and a column for each flight level."""
    known, row = np.unique(np.concatenate([levels["sounding_id"], ids]), return_inverse=True)
    severity, fine = (np.zeros((len(known), len(heights)), dtype=kind) for kind in (int, bool))
    cells = row[: len(levels)], np.searchsorted(heights, levels["flight_level"].to_numpy(int))
    severity[cells], fine[cells] = verdict.severity(levels), verdict.fine(levels)
    return severity[row[len(levels) :]], fine[row[len(levels) :]]
