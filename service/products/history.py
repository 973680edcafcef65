"""Compare each station's turbulence with its previous sounding, and with the same month in its history.

Both comparisons use EDR, as the headline does. Only results with the same `analysis_version` are compared, because
another revision of the science, or another calibration, gives another EDR for the same air.
"""

from datetime import datetime, timedelta
from typing import Literal, TypedDict

import numpy as np
import pandas as pd

from sondecast.db import climatology
from sondecast.db.database import Database
from sondecast.models.cat import edr, verdict
from sondecast.models.results import AIRCRAFT_EDR_CLASSES, INTENSITIES

# Many stations launch only once a day.
_CHANGE_PERIOD = timedelta(hours=24)
_MODERATE = AIRCRAFT_EDR_CLASSES.index("moderate")

_MIN_SOUNDINGS, _MAX_SOUNDINGS, _YEARS = 30, 90, 10
# Finer winds show more shear, and a higher ascent crosses more layers. So two soundings are compared only if their
# resolutions and their numbers of levels are within these ratios.
_SPACING_RATIO, _LEVELS_RATIO = 2.0, 1.25
_RARE_PCT, _UNUSUAL_PCT = 5, 15


class Change(TypedDict):
    trend: Literal["new", "worse", "steady", "eased", "cleared", "unknown"]
    """The trend of the highest class, from moderate up. It is `unknown` if missing data, low confidence or another
    `analysis_version` could explain the result of the comparison."""
    since: str
    """The valid time of the earlier sounding."""
    kind: str
    """The kind of the earlier sounding: `observed` or `model`."""
    was: str | None
    """The severity of the earlier sounding, as an intensity. It is None if no level was rough."""
    was_class: str | None
    """The highest EDR class of the earlier sounding. It is None below moderate, and for another `analysis_version`."""


class Unusual(TypedDict):
    label: Literal["rare", "unusual", "usual"]
    as_rough_pct: float
    """The share of the earlier soundings whose EDR was at least as high, somewhere in the same band of levels."""
    soundings: int
    """The number of earlier soundings that were compared, which is at least 30."""


def changes(
    database: Database,
    cycle: datetime,
    soundings: pd.DataFrame,
    levels: pd.DataFrame,
    base: int,
    top: int,
    class_column: str = "edr_class",
) -> dict[int, Change]:
    """Return the change for each sounding id whose station has an earlier cycle in the last 24 hours."""
    pairs = _pair_with_previous(
        soundings, climatology.recent(database, soundings["station_id"].unique().tolist(), cycle, _CHANGE_PERIOD)
    )
    if pairs.empty or levels.empty:
        return {}
    earlier = climatology.levels_with_edr(database, pairs["sounding_id_then"].unique().tolist(), base, top)
    levels = levels.assign(confident=(levels["confidence"] == "high") & levels["edr"].notna())
    flight_levels = np.union1d(levels["flight_level"].to_numpy(int), earlier["flight_level"].to_numpy(int))
    now, sure_now = _grids(levels, pairs["sounding_id"], flight_levels, class_column)
    then, sure_then = _grids(earlier, pairs["sounding_id_then"], flight_levels, class_column)
    worst_now, worst_then = now.max(axis=1), then.max(axis=1)
    alike = (pairs["analysis_version"] == pairs["analysis_version_then"]).to_numpy(bool, na_value=False)

    # A change counts only if the smoother sounding had high confidence at every level where the other is rougher.
    rose = (worst_now > worst_then) & ((now > worst_then[:, None]) <= sure_then).all(axis=1)
    fell = (worst_now < worst_then) & ((then > worst_now[:, None]) <= sure_now).all(axis=1)
    overlap = 2 * (sure_now & sure_then).sum(axis=1) > (sure_now | sure_then).sum(axis=1)
    cases = {
        "unknown": ~alike,
        "new": rose & (worst_then == 0),
        "worse": rose,
        "cleared": fell & (worst_now == 0),
        "eased": fell,
        "steady": (worst_now == worst_then) & ((worst_now > 0) | overlap),
    }
    trends = np.select(list(cases.values()), list(cases), "unknown").tolist()
    times = pairs["valid_time_then"].dt.strftime("%Y-%m-%dT%H:%M:%SZ")
    severities = earlier.groupby("sounding_id")["severity"].max().reindex(pairs["sounding_id_then"]).fillna(0)
    return {
        key: Change(
            trend=trend,
            since=since,
            kind=kind,
            was=INTENSITIES[severity] if severity else None,
            was_class=AIRCRAFT_EDR_CLASSES[code] if code else None,
        )
        for key, trend, since, kind, severity, code in zip(
            pairs["sounding_id"].tolist(),
            trends,
            times,
            pairs["kind_then"],
            severities,
            np.where(alike, worst_then, 0),
            strict=True,
        )
    }


def _pair_with_previous(soundings: pd.DataFrame, earlier: pd.DataFrame) -> pd.DataFrame:
    """Choose the earlier sounding to compare each sounding with.

    Prefer the same model (or an observation for an observation), then the newest cycle, then the time nearest to that
    cycle, and then the newest run.
    """
    pairs = soundings[list(earlier)].merge(earlier, on="station_id", suffixes=("", "_then"))
    pairs["other_model"] = pairs["model"].fillna("") != pairs["model_then"].fillna("")
    pairs["off_hour"] = (pairs["valid_time_then"] - pairs["cycle_then"]).abs()
    order = {
        "other_model": True,
        "cycle_then": False,
        "off_hour": True,
        "run_time_then": False,
        "sounding_id_then": True,
    }
    pairs = pairs.sort_values(list(order), ascending=list(order.values()), na_position="first")
    return pairs.drop_duplicates("sounding_id")


def _grids(
    levels: pd.DataFrame, ids: "pd.Series[int]", flight_levels: np.ndarray, class_column: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return arrays of the class (0 below moderate) and of high confidence, by sounding id and flight level."""
    known, row = np.unique(np.concatenate([levels["sounding_id"], ids]), return_inverse=True)
    rough, sure = (np.zeros((len(known), len(flight_levels)), dtype=kind) for kind in (int, bool))
    cells = row[: len(levels)], np.searchsorted(flight_levels, levels["flight_level"].to_numpy(int))
    codes = edr.classes(levels["edr"].to_numpy(float))[class_column]
    rough[cells] = np.where(codes >= _MODERATE, codes, 0)
    sure[cells] = levels["confident"].to_numpy(bool, na_value=False)
    return rough[row[len(levels) :]], sure[row[len(levels) :]]


def rank_against_history(
    database: Database, cycle: datetime, levels: pd.DataFrame, base: int, top: int
) -> dict[int, Unusual]:
    """Return how unusual each rough observation is, by sounding id, if it has enough comparable history."""
    rough = levels[(levels["verdict"] == verdict.ROUGH) & (levels["kind"] == "observed")].drop_duplicates("sounding_id")
    stations = rough["station_id"].unique().tolist()
    history = climatology.same_month(database, stations, cycle, limit=_MAX_SOUNDINGS, years=_YEARS)
    pairs = pd.DataFrame(
        [
            (key, earlier)
            for key, station in zip(rough["sounding_id"], rough["station_id"], strict=True)
            if len(history.get(station, ())) >= _MIN_SOUNDINGS
            for earlier in history[station]
        ],
        columns=["now", "then"],
    )
    if pairs.empty:
        return {}
    peaks = climatology.peaks(database, np.unique(pairs).tolist(), base, top).set_index("sounding_id")
    now, then = (peaks.reindex(pairs[side]).reset_index(drop=True) for side in ("now", "then"))
    sampling = ["resolution_m", "levels"]
    ratio = then[sampling].astype(float) / now[sampling].astype(float)
    comparable = (then["analysis_version"] == now["analysis_version"]).fillna(False).astype(bool)
    comparable &= ratio["resolution_m"].between(1 / _SPACING_RATIO, _SPACING_RATIO)
    comparable &= ratio["levels"].between(1 / _LEVELS_RATIO, _LEVELS_RATIO)
    counts = (then["edr"] >= now["edr"])[comparable].groupby(pairs["now"]).agg(["sum", "size"])
    return {
        key: _classify(100 * as_rough / size, size)
        for key, as_rough, size in counts.itertuples()
        if size >= _MIN_SOUNDINGS
    }


def has_history(database: Database, station_id: str, cycle: datetime) -> bool:
    """Return whether a station has enough earlier ascents in this month of the year to rank one against them."""
    history = climatology.same_month(database, [station_id], cycle, limit=_MIN_SOUNDINGS, years=_YEARS)
    return len(history.get(station_id, ())) >= _MIN_SOUNDINGS


def _classify(share_pct: float, soundings: int) -> Unusual:
    return Unusual(
        label="rare" if share_pct <= _RARE_PCT else "unusual" if share_pct <= _UNUSUAL_PCT else "usual",
        as_rough_pct=round(share_pct, 1),
        soundings=soundings,
    )
