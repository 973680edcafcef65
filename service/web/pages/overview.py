"""`/`: the map and the table of one cycle, for a band of levels."""

from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal

from fastapi import APIRouter, Response

from sondecast.db.database import Database
from sondecast.db.queries import latest_cycle, neighbours
from sondecast.service.products.briefing import StationSummary, build_briefing
from sondecast.service.settings import Settings
from sondecast.service.web.pages.age import age
from sondecast.service.web.pages.asking import Cycle, Level, Text
from sondecast.service.web.pages.marks import symbol
from sondecast.service.web.pages.regions import REGIONS, TAP_ORDER, WORLD
from sondecast.service.web.pages.rendering import PageError, PageRoute, link, page

_MARGIN = 1.0
"""A wide window shows more than the region, and land without its stations would mislead."""
_SORTS: Mapping[str, Callable[[StationSummary], Any]] = {
    "verdict": lambda one: None if one["severity"] is None else (one["severity"], one["rank"] or 0, one["edr"] or 0),
    "station": lambda one: one["station_id"],
    "probability": lambda one: one["probability_pct"] if one["layers"] else None,
    "edr": lambda one: one["edr"],
    "wind": lambda one: one["max_wind_kt"],
    "tropopause": lambda one: one["tropopause_flight_level"],
}


def router(database: Database, settings: Settings) -> APIRouter:
    routes = APIRouter(route_class=PageRoute)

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
        everywhere, view = build_briefing(database, shown, base=base, top=top).stations, REGIONS[region]
        places = {one["sounding_id"]: view.place(one["latitude"], one["longitude"], _MARGIN) for one in everywhere}
        named = [one for one in everywhere if _named(one, find)]
        stations = [one for one in named if region == WORLD or view.place(one["latitude"], one["longitude"])]
        here = partial(link, "./", cycle=cycle, base=base, top=top, region=region, find=find, sort=sort, order=order)
        return page(
            "overview",
            cycle=shown,
            newest=newest,
            around=neighbours(database, shown),
            age=age(database, settings, everywhere),
            here=here,
            asked=here.keywords,
            regions=REGIONS,
            taps=TAP_ORDER if region == WORLD else [],
            view=view,
            places=places,
            total=len(everywhere),
            counts=Counter(symbol(one["verdict"], one["severity"]) for one in stations),
            rows=_sorted(stations, sort, descending=order == "down"),
            # The worst are drawn last, on top.
            drawn=[one for one in _sorted(named, "verdict", descending=True)[::-1] if places[one["sounding_id"]]],
        )

    return routes


def _named(station: StationSummary, words: str) -> bool:
    return words.strip().casefold() in f"{station['station_id']} {station['station_name'] or ''}".casefold()


def _sorted(stations: list[StationSummary], by: str, *, descending: bool) -> list[StationSummary]:
    """The unknown come last either way, so that they never head a list of the smoothest."""
    key = _SORTS[by]
    known = sorted((one for one in stations if key(one) is not None), key=key, reverse=descending)
    return known + [one for one in stations if key(one) is None]
