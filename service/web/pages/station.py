"""`/station` shows one sounding's guidance and boundary layer, and `/figure` draws its figures."""

import hashlib
from datetime import datetime
from functools import lru_cache, partial
from typing import Annotated, Any

from fastapi import APIRouter, Header, Response

from sondecast.db import inputs
from sondecast.db.database import Database
from sondecast.db.queries import neighbours, read_view
from sondecast.service import tables
from sondecast.service.plots.common import NO_OUTLOOK, SoundingResults
from sondecast.service.plots.sounding import SHEET_PANELS, png
from sondecast.service.products import headline
from sondecast.service.products.briefing import build_briefing
from sondecast.service.settings import Settings
from sondecast.service.web.pages.params import Cycle, PageError, PageRoute, Text, find_station
from sondecast.service.web.pages.status import age
from sondecast.service.web.pages.templating import page

_CACHED_FIGURES = 256


def router(database: Database, settings: Settings) -> APIRouter:
    routes = APIRouter(route_class=PageRoute)

    @routes.get("/station")
    def station(id: Text, cycle: Cycle = None, sounding: int | None = None) -> Response:
        station_id, newest, note = find_station(database, id, cycle)
        aircraft = settings.products.chosen_aircraft(None)
        cycle = cycle or newest
        briefing = build_briefing(database, cycle, [station_id], aircraft=aircraft)
        # Prefer the sounding that was asked for, then an observation, then the one nearest to the cycle's hour.
        chosen = min(
            briefing.stations,
            key=lambda one: (
                one["sounding_id"] != sounding,
                one["kind"] == "model",
                abs(datetime.fromisoformat(one["valid_time"]) - briefing.cycle),
            ),
            default=None,
        )
        view = partial(read_view, database, cycle=cycle, stations=[station_id])
        stored = {row["sounding_id"]: row for row in view("soundings").to_dict("records")}
        if chosen is None or chosen["sounding_id"] not in stored:
            raise PageError(
                404, f"No data for {station_id} at {cycle:%Y-%m-%d %HZ}. Its newest is {newest:%Y-%m-%d %HZ}."
            )
        results = SoundingResults.from_views(stored[chosen["sounding_id"]], view)
        levels = briefing.levels[briefing.levels["sounding_id"] == chosen["sounding_id"]]
        return page(
            "station",
            station=chosen,
            siblings=briefing.stations,
            cycle=cycle,
            newest=newest,
            around=neighbours(database, cycle, station_id),
            age=age(database, settings, [chosen]),
            note=note,
            aircraft=aircraft,
            levels=tables.records(levels.join(headline.of_levels(levels, aircraft)))[::-1],
            results=results,
            outlook=tables.records(results.outlook),
            no_outlook=NO_OUTLOOK,
            panels=SHEET_PANELS,
        )

    return routes


def figures_router(database: Database, settings: Settings) -> APIRouter:
    routes = APIRouter(route_class=PageRoute)

    def find(station_id: str, cycle: datetime | None, sounding_id: int) -> dict[Any, Any]:
        if cycle:
            for row in read_view(database, "soundings", cycle=cycle, stations=[station_id]).to_dict("records"):
                if row["sounding_id"] == sounding_id:
                    return row
        raise PageError(404, "There is no such sounding. Open its station from the map.")

    # `version` is only part of the cache key, so that a changed sounding is drawn again.
    @lru_cache(maxsize=8)
    def results(station_id: str, cycle: datetime, sounding_id: int, version: str) -> SoundingResults:
        view = partial(read_view, database, cycle=cycle, stations=[station_id])
        return SoundingResults.from_views(
            find(station_id, cycle, sounding_id), view, settings.products.chosen_aircraft(None)
        )

    @lru_cache(maxsize=_CACHED_FIGURES)
    def draw(name: str, *key: Any) -> bytes:
        return png(name, results(*key))

    @routes.get("/figure")
    def figure(
        name: Text, id: Text, cycle: Cycle, sounding: int, if_none_match: Annotated[str, Header()] = ""
    ) -> Response:
        if name not in SHEET_PANELS:
            raise PageError(404, f"There is no such figure: choose from {', '.join(SHEET_PANELS)}.")
        row = find(id, cycle, sounding)
        with database.reading() as connection:
            received = [stored.received_us for stored in inputs.fetch(connection, [sounding])]
        # A sounding keeps its id when it is replaced or analysed again.
        version = hashlib.sha256(ascii((row, received, settings.products.aircraft)).encode()).hexdigest()[:32]
        headers = {"ETag": f'"{version}"', "Cache-Control": "no-cache"}
        if version in if_none_match:
            return Response(status_code=304, headers=headers)
        return Response(draw(name, id, cycle, sounding, version), media_type="image/png", headers=headers)

    return routes
