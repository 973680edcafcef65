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
    severity[cells], fine[cells] = levels["severity"].to_numpy(int, na_value=0), verdict.has_fine_data(levels)
    return severity[row[len(levels) :]], fine[row[len(levels) :]]


# How often a station has been as rough, in the same calendar month.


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
    peaks = climatology.peaks(database, np.unique(pairs).tolist(), base, top).set_index("sounding_id").astype(float)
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
