"""`/history`: a station's classes of EDR against time and flight level, from past ascents into the forecast hours."""

from datetime import timedelta
from typing import Annotated, cast

from fastapi import APIRouter, Query, Request, Response

from sondecast.db.database import Database
from sondecast.service.formatting import iso
from sondecast.service.products.briefing import StationSummary
from sondecast.service.settings import Settings
from sondecast.service.web.pages.columns import Site, SiteColumn, nearest_times
from sondecast.service.web.pages.params import Cycle, PageRoute, Text, find_station
from sondecast.service.web.pages.status import Age, age
from sondecast.service.web.pages.templating import page
from sondecast.service.web.pages.timeline import Timeline

_USUAL_DAYS = 14


def router(database: Database, settings: Settings) -> APIRouter:
    routes = APIRouter(route_class=PageRoute)

    @routes.get("/history")
    def history(
        request: Request, id: Text, cycle: Cycle = None, days: Annotated[int, Query(ge=1, le=366)] = _USUAL_DAYS
    ) -> Response:
        station_id, newest, note = find_station(database, id, cycle)
        site = Site.read(database, station_id, newest)
        aircraft = settings.products.chosen_aircraft(None)
        cycle, period = cycle or newest, timedelta(days=days)
        chosen = "days" in request.query_params
        timeline = Timeline.read(database, site, cycle, days, aircraft, trim=not chosen)
        # An empty stretch is skipped, so that neither step leads to an empty chart.
        earlier = nearest_times(database, site, timeline.start)[0]
        later = nearest_times(database, site, timeline.end - timedelta(seconds=1))[1]
        if later and cycle < newest:
            later = max(later, min(cycle + period, newest))
        current = [one for one in timeline.columns if one.valid_time <= cycle] or timeline.columns[:1]
        return page(
            "history",
            site=site,
            note=note,
            aircraft=aircraft,
            cycle=cycle,
            around=(earlier, later),
            age=age_of(database, settings, current[-1]) if current else None,
            days=days if chosen else None,
            timeline=timeline,
        )

    return routes


def age_of(database: Database, settings: Settings, column: SiteColumn) -> Age | None:
    """Return the age of a column, whether it is a sounding or comes from a model field."""
    run = column.run_time
    times = {"valid_time": iso(column.valid_time), "cycle": iso(run), "run_time": iso(run)}
    row = column.sounding or {**times, "model": column.model, "kind": "model"}
    return age(database, settings, [cast(StationSummary, row)])
