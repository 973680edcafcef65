"""`/`: the map and the table of stations, for one time and one level or band of levels.

The page is complete without scripts. With them, static/map.js draws the map, and takes each further step from
`/map/view`, which is the same content without the page around it.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple

from fastapi import APIRouter, Query, Request, Response
from pydantic import BeforeValidator

from sondecast.db.database import Database
from sondecast.service.formatting import parse
from sondecast.service.products.briefing import StationSummary
from sondecast.service.products.headline import Aircraft
from sondecast.service.settings import Settings
from sondecast.service.web.pages import map_layers
from sondecast.service.web.pages.cache import PageCache
from sondecast.service.web.pages.map_column import column_at
from sondecast.service.web.pages.map_times import soundings_at, summaries, timeline
from sondecast.service.web.pages.params import Cycle, Level, PageError, PageRoute, Text
from sondecast.service.web.pages.status import Age, age, in_words, is_fetching
from sondecast.service.web.pages.templating import answer_symbol, link, page, place
from sondecast.service.web.pages.verification import reports_near

_CRUISE = 200, 450
_USUAL_LEVEL = 340
_OLD_RUN = timedelta(hours=24)
_YEARS = range(1002, 9998)


class MapRegion(NamedTuple):
    """A named view of the map, in degrees. `east` is above 180 if the region crosses the date line."""

    name: str
    west: float
    east: float
    south: float
    north: float

    def holds(self, latitude: float | None, longitude: float | None) -> bool:
        """Return whether a position is in the region. An unknown position is only in the world as a whole."""
        if latitude is None or longitude is None:
            return self.north - self.south == 180
        return self.south <= latitude <= self.north and (longitude - self.west) % 360 <= self.east - self.west


WORLD = "world"
REGIONS = {
    WORLD: MapRegion("World", -180, 180, -90, 90),
    "north-america": MapRegion("North America", -172, -48, 14, 84),
    "united-states": MapRegion("United States", -128, -64, 22, 53),
    "caribbean": MapRegion("Caribbean", -112, -55, 3, 33),
    "south-america": MapRegion("South America", -105, -20, -57, 14),
    "atlantic": MapRegion("North Atlantic", -75, 20, 25, 84),
    "europe": MapRegion("Europe", -14, 44, 34, 71),
    "africa": MapRegion("Africa", -30, 75, -50, 38),
    "south-asia": MapRegion("Middle East and India", 28, 98, 3, 48),
    "north-asia": MapRegion("North Asia", 35, 192, 42, 83),
    "east-asia": MapRegion("East Asia", 88, 152, 15, 55),
    "southeast-asia": MapRegion("Southeast Asia", 90, 150, -13, 25),
    "australia": MapRegion("Australasia", 105, 187, -56, -7),
    "pacific": MapRegion("Pacific", 130, 260, -42, 42),
    "antarctica": MapRegion("Antarctica", -180, 180, -90, -45),
}


def _certain_edr(station: StationSummary) -> float | None:
    """Return the EDR, or None for a doubtful NIL or LGT, which must not be sorted among the smoothest."""
    answer = station["headline"]
    return answer["edr"] if answer["layers"] or answer["confidence"] == "high" else None


_SORTS: Mapping[str, Callable[[StationSummary], Any]] = {
    "verdict": _certain_edr,
    "station": lambda one: one["station_id"],
    "probability": lambda one: one["probability_pct"],
    "edr": lambda one: one["edr"],
    "wind": lambda one: one["max_wind_kt"],
    "tropopause": lambda one: one["tropopause_flight_level"],
}


def _exact_time(text: str) -> datetime | None:
    time = parse(text) if text else None
    if time and time.year not in _YEARS:
        raise ValueError("give a time such as 2026-01-25T12Z")
    return time


_Time = Annotated[datetime | None, BeforeValidator(_exact_time), Query()]


def router(database: Database, settings: Settings) -> APIRouter:
    routes = APIRouter(route_class=PageRoute)
    routes.include_router(map_layers.router(database))

    @routes.get("/")
    @routes.get("/map/view")
    @PageCache(database)
    def overview(
        request: Request,
        *,
        time: _Time = None,
        cycle: Cycle = None,
        base: Level = _CRUISE[0],
        top: Level = _CRUISE[1],
        aircraft: Aircraft | None = None,
        region: Text = WORLD,
        find: Text = "",
        sort: Text = "verdict",
        order: Literal["up", "down"] = "down",
    ) -> Response:
        for name, given, known in (("region", region, REGIONS), ("sort", sort, _SORTS)):
            if given not in known:
                raise PageError(400, f"{name}: choose from {', '.join(known)}.")
        now = datetime.now(UTC)
        times = timeline(database, time or cycle, now)
        if times is None:
            return page("empty")
        layers = list(map_layers.layers_at(database, times.time))
        # A forecast opens at one level, and soundings at all of cruise.
        if layers and cycle is None and not request.query_params.keys() & {"base", "top"}:
            base = top = _USUAL_LEVEL
        base, top = sorted((base, top))
        aircraft = settings.products.chosen_aircraft(aircraft)
        stations = summaries(database, soundings_at(database, times.time), base, top, aircraft)
        rows = _sorted([one for one in stations if _matches(one, find)], sort, descending=order == "down")
        in_region = [one for one in rows if REGIONS[region].holds(one["latitude"], one["longitude"])]
        choices = {"base": base, "top": top, "aircraft": aircraft.value, "find": find, "sort": sort, "order": order}
        asked = {"time": f"{times.time:%Y-%m-%dT%H:%MZ}", **choices}
        run_age = now - max(layer.run_time for layer in layers) if layers else timedelta()
        return page(
            "overview",
            frame="map_step.html" if request.url.path.endswith("/map/view") else "base.html",
            times=times,
            asked=asked,
            here=partial(link, "./", **asked, region=region),
            aircraft=aircraft,
            weights=list(Aircraft),
            region=region,
            regions=REGIONS,
            layers=layers,
            fields=[layer.address(base, top, aircraft) for layer in layers],
            age=age(database, settings, stations),
            old_run=_old_run(database, settings, run_age),
            origins=_origins(stations),
            rows=rows,
            reports=reports_near(database, times.time, base, top),
            listed={one["sounding_id"] for one in in_region},
            counts=Counter(answer_symbol(one["headline"]) for one in in_region),
        )

    @routes.get("/map/column")
    def column(
        *,
        latitude: Annotated[float, Query(ge=-90, le=90)],
        longitude: Annotated[float, Query(ge=-180, le=180)],
        time: Annotated[datetime, BeforeValidator(_exact_time), Query()],
        base: Level,
        top: Level,
        aircraft: Aircraft,
    ) -> Response:
        found = column_at(database, (latitude, longitude), time, base, top, aircraft)
        return page("map_column", column=found, base=base, top=top, position=(latitude, longitude))

    return routes


def _old_run(database: Database, settings: Settings, run_age: timedelta) -> Age | None:
    if run_age <= _OLD_RUN:
        return None
    return Age(in_words(run_age), stale=True, model=True, fetching=is_fetching(database, settings))


def _origins(stations: list[StationSummary]) -> list[list[StationSummary]]:
    """Group the stations by their source and their cycle or model run, the largest group first."""
    groups: dict[object, list[StationSummary]] = {}
    for one in stations:
        when = (one["model"], one["run_time"], one["valid_time"]) if one["kind"] == "model" else one["cycle"]
        groups.setdefault((one["source"], when), []).append(one)
    return sorted(groups.values(), key=len, reverse=True)


def _matches(station: StationSummary, words: str) -> bool:
    return words.strip().casefold() in f"{station['station_id']} {place(station)}".casefold()


def _sorted(stations: list[StationSummary], by: str, *, descending: bool) -> list[StationSummary]:
    """Sort the stations. Unknown values always come last, so that they never look like the smoothest."""
    key = _SORTS[by]
    known = sorted((one for one in stations if key(one) is not None), key=key, reverse=descending)
    return known + [one for one in stations if key(one) is None]
