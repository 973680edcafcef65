"""`/station` shows the turbulence above a station at one time, and `/figure` draws a sounding's figures."""

import hashlib
from datetime import UTC, datetime, timedelta
from functools import lru_cache, partial
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Header, Query, Response
from pydantic import BeforeValidator

from sondecast.db import inputs
from sondecast.db.database import Database, snapshot
from sondecast.db.queries import read_view
from sondecast.db.schema import naive_utc
from sondecast.models.cycles import HALF_CYCLE, nearest_cycle
from sondecast.service import formatting, tables
from sondecast.service.plots.common import SoundingResults
from sondecast.service.plots.sounding import SHEET_PANELS, png
from sondecast.service.products import headline, wording
from sondecast.service.products.briefing import build_briefing
from sondecast.service.products.history import has_history
from sondecast.service.settings import Settings
from sondecast.service.web.pages import summary
from sondecast.service.web.pages.boundary_layer import BoundaryLayerReport
from sondecast.service.web.pages.columns import Site, SiteColumn, nearest_times, read_columns
from sondecast.service.web.pages.history import age_of
from sondecast.service.web.pages.params import Cycle, PageError, PageRoute, Text, find_station
from sondecast.service.web.pages.templating import link, page
from sondecast.service.web.pages.timeline import Timeline

_CACHED_FIGURES = 256
_CHART_DAYS = 3
_NOT_IN_A_FIELD = "no data on low-level wind shear or the air below 1000 ft"
_YEARS = range(1002, 9998)


def _time(text: str) -> datetime | None:
    time = formatting.parse(text) if text else None
    if time and time.year not in _YEARS:
        raise ValueError("give a time such as 2026-01-25T12Z")
    return time


def router(database: Database, settings: Settings) -> APIRouter:
    routes = APIRouter(route_class=PageRoute)

    @routes.get("/station")
    def station(
        id: Text,
        cycle: Cycle = None,
        sounding: int | None = None,
        time: Annotated[datetime | None, BeforeValidator(_time), Query()] = None,
    ) -> Response:
        aircraft = settings.products.chosen_aircraft(None)
        with snapshot(database) as frozen:
            station_id, newest, note = find_station(frozen, id, _cycle_of(time) if time else cycle)
            site, wanted = Site.read(frozen, station_id, newest), time or cycle or newest
            near = read_columns(frozen, site, wanted - HALF_CYCLE, wanted + HALF_CYCLE - timedelta(seconds=1), aircraft)
            if not near:
                raise _nothing_at(frozen, site, wanted)
            column = _choose(near, wanted, sounding, by_time=time is not None)
            cycle = _cycle_of(column.valid_time)
            # The chart stays as it is while the visitor steps through the last day and the forecast hours.
            chart_end = min(cycle + timedelta(days=1), newest)
            timeline = Timeline.read(frozen, site, chart_end, _CHART_DAYS, aircraft, trim=True)
            if column.valid_time > timeline.end:
                timeline = Timeline.read(frozen, site, cycle, _CHART_DAYS, aircraft, trim=True)
            return page(
                "station",
                site=site,
                column=column,
                alternatives=[one for one in near if one.valid_time == column.valid_time or one.observed],
                asked=time,
                cycle=cycle,
                around=nearest_times(frozen, site, column.valid_time),
                age=age_of(frozen, settings, column),
                note=note,
                aircraft=aircraft,
                timeline=timeline,
                **_details(frozen, column, cycle, aircraft),
            )

    return routes


def _cycle_of(time: datetime) -> datetime:
    return datetime.fromisoformat(str(nearest_cycle(np.array(naive_utc(time), "datetime64[s]")))).replace(tzinfo=UTC)


def _choose(columns: list[SiteColumn], wanted: datetime, sounding_id: int | None, *, by_time: bool) -> SiteColumn:
    """Prefer the sounding that was asked for, then for a cycle an ascent or a model sounding, then the nearest time."""

    def preference(one: SiteColumn) -> tuple[bool, bool, bool, timedelta]:
        asked_for = one.sounding is not None and one.sounding["sounding_id"] == sounding_id
        return not asked_for, not (by_time or one.observed), not (by_time or one.sounding), abs(one.valid_time - wanted)

    return min(columns, key=preference)


def _nothing_at(database: Database, site: Site, wanted: datetime) -> PageError:
    """Return the error for a time without data, which leads on to the nearest times that have some."""
    links = {
        f"{side}: {time:%Y-%m-%d %H:%MZ}": link("station", id=site.station_id, time=formatting.iso(time))
        for side, time in zip(("Earlier", "Later"), nearest_times(database, site, wanted), strict=True)
        if time
    }
    links["The newest"] = link("station", id=site.station_id)
    links["History"] = link("history", id=site.station_id)
    message = f"No data for {site.station_id} {site.name} at {wanted:%Y-%m-%d %H:%MZ}. {wording.NOT_SMOOTH}"
    return PageError(404, message, links=links)


def _details(database: Database, column: SiteColumn, cycle: datetime, aircraft: headline.Aircraft) -> dict[str, Any]:
    """Return what the page says about a column. One from a model field has only levels and storms."""
    details: dict[str, Any]
    if column.field_levels is not None:
        levels = column.field_levels
        details = {"station": None, "hazards": [summary.convection(levels, aircraft), _NOT_IN_A_FIELD]}
    else:
        assert column.sounding is not None
        station_id, key = column.sounding["station_id"], column.sounding["sounding_id"]
        briefing = build_briefing(database, cycle, [station_id], aircraft=aircraft)
        station = next(one for one in briefing.stations if one["sounding_id"] == key)
        view = partial(read_view, database, cycle=cycle, stations=[station_id])
        row = next(row for row in view("soundings").to_dict("records") if row["sounding_id"] == key)
        results = SoundingResults.from_views(row, view)
        levels = results.cat_guidance
        details = {
            "station": station,
            "hazards": wording.hazards(station, aircraft),
            "unusual": summary.how_unusual(station, has_history=has_history(database, station_id, cycle)),
            "layer": BoundaryLayerReport.read(database, results),
            "panels": SHEET_PANELS,
        }
    return details | {
        "sentences": (summary.what_is_rough(column.headline), summary.how_sure(column, levels)),
        "levels": tables.records(levels.join(headline.of_levels(levels, aircraft)))[::-1],
    }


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
