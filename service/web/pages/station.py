"""`/station`: one sounding's guidance, figures and boundary layer."""

from datetime import datetime
from functools import partial

from fastapi import APIRouter, Response

from sondecast.db.database import Database
from sondecast.db.queries import neighbours, read_view
from sondecast.models.cat import verdict
from sondecast.service.pipeline.storing import Pipeline
from sondecast.service.plots import station as plots
from sondecast.service.plots.ascent import NO_OUTLOOK, SoundingResults
from sondecast.service.products import tables
from sondecast.service.products.briefing import build_briefing
from sondecast.service.settings import Settings
from sondecast.service.web.pages.age import age
from sondecast.service.web.pages.asking import Cycle, Text, find_station
from sondecast.service.web.pages.rendering import PageError, PageRoute, page


def router(database: Database, settings: Settings) -> APIRouter:
    routes, pipeline = APIRouter(route_class=PageRoute), Pipeline(database, settings)

    @routes.get("/station")
    def station(id: Text, cycle: Cycle = None, sounding: int | None = None) -> Response:
        station_id, newest = find_station(database, pipeline, id)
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
            levels=tables.records(levels.assign(severity=verdict.severity(levels)))[::-1],
            ascent=ascent,
            outlook=tables.records(ascent.outlook),
            no_outlook=NO_OUTLOOK,
            parts=plots.PARTS if plots.available() else {},
        )

    return routes
