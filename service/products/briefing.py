"""A cycle's guidance, level by level and summed up by station. Every format is drawn from this, so that they agree."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Any, NamedTuple, TypedDict, cast

import pandas as pd

from sondecast.db.database import Database
from sondecast.db.queries import read_view
from sondecast.db.schema import naive_utc
from sondecast.models.cat.verdict import COARSE, NO_DATA, ROUGH, SHEAR_ONLY, SMOOTH, bands
from sondecast.models.results import VERDICTS
from sondecast.service import tables
from sondecast.service.formatting import NOTICE
from sondecast.service.products.history import Change, Unusual, changes, rank_against_history

HIGHEST = 999

_FROM_SOUNDINGS = (
    *("sounding_id", "station_id", "station_name", "valid_time", "cycle", "latitude", "longitude", "elevation_m"),
    *("source", "kind", "model", "run_time", "lead_h", "tropopause_flight_level"),
    *("max_wind_kt", "max_wind_direction_deg", "max_wind_flight_level", "low_level_shear_kt"),
)


class LevelBand(TypedDict):
    """A run of flight levels with one verdict. Each level stands for 500 ft on either side."""

    verdict: str
    base: int
    top: int


class RoughLayer(TypedDict):
    """A run of rough levels, with the worst value of each quantity in it."""

    base: int
    top: int
    severity: int
    """On the scale of `rank`: the worse of the forecast intensity and the EDR class (moderate is M, severe is S)."""
    intensity: str | None
    rank: int | None
    probability_pct: float | None
    shear_kt_per_1000ft: float | None
    edr: float | None
    edr_class: str | None
    coarse: bool
    """Some of it has sparse winds, so its intensity is a lower bound."""
    issued: bool
    """The issue rule forecasts CAT in it. If not, it is rough by its EDR alone."""
    boundary_layer: bool
    """Some of it is rough by the boundary layer's EDR."""
    smooth_below: int | None
    smooth_above: int | None


class StationSummary(TypedDict):
    """One station at one valid time, within the band of levels asked for. Times are ISO 8601; None is unknown."""

    sounding_id: int
    station_id: str
    station_name: str | None
    valid_time: str
    cycle: str
    latitude: float | None
    longitude: float | None
    elevation_m: float | None
    source: str | None
    kind: str
    model: str | None
    run_time: str | None
    lead_h: float | None
    tropopause_flight_level: int | None
    max_wind_kt: float | None
    max_wind_direction_deg: float | None
    max_wind_flight_level: int | None
    low_level_shear_kt: float | None
    verdict: str
    """`rough` if any level is; `smooth` only if all are; else the commonest of `coarse`, `shear only` and `no data`."""
    severity: int | None
    """That of the worst layer; 0 if `smooth`; otherwise None."""
    intensity: str | None
    """With `rank` and `probability_pct`: of the worst rough layer, or without one, of the level of highest rank."""
    rank: int | None
    probability_pct: float | None
    edr: float | None
    """With `edr_class`: the highest of any level."""
    edr_class: str | None
    coarse: bool
    """Whether `intensity` is a lower bound."""
    level_counts: dict[str, int]
    """How many levels have each of the five verdicts."""
    layers: list[RoughLayer]
    """The rough layers, from the lowest up."""
    bands: list[LevelBand]
    """Every level, from the lowest up."""
    change: Change | None
    """None if the station has no sounding in the day before."""
    unusual: Unusual | None
    """None unless it is an observation, is rough, and has enough comparable history."""
    notice: str


@dataclass(frozen=True)
class Briefing:
    cycle: datetime
    levels: pd.DataFrame
    """The rows of `latest_guidance`, then `source`, `verdict` and `notice`."""
    stations: list[StationSummary]
    """In order of station and valid time."""
    base: int = 0
    top: int = HIGHEST

    @cached_property
    def roughest(self) -> list[StationSummary]:
        """The stations with a rough layer, worst first."""
        rough = (station for station in self.stations if station["layers"])
        return sorted(rough, key=lambda station: severity_key(worst_layer(station)), reverse=True)


def build_briefing(
    database: Database, cycle: datetime, stations: Iterable[str] = (), *, base: int = 0, top: int = HIGHEST
) -> Briefing:
    """`stations` are ids as stored, and all by default. Only flight levels from `base` to `top` are considered."""
    cycle, ids = naive_utc(cycle).replace(tzinfo=UTC), list(stations)
    guidance, soundings = (
        read_view(database, v, cycle=cycle, stations=ids or None) for v in ("latest_guidance", "soundings")
    )
    soundings = soundings[soundings["sounding_id"].isin(guidance["sounding_id"])]
    # Outside a snapshot, a sounding may have been replaced between the two reads.
    levels = with_source(guidance[guidance["sounding_id"].isin(soundings["sounding_id"])], soundings, base, top)
    if soundings.empty:
        return Briefing(cycle, levels, [], base, top)

    runs: dict[object, list[dict[str, Any]]] = defaultdict(list)
    for band in tables.records(bands(levels)):
        runs[band["sounding_id"]].append(band)
    strongest = _highest(levels, ["cat_intensity_rank", "cat_probability_pct"], ["cat_intensity"])
    peak = _highest(levels, ["edr"], ["edr_class"])
    changed = changes(database, cycle, soundings, levels, base, top)
    rare = rank_against_history(database, cycle, levels, base, top)

    summaries = []
    for sounding in tables.records(soundings[list(_FROM_SOUNDINGS)]):
        key = cast(int, sounding["sounding_id"])
        summary = _summary(runs[key], strongest.get(key, {}), peak.get(key, {}))
        context = {"change": changed.get(key), "unusual": rare.get(key), "notice": NOTICE}
        summaries.append(cast(StationSummary, sounding | summary | context))
    return Briefing(cycle, levels, summaries, base, top)


def with_source(guidance: pd.DataFrame, soundings: pd.DataFrame, base: int = 0, top: int = HIGHEST) -> pd.DataFrame:
    """The rows of guidance within a band of levels, each with its source, its verdict and the notice."""
    rows = guidance[guidance["flight_level"].between(base, top)].reset_index(drop=True)
    source = rows["sounding_id"].map(soundings.set_index("sounding_id")["source"]).astype("string")
    return rows.drop(columns="verdict").assign(source=source, verdict=rows["verdict"].fillna(NO_DATA), notice=NOTICE)


def product_columns(levels: pd.DataFrame) -> pd.DataFrame:
    """Keep the columns of the CSV product. Programs may read those by position, so `severity` is not among them."""
    return levels.drop(columns="severity")


def worst_layer(station: StationSummary) -> RoughLayer:
    return max(station["layers"], key=severity_key)


def severity_key(layer: RoughLayer) -> tuple[float, ...]:
    return layer["severity"], layer["rank"] or 0, layer["edr"] or 0, layer["shear_kt_per_1000ft"] or 0


def _highest(levels: pd.DataFrame, by: list[str], beside: list[str]) -> dict[object, dict[str, object]]:
    rows = levels[["sounding_id", *by, *beside]].sort_values(by, na_position="first")
    return {row["sounding_id"]: row for row in tables.records(rows.drop_duplicates("sounding_id", keep="last"))}


def _summary(runs: list[dict[str, Any]], strongest: Mapping[str, Any], peak: Mapping[str, Any]) -> dict[str, Any]:
    counts = dict.fromkeys(VERDICTS, 0)
    for run in runs:
        counts[run["verdict"]] += (run["top"] - run["base"]) // 10 + 1
    layers = [
        cast(RoughLayer, {name: run[name] for name in RoughLayer.__annotations__})
        for run in runs
        if run["verdict"] == ROUGH
    ]
    if layers:
        worst: Mapping[str, Any] = max(layers, key=severity_key)
        verdict = ROUGH
    else:
        doubt = max((NO_DATA, COARSE, SHEAR_ONLY), key=counts.__getitem__)
        verdict = SMOOTH if runs and not counts[doubt] else doubt
        worst = {
            "severity": 0 if verdict == SMOOTH else None,
            "intensity": strongest.get("cat_intensity"),
            "rank": strongest.get("cat_intensity_rank"),
            "probability_pct": strongest.get("cat_probability_pct"),
            "coarse": verdict != SMOOTH and strongest.get("cat_intensity") is not None,
        }
    return {
        "verdict": verdict,
        **{name: worst[name] for name in ("severity", "intensity", "rank", "probability_pct")},
        **{name: peak.get(name) for name in ("edr", "edr_class")},
        "coarse": worst["coarse"],
        "level_counts": counts,
        "layers": layers,
        "bands": [LevelBand(verdict=run["verdict"], base=run["base"], top=run["top"]) for run in runs],
    }


# The few layers that a reader should see first.


_CRUISE = 200


class Headline(NamedTuple):
    title: str
    shown: list[tuple[StationSummary, RoughLayer]]
    more: int


def headlines(briefing: Briefing) -> list[Headline]:
    """Each station's worst layer, worst first. Shear near the ground is common, and would crowd out cruise levels."""
    found = []
    for title, aloft, most in ((f"Roughest from FL{_CRUISE} up", True, 10), (f"Roughest below FL{_CRUISE}", False, 5)):
        worst: dict[str, tuple[StationSummary, RoughLayer]] = {}
        pairs = [(station, layer) for station in briefing.stations for layer in station["layers"]]
        for station, layer in sorted(pairs, key=lambda pair: severity_key(pair[1]), reverse=True):
            if (layer["top"] >= _CRUISE) == aloft:
                worst.setdefault(station["station_id"], (station, layer))
        if worst:
            found.append(Headline(title, list(worst.values())[:most], max(len(worst) - most, 0)))
    return found
