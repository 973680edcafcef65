"""`/station`: one sounding's guidance, figures and boundary layer."""

import hashlib
from datetime import datetime
from functools import lru_cache, partial
from typing import Annotated, Any

from fastapi import APIRouter, Header, Response

from sondecast.db import inputs
from sondecast.db.database import Database
from sondecast.db.queries import neighbours, read_view
from sondecast.models.cat import verdict
from sondecast.models.errors import installing
from sondecast.service import tables
from sondecast.service.plots.common import NO_OUTLOOK, SoundingResults
from sondecast.service.plots.sounding import PARTS, available, png
from sondecast.service.products.briefing import build_briefing
from sondecast.service.settings import Settings
from sondecast.service.web.pages.params import Cycle, Text, find_station
from sondecast.service.web.pages.status import age
from sondecast.service.web.pages.templating import PageError, PageRoute, page


def router(database: Database, settings: Settings) -> APIRouter:
    routes = APIRouter(route_class=PageRoute)

    @routes.get("/station")
    def station(id: Text, cycle: Cycle = None, sounding: int | None = None) -> Response:
        station_id, newest = find_station(database, id)
        cycle = cycle or newest
        briefing = build_briefing(database, cycle, [station_id])
        # The one asked for while it is still shown; else an observation; else the nearest the cycle's hour.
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
        ascent = SoundingResults.of(stored[chosen["sounding_id"]], view)
        levels = briefing.levels[briefing.levels["sounding_id"] == chosen["sounding_id"]]
        return page(
            "station",
            station=chosen,
            siblings=briefing.stations,
            cycle=cycle,
            newest=newest,
            around=neighbours(database, cycle, station_id),
            age=age(database, settings, [chosen]),
            runs=tables.records(verdict.bands(levels))[::-1],
            levels=tables.records(levels)[::-1],
            ascent=ascent,
            outlook=tables.records(ascent.outlook),
            no_outlook=NO_OUTLOOK,
            parts=PARTS if available() else {},
        )

    return routes


# `/figure`: one of a sounding's figures, drawn once and then kept.


_KEPT = 256


def figures_router(database: Database) -> APIRouter:
    routes = APIRouter(route_class=PageRoute)

    def find(station_id: str, cycle: datetime | None, sounding_id: int) -> dict[Any, Any]:
        if cycle:
            for row in read_view(database, "soundings", cycle=cycle, stations=[station_id]).to_dict("records"):
                if row["sounding_id"] == sounding_id:
                    return row
        raise PageError(404, "There is no such sounding. Open its station from the map.")

    # `edition` is there only to be part of the caches' keys.
    @lru_cache(maxsize=8)
    def ascent(station_id: str, cycle: datetime, sounding_id: int, edition: str) -> SoundingResults:
        view = partial(read_view, database, cycle=cycle, stations=[station_id])
        return SoundingResults.of(find(station_id, cycle, sounding_id), view)

    @lru_cache(maxsize=_KEPT)
    def drawn(name: str, *key: Any) -> bytes:
        return png(name, ascent(*key))

    @routes.get("/figure")
    def figure(
        name: Text, id: Text, cycle: Cycle, sounding: int, if_none_match: Annotated[str, Header()] = ""
    ) -> Response:
        if name not in PARTS:
            raise PageError(404, f"There is no such figure: choose from {', '.join(PARTS)}.")
        if not available():
            raise PageError(404, f"Figures need matplotlib and MetPy. {installing('plot')}")
        row = find(id, cycle, sounding)
        with database.reading() as connection:
            received = [kept.received_us for kept in inputs.fetch(connection, [sounding])]
        # A sounding keeps its id when it is replaced or analysed again.
        edition = hashlib.sha256(ascii((row, received)).encode()).hexdigest()[:32]
        headers = {"ETag": f'"{edition}"', "Cache-Control": "no-cache"}
        if edition in if_none_match:
            return Response(status_code=304, headers=headers)
        return Response(drawn(name, id, cycle, sounding, edition), media_type="image/png", headers=headers)

    return routes
