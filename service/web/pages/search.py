"""`/search` shows the air over a place, and `/suggest` completes a place's name while it is typed."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import pandas as pd
from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse, RedirectResponse

from sondecast.db import grids, lookup
from sondecast.db.database import Database
from sondecast.db.queries import latest_cycle
from sondecast.db.routes import find_place, parse_position
from sondecast.db.stations import read_catalogue
from sondecast.models import places
from sondecast.models.cycles import HALF_CYCLE
from sondecast.models.geodesy import RouteError
from sondecast.models.places import Place
from sondecast.service.products.briefing import StationSummary, build_briefing
from sondecast.service.products.headline import Aircraft
from sondecast.service.settings import Settings
from sondecast.service.web.pages.field_column import FieldColumn, ForecastCell
from sondecast.service.web.pages.params import PageRoute, Text
from sondecast.service.web.pages.templating import link, page, symbol

_SUGGESTIONS = 7
_CANDIDATES = 500
_NEAREST = 3
_FORECAST_TIMES = 12
_CRUISE = (200, 450)
_CURRENT = timedelta(hours=18)  # By then the soundings of the next main cycle have long arrived.


@dataclass(frozen=True)
class PlaceForecast:
    """The forecast over a place at one time: a row of `forecasts`, and its cells by flight level."""

    field: dict[Any, Any]
    cells: dict[int, ForecastCell]


def router(database: Database, settings: Settings) -> APIRouter:
    routes = APIRouter(route_class=PageRoute)

    @routes.get("/suggest")
    def suggest(q: Text = "") -> Response:
        return JSONResponse([{"key": place.key, "label": place.label} for place in _suggestions(database, q)])

    @routes.get("/search")
    def search(q: Text = "") -> Response:
        text = q.strip()
        if not text:
            return page("search", text=text, problem="", others=[], spellings=[])
        cycle = _main_cycle(database)
        station_id = read_catalogue(database).resolve(text)
        newest = latest_cycle(database, stations=[station_id])
        if cycle and newest and newest >= cycle:
            return RedirectResponse(link("station", id=station_id))
        try:
            place = find_place(database, text)
        except (lookup.PlaceError, RouteError) as error:
            return RedirectResponse(link("station", id=station_id)) if newest else _no_place(database, text, error)
        return _place_page(database, text, place, cycle, settings.products.chosen_aircraft(None))

    return routes


def _suggestions(database: Database, text: str) -> list[Place]:
    """Return the best places for a text that may be unfinished. "San F" offers San Francisco before Sanford."""
    try:
        if parse_position(text):
            return [find_place(database, text)]
    except RouteError:
        return []
    start = places.fold(text)

    def order(place: Place) -> tuple[int, bool, float]:
        in_order = f" {start}" in f" {places.fold(place.label)}"
        return min(place.rank[0], places.WHOLE_WORDS), not in_order, place.rank[1]

    return sorted(lookup.search(database, text, _CANDIDATES), key=order)[:_SUGGESTIONS]


def _main_cycle(database: Database) -> datetime | None:
    """Return the newest 00 or 12 UTC with data. A special launch after it does not make the other stations late."""
    newest = latest_cycle(database)
    return newest.replace(hour=newest.hour // 12 * 12) if newest else None


def _no_place(database: Database, text: str, error: Exception) -> Response:
    others = _suggestions(database, text)
    spellings = [] if others else places.similar_cities(text)
    problem = str(error)
    if isinstance(error, lookup.UnknownPlaceError):
        problem = f"no station, airport or city is known as “{text}”"
    return page("search", 404, text=text, problem=problem, others=others, spellings=spellings)


def _place_page(database: Database, text: str, place: Place, cycle: datetime | None, aircraft: Aircraft) -> Response:
    now = datetime.now(UTC)
    reporting = lookup.nearest_stations(database, place, _NEAREST, cycle - HALF_CYCLE) if cycle else []
    # A station without a launch is named if it is the place itself, or if it would have been the nearest.
    usual = [one.station_id for one in lookup.nearest_stations(database, place, 1)]
    usual = [place.key] if read_catalogue(database).get(place.key) else usual
    silent = set(usual) - {one.station_id for one in reporting}
    soundings = [(one, _newest_sounding(database, one.station_id, aircraft)) for one in reporting]
    forecasts = _forecasts(database, place, now, aircraft)
    return page(
        "place",
        text=text,
        found=place,
        others=[other for other in _suggestions(database, text) if other.exact and other.key != place.key][:4],
        cycle=cycle,
        old_soundings=cycle is not None and now - cycle > _CURRENT,
        silent=[(station_id, latest_cycle(database, stations=[station_id])) for station_id in silent],
        soundings=[(near, sounding) for near, sounding in soundings if sounding],
        farthest_nm=lookup.FARTHEST_NM,
        cruise=_CRUISE,
        forecasts=forecasts,
        old_forecast=bool(forecasts) and forecasts[-1].field["valid_time"] < now - grids.REACH,
        levels=sorted({level for forecast in forecasts for level in forecast.cells}, reverse=True),
        symbol_of=symbol,
        aircraft=aircraft,
    )


def _newest_sounding(database: Database, station_id: str, aircraft: Aircraft) -> StationSummary | None:
    """Return the sounding of a station's newest cycle: an observation if there is one, and nearest to its hour."""
    cycle = latest_cycle(database, stations=[station_id])
    if cycle is None:
        return None
    briefing = build_briefing(database, cycle, [station_id], base=_CRUISE[0], top=_CRUISE[1], aircraft=aircraft)
    return min(
        briefing.stations,
        key=lambda one: (one["kind"] == "model", abs(datetime.fromisoformat(one["valid_time"]) - briefing.cycle)),
        default=None,
    )


def _forecasts(database: Database, place: Place, now: datetime, aircraft: Aircraft) -> list[PlaceForecast]:
    """Return the best forecast for each of the next stored times, or those of the newest run if all are past."""
    fields = grids.fields(database)
    coming = fields[fields["valid_time"] >= now - grids.REACH]
    chosen = coming if len(coming) else fields[fields["run_time"] == fields["run_time"].max()]
    found = []
    for _, rows in chosen.groupby("valid_time"):
        if forecast := _best_forecast(grids.rank_fields(rows, rows["valid_time"].iloc[0]), place, aircraft):
            found.append(forecast)
        if len(found) == _FORECAST_TIMES:
            break
    return found


def _best_forecast(ranked: pd.DataFrame, place: Place, aircraft: Aircraft) -> PlaceForecast | None:
    for row in ranked.to_dict("records"):
        if field := grids.try_open_field(row["path"]):
            with field:
                if field.covers([place.latitude], [place.longitude]).all():
                    return PlaceForecast(row, FieldColumn.read(field, place.latitude, place.longitude).cells(aircraft))
    return None
