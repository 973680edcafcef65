"""Summarise a cycle's guidance by station. Every product is made from this summary, so all products agree."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import groupby
from operator import itemgetter
from typing import Any, TypedDict, cast

import pandas as pd

from sondecast.db.database import Database
from sondecast.db.queries import read_view
from sondecast.db.schema import naive_utc
from sondecast.models.cat.verdict import COARSE, NO_DATA, ROUGH, SHEAR_ONLY, SMOOTH
from sondecast.models.results import TABLES, VERDICTS
from sondecast.service import tables
from sondecast.service.formatting import NOTICE
from sondecast.service.products import wording
from sondecast.service.products.airports import Airport, find_airports
from sondecast.service.products.bands import HIGHEST as HIGHEST
from sondecast.service.products.bands import StationHeadline, roughness, station_headlines, verdict_bands
from sondecast.service.products.headline import Aircraft
from sondecast.service.products.headline import with_headline as with_headline
from sondecast.service.products.history import Change, Unusual, changes, rank_against_history

_SOUNDING_COLUMNS = (
    *("sounding_id", "station_id", "station_name", "valid_time", "cycle", "latitude", "longitude", "elevation_m"),
    *("source", "kind", "model", "run_time", "lead_h", "tropopause_flight_level"),
    *("max_wind_kt", "max_wind_direction_deg", "max_wind_flight_level", "low_level_shear_kt"),
)
HAZARD_COLUMNS = (
    *("cape_j_kg", "cin_j_kg", "storm_top_flight_level", "storm_edr", "low_level_edr", "low_level_edr_height_m"),
    *(
        "low_level_shear_top_ft",
        "low_level_shear_alert",
        "low_level_shear_wind_direction_deg",
        "low_level_shear_wind_kt",
    ),
)
_GUIDANCE_COLUMNS = list(TABLES["cat_guidance"])
_AFTER_NOTICE = [*_GUIDANCE_COLUMNS[_GUIDANCE_COLUMNS.index("severity") + 1 :], "aircraft", "headline"]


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
    place: str | None
    headline: StationHeadline
    """The answer to show first. `verdict`, `layers` and `bands` above mix it with Stull's rule."""
    cape_j_kg: float | None
    cin_j_kg: float | None
    storm_top_flight_level: int | None
    storm_edr: float | None
    low_level_edr: float | None
    low_level_edr_height_m: float | None
    low_level_shear_top_ft: int | None
    low_level_shear_alert: bool | None
    low_level_shear_wind_direction_deg: float | None
    low_level_shear_wind_kt: float | None


@dataclass(frozen=True)
class Briefing:
    """The guidance of one cycle, for the flight levels from `base` to `top`."""

    cycle: datetime
    levels: pd.DataFrame
    """The rows of `latest_guidance`, as `with_source` and `with_headline` return them."""
    stations: list[StationSummary]
    """The summaries, sorted by station and valid time."""
    base: int = 0
    top: int = HIGHEST
    aircraft: Aircraft = Aircraft.ICAO
    airports: Sequence[Airport] = ()

    @cached_property
    def current(self) -> list[StationSummary]:
        """One summary for each station: its observation or else its model hour, the nearest to the cycle's time."""

        def preference(station: StationSummary) -> tuple[bool, timedelta]:
            return station["kind"] != "observed", abs(datetime.fromisoformat(station["valid_time"]) - self.cycle)

        return [min(own, key=preference) for _, own in groupby(self.stations, key=itemgetter("station_id"))]

    @cached_property
    def roughest(self) -> list[StationSummary]:
        """The current summaries whose headline is MOD or worse, worst first."""
        rough = (station for station in self.current if station["headline"]["layers"])
        return sorted(rough, key=lambda station: roughness(station["headline"]), reverse=True)


def build_briefing(
    database: Database,
    cycle: datetime,
    stations: Iterable[str] = (),
    *,
    base: int = 0,
    top: int = HIGHEST,
    aircraft: Aircraft = Aircraft.ICAO,
    airports: Sequence[str] = (),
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
    levels = with_headline(levels, aircraft)
    found = find_airports(database, airports, cycle)
    if soundings.empty:
        return Briefing(cycle, levels, [], base, top, aircraft, found)

    bands_by_id: dict[object, list[dict[str, Any]]] = defaultdict(list)
    for band in tables.records(verdict_bands(levels)):
        bands_by_id[band["sounding_id"]].append(band)
    strongest = _highest(levels, ["cat_intensity_rank", "cat_probability_pct"], ["cat_intensity"])
    peak = _highest(levels, ["edr"], ["edr_class"])
    changed = changes(database, cycle, soundings, levels, base, top, aircraft.column)
    rare = rank_against_history(database, cycle, levels, base, top)
    headlines = station_headlines(levels, aircraft)

    summaries = []
    soundings = soundings.sort_values(["station_id", "valid_time"])
    for row in tables.records(soundings[[*_SOUNDING_COLUMNS, "place", *HAZARD_COLUMNS]]):
        key = cast(int, row["sounding_id"])
        row["place"] = wording.name(row) or None
        fields = row | _summarise_levels(bands_by_id[key], strongest.get(key, {}), peak.get(key, {}))
        fields |= {"change": changed.get(key), "unusual": rare.get(key), "notice": NOTICE, "headline": headlines[key]}
        summaries.append(cast(StationSummary, {name: fields[name] for name in StationSummary.__annotations__}))
    return Briefing(cycle, levels, summaries, base, top, aircraft, found)


def with_source(guidance: pd.DataFrame, soundings: pd.DataFrame, base: int = 0, top: int = HIGHEST) -> pd.DataFrame:
    """Select the levels from `base` to `top`, and end each row with `source`, `verdict` and `notice`."""
    rows = guidance[guidance["flight_level"].between(base, top)].reset_index(drop=True)
    source = rows["sounding_id"].map(soundings.set_index("sounding_id")["source"]).astype("string")
    return rows.drop(columns="verdict").assign(source=source, verdict=rows["verdict"].fillna(NO_DATA), notice=NOTICE)


def product_columns(levels: pd.DataFrame) -> pd.DataFrame:
    """Arrange the columns of the CSV product. Programs may read them by position, so newer ones follow `notice`."""
    first = [name for name in levels if name != "severity" and name not in _AFTER_NOTICE]
    return levels[[*first, *(name for name in _AFTER_NOTICE if name in levels)]]


def worst_layer(station: StationSummary) -> RoughLayer:
    return max(station["layers"], key=severity_key)


def severity_key(layer: RoughLayer) -> tuple[float, ...]:
    """Return a sort key that is greater for a rougher layer."""
    return layer["severity"], layer["rank"] or 0, layer["edr"] or 0, layer["shear_kt_per_1000ft"] or 0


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
