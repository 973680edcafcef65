"""`/`: the map and the table of one cycle, for a band of levels."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal, NamedTuple

from fastapi import APIRouter, Response

from sondecast.db.database import Database
from sondecast.db.queries import latest_cycle, neighbours
from sondecast.service.products.briefing import StationSummary, build_briefing
from sondecast.service.settings import Settings
from sondecast.service.web.pages import map_layers
from sondecast.service.web.pages.params import Cycle, Level, PageError, PageRoute, Text
from sondecast.service.web.pages.status import age
from sondecast.service.web.pages.templating import answer_symbol, link, page, place

WIDTH = 1000


class Region(NamedTuple):
    """A view of the map, in an equirectangular projection that is true to shape at its middle latitude.

    The bounds are in degrees. `east` is above 180 if the region crosses the date line.
    """

    name: str
    west: float
    east: float
    south: float
    north: float

    @property
    def x_per_deg(self) -> float:
        return WIDTH / (self.east - self.west)

    @property
    def y_per_deg(self) -> float:
        return self.x_per_deg / math.cos(math.radians((self.south + self.north) / 2))

    @property
    def height(self) -> float:
        return (self.north - self.south) * self.y_per_deg

    def x(self, longitude: float) -> float:
        return round((longitude - self.west) * self.x_per_deg, 1)

    def y(self, latitude: float) -> float:
        return round((self.north - latitude) * self.y_per_deg, 1)

    def place(self, latitude: float | None, longitude: float | None, margin: float = 0) -> tuple[float, float] | None:
        """Return where to draw a position, or None if it is unknown or over `margin` widths outside the view."""
        if latitude is None or longitude is None:
            return None
        middle = (self.west + self.east) / 2
        eastward = (longitude - middle + 180) % 360 - 180
        inside = abs(eastward) <= (0.5 + margin) * (self.east - self.west) and self.south <= latitude <= self.north
        return (self.x(middle + eastward), self.y(latitude)) if inside else None


WORLD = "world"
REGIONS = {
    WORLD: Region("World", -180, 180, -90, 90),
    "north-america": Region("North America", -172, -48, 14, 84),
    "united-states": Region("United States", -128, -64, 22, 53),
    "caribbean": Region("Caribbean", -112, -55, 3, 33),
    "south-america": Region("South America", -105, -20, -57, 14),
    "atlantic": Region("North Atlantic", -75, 20, 25, 84),
    "europe": Region("Europe", -14, 44, 34, 71),
    "africa": Region("Africa", -30, 75, -50, 38),
    "south-asia": Region("Middle East and India", 28, 98, 3, 48),
    "north-asia": Region("North Asia", 35, 192, 42, 83),
    "east-asia": Region("East Asia", 88, 152, 15, 55),
    "southeast-asia": Region("Southeast Asia", 90, 150, -13, 25),
    "australia": Region("Australasia", 105, 187, -56, -7),
    "pacific": Region("Pacific", 130, 260, -42, 42),
    "antarctica": Region("Antarctica", -180, 180, -90, -45),
}

TAP_ORDER = sorted(
    (key for key in REGIONS if key != WORLD),
    key=lambda key: (REGIONS[key].west - REGIONS[key].east) * (REGIONS[key].north - REGIONS[key].south),
)
"""The regions, largest first, so that a tap where they overlap opens the smallest."""

_MARGIN = 1.0
"""Stations are drawn this many widths beyond a region, because a wide window shows the land there."""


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


def router(database: Database, settings: Settings) -> APIRouter:
    routes = APIRouter(route_class=PageRoute)
    routes.include_router(map_layers.router(database))

    @routes.get("/")
    def overview(
        cycle: Cycle = None,
        base: Level = 200,
        top: Level = 450,
        region: Text = WORLD,
        find: Text = "",
        sort: Text = "verdict",
        order: Literal["up", "down"] = "down",
    ) -> Response:
        if base > top:
            raise PageError(400, f"The base, FL{base:03d}, is above the top, FL{top:03d}. Swap them.")
        for name, given, known in (("region", region, REGIONS), ("sort", sort, _SORTS)):
            if given not in known:
                raise PageError(400, f"{name}: choose from {', '.join(known)}.")
        newest = latest_cycle(database)
        if (shown := cycle or newest) is None:
            return page("empty")
        aircraft, view = settings.products.chosen_aircraft(None), REGIONS[region]
        everywhere = build_briefing(database, shown, base=base, top=top, aircraft=aircraft).stations
        places = {one["sounding_id"]: view.place(one["latitude"], one["longitude"], _MARGIN) for one in everywhere}
        named = [one for one in everywhere if _matches(one, find)]
        stations = [one for one in named if region == WORLD or view.place(one["latitude"], one["longitude"])]
        here = partial(link, "./", cycle=cycle, base=base, top=top, region=region, find=find, sort=sort, order=order)
        return page(
            "overview",
            cycle=shown,
            newest=newest,
            around=neighbours(database, shown),
            age=age(database, settings, everywhere),
            here=here,
            aircraft=aircraft,
            asked=here.keywords,
            regions=REGIONS,
            taps=TAP_ORDER if region == WORLD else [],
            view=view,
            places=places,
            total=len(everywhere),
            counts=Counter(answer_symbol(one["headline"]) for one in stations),
            rows=_sorted(stations, sort, descending=order == "down"),
            # The worst are drawn last, on top.
            drawn=[one for one in _sorted(named, "verdict", descending=True)[::-1] if places[one["sounding_id"]]],
        )

    return routes


def _matches(station: StationSummary, words: str) -> bool:
    return words.strip().casefold() in f"{station['station_id']} {place(station)}".casefold()


def _sorted(stations: list[StationSummary], by: str, *, descending: bool) -> list[StationSummary]:
    """Sort the stations. Unknown values always come last, so that they never look like the smoothest."""
    key = _SORTS[by]
    known = sorted((one for one in stations if key(one) is not None), key=key, reverse=descending)
    return known + [one for one in stations if key(one) is None]
