"""Summarise a cycle's guidance by station. Every product is made from this summary, so all products agree."""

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
_CRUISE_FL = 200

_SOUNDING_COLUMNS = (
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
    """The worse of the forecast intensity and the EDR class (moderate is M, severe is S), on the scale of `rank`."""
    intensity: str | None
    rank: int | None
    probability_pct: float | None
    shear_kt_per_1000ft: float | None
    edr: float | None
    edr_class: str | None
    coarse: bool
    """Whether part of the layer has sparse winds, so that its intensity is a lower bound."""
    issued: bool
    """Whether CAT is forecast in the layer. If not, only its EDR makes it rough."""
    boundary_layer: bool
    """Whether boundary-layer turbulence makes part of the layer rough."""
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
    """`rough` if any level is rough, `smooth` if all are smooth, and otherwise the commonest other verdict."""
    severity: int | None
    """The severity of the worst layer. It is 0 if the verdict is `smooth`, and None if it is uncertain."""
    intensity: str | None
    """This, `rank` and `probability_pct` describe the worst rough layer, or else the level with the highest rank."""
    rank: int | None
    probability_pct: float | None
    edr: float | None
    """This and `edr_class` describe the level with the highest EDR."""
    edr_class: str | None
    coarse: bool
    """Whether `intensity` is a lower bound."""
    level_counts: dict[str, int]
    """How many levels have each of the five verdicts."""
    layers: list[RoughLayer]
    """The rough layers, from the lowest up."""
    bands: list[LevelBand]
    """The bands of every verdict, from the lowest up."""
    change: Change | None
    """None if the station has no sounding in the day before."""
    unusual: Unusual | None
    """This is given only for a rough observation that has enough comparable history."""
    notice: str


@dataclass(frozen=True)
class Briefing:
    """The guidance of one cycle, for the flight levels from `base` to `top`."""

    cycle: datetime
    levels: pd.DataFrame
    """The rows of `latest_guidance`, as `with_source` returns them."""
    stations: list[StationSummary]
    """The summaries, sorted by station and valid time."""
    base: int = 0
    top: int = HIGHEST

    @cached_property
    def roughest(self) -> list[StationSummary]:
        """The stations with a rough layer, worst first."""
        rough = (station for station in self.stations if station["layers"])
        return sorted(rough, key=lambda station: severity_key(worst_layer(station)), reverse=True)


class Headline(NamedTuple):
    """A titled list of the roughest layers. `more` counts the rough stations that are not shown."""

    title: str
    shown: list[tuple[StationSummary, RoughLayer]]
    more: int


def build_briefing(
    database: Database, cycle: datetime, stations: Iterable[str] = (), *, base: int = 0, top: int = HIGHEST
) -> Briefing:
    """Read and summarise a cycle's guidance from flight level `base` to `top`.

    `stations` are stored ids, not aliases. If none are given, every station is included.
    """
    cycle, ids = naive_utc(cycle).replace(tzinfo=UTC), list(stations)
    guidance, soundings = (
        read_view(database, v, cycle=cycle, stations=ids or None) for v in ("latest_guidance", "soundings")
    )
    soundings = soundings[soundings["sounding_id"].isin(guidance["sounding_id"])]
    # Outside a snapshot, a sounding may have been replaced between the two reads.
    levels = with_source(guidance[guidance["sounding_id"].isin(soundings["sounding_id"])], soundings, base, top)
    if soundings.empty:
        return Briefing(cycle, levels, [], base, top)

    bands_by_id: dict[object, list[dict[str, Any]]] = defaultdict(list)
    for band in tables.records(bands(levels)):
        bands_by_id[band["sounding_id"]].append(band)
    strongest = _highest(levels, ["cat_intensity_rank", "cat_probability_pct"], ["cat_intensity"])
    peak = _highest(levels, ["edr"], ["edr_class"])
    changed = changes(database, cycle, soundings, levels, base, top)
    rare = rank_against_history(database, cycle, levels, base, top)

    summaries = []
    for sounding in tables.records(soundings[list(_SOUNDING_COLUMNS)]):
        key = cast(int, sounding["sounding_id"])
        summary = _summarise_levels(bands_by_id[key], strongest.get(key, {}), peak.get(key, {}))
        context = {"change": changed.get(key), "unusual": rare.get(key), "notice": NOTICE}
        summaries.append(cast(StationSummary, sounding | summary | context))
    return Briefing(cycle, levels, summaries, base, top)


def with_source(guidance: pd.DataFrame, soundings: pd.DataFrame, base: int = 0, top: int = HIGHEST) -> pd.DataFrame:
    """Select the levels from `base` to `top`, and end each row with `source`, `verdict` and `notice`."""
    rows = guidance[guidance["flight_level"].between(base, top)].reset_index(drop=True)
    source = rows["sounding_id"].map(soundings.set_index("sounding_id")["source"]).astype("string")
    return rows.drop(columns="verdict").assign(source=source, verdict=rows["verdict"].fillna(NO_DATA), notice=NOTICE)


def product_columns(levels: pd.DataFrame) -> pd.DataFrame:
    """Keep the columns of the CSV product. Programs may read those by position, so `severity` is not among them."""
    return levels.drop(columns="severity")


def worst_layer(station: StationSummary) -> RoughLayer:
    return max(station["layers"], key=severity_key)


def severity_key(layer: RoughLayer) -> tuple[float, ...]:
    """Return a sort key that is greater for a rougher layer."""
    return layer["severity"], layer["rank"] or 0, layer["edr"] or 0, layer["shear_kt_per_1000ft"] or 0


def headlines(briefing: Briefing) -> list[Headline]:
    """List each station's worst layer, worst first, separately for cruise levels and for lower levels.

    Strong shear is common near the ground, and in a single list it would hide the cruise levels.
    """
    found = []
    for title, aloft, limit in (
        (f"Roughest from FL{_CRUISE_FL} up", True, 10),
        (f"Roughest below FL{_CRUISE_FL}", False, 5),
    ):
        worst: dict[str, tuple[StationSummary, RoughLayer]] = {}
        pairs = [(station, layer) for station in briefing.stations for layer in station["layers"]]
        for station, layer in sorted(pairs, key=lambda pair: severity_key(pair[1]), reverse=True):
            if (layer["top"] >= _CRUISE_FL) == aloft:
                worst.setdefault(station["station_id"], (station, layer))
        if worst:
            found.append(Headline(title, list(worst.values())[:limit], max(len(worst) - limit, 0)))
    return found


def _highest(levels: pd.DataFrame, by: list[str], extra: list[str]) -> dict[object, dict[str, object]]:
    """Return the row of each sounding that has the highest values of `by`, with its `extra` columns."""
    rows = levels[["sounding_id", *by, *extra]].sort_values(by, na_position="first")
    return {row["sounding_id"]: row for row in tables.records(rows.drop_duplicates("sounding_id", keep="last"))}


def _summarise_levels(
    station_bands: list[dict[str, Any]], strongest: Mapping[str, Any], peak: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the fields of a `StationSummary` that come from the station's levels."""
    counts = dict.fromkeys(VERDICTS, 0)
    for band in station_bands:
        counts[band["verdict"]] += (band["top"] - band["base"]) // 10 + 1
    layers = [
        cast(RoughLayer, {name: band[name] for name in RoughLayer.__annotations__})
        for band in station_bands
        if band["verdict"] == ROUGH
    ]
    if layers:
        worst: Mapping[str, Any] = max(layers, key=severity_key)
        verdict = ROUGH
    else:
        commonest = max((NO_DATA, COARSE, SHEAR_ONLY), key=counts.__getitem__)
        verdict = SMOOTH if station_bands and not counts[commonest] else commonest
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
        "bands": [LevelBand(verdict=band["verdict"], base=band["base"], top=band["top"]) for band in station_bands],
    }
