"""The routes for CAT guidance: by level, by station, through time and along a route. All carry the notice."""

import json
from datetime import datetime, timedelta
from typing import Annotated, Literal

import pandas as pd
import sqlalchemy as sa
from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.responses import JSONResponse
from pydantic import BaseModel

from sondecast.db import paging, views
from sondecast.db.database import Database, snapshot
from sondecast.db.queries import latest_cycle
from sondecast.db.routes import OLDEST_H
from sondecast.models.results import CAUSES, CONFIDENCES, GAPS, TABLES, VERDICTS, ColumnType
from sondecast.models.selection import Selection
from sondecast.service.errors import UserError
from sondecast.service.formatting import NOTICE, iso
from sondecast.service.products import briefing, formats
from sondecast.service.products.bands import station_headlines
from sondecast.service.products.headline import CLASSES, Aircraft
from sondecast.service.products.route import route
from sondecast.service.settings import Settings
from sondecast.service.web.api import params
from sondecast.service.web.api.schemas import (
    OfCycle,
    OfStations,
    WithNotice,
    items,
    link,
    model_of,
    nearest_key,
    page_model,
    paged,
    row_model,
)

_GUIDANCE = views.COLUMNS["latest_guidance"]
_IDENTITY = {name: kind for name, kind in _GUIDANCE.items() if name not in TABLES["cat_guidance"]}
_WORST = ("cat_intensity", "cat_intensity_rank", "cat_probability_pct", "edr")
_COUNTS = {verdict: f"{verdict.replace(' ', '_')}_levels" for verdict in VERDICTS}
_HEADLINE: dict[str, ColumnType] = {"aircraft": tuple(one.value for one in Aircraft), "headline": str}
_HISTORY: dict[str, ColumnType] = {
    **_IDENTITY,
    "source": str,
    **{f"max_{name}": _GUIDANCE[name] for name in _WORST},
    **dict.fromkeys(_COUNTS.values(), int),
    **_HEADLINE,
    "cause": CAUSES,
    "confidence": CONFIDENCES,
    "analysis_version": str,
}
_Briefing = model_of(briefing.StationSummary, "Briefing")


_MAX_ROUTE_ROWS = 10_000
_OF_SOUNDING = (
    "sounding_id",
    "station_id",
    "station_name",
    "valid_time",
    "kind",
    "model",
    "run_time",
    "lead_h",
    "source",
)
_ROUTE_COLUMNS: dict[str, ColumnType] = {
    **{"stretch": int, "leg": int, "leg_from": str, "leg_to": str, "cycle": datetime},
    **dict.fromkeys(("distance_nm", "end_nm", "latitude", "longitude", "sounding_distance_nm", "farthest_nm"), float),
    **{name: views.COLUMNS["soundings"][name] for name in _OF_SOUNDING},
    "age_h": float,
    **TABLES["cat_guidance"],
    "no_data_reason": (*GAPS, "no_sounding", "outside_sounding"),
}


class Point(BaseModel):
    type: Literal["Point"]
    coordinates: tuple[float, float]


class Feature(BaseModel):
    type: Literal["Feature"]
    id: int
    geometry: Point | None
    properties: _Briefing  # type: ignore[valid-type]


class FeatureCollection(OfStations, WithNotice):
    type: Literal["FeatureCollection"]
    features: list[Feature]


class GeoJSONResponse(JSONResponse):
    media_type = "application/geo+json"


def add_guidance(routes: APIRouter, database: Database, settings: Settings) -> None:
    level = row_model("GuidanceLevel", {**_GUIDANCE, "source": str, **_HEADLINE})

    @routes.get("/guidance", response_model=page_model(level, OfStations, WithNotice))
    def guidance(request: Request, query: Annotated[params.Levels, Query()]) -> JSONResponse:
        """Each flight level, from the observation or else the newest run. A `?` in `headline` is low confidence."""
        aircraft = settings.products.chosen_aircraft(query.aircraft)
        with snapshot(database) as frozen:
            chosen = params.select_soundings(frozen, query)
            rows, after = paging.page(
                frozen,
                "latest_guidance",
                chosen.selection,
                limit=query.limit,
                after=query.cursor,
                only=lambda view: _wanted_levels(view, query, aircraft),
            )
            sources = paging.of_soundings(frozen, "soundings", rows["sounding_id"].unique(), ["sounding_id", "source"])
        levels = briefing.with_headline(briefing.with_source(rows, sources).drop(columns="notice"), aircraft)
        return JSONResponse({"notice": NOTICE} | paged(request, levels, after, chosen))

    def briefing_page(request: Request, query: params.BriefingParams) -> tuple[dict[str, object], briefing.Briefing]:
        aircraft = settings.products.chosen_aircraft(query.aircraft)
        with snapshot(database) as frozen:
            selection, cycle, nearest = params.select_cycle(frozen, query)
            ids = paging.station_ids(frozen, selection, limit=query.limit + 1, after=query.after)
            # No id is empty, and no ids at all would mean every station.
            found = briefing.build_briefing(
                frozen, cycle, ids[: query.limit] or [""], base=query.base, top=query.top, aircraft=aircraft
            )
        after = ids[query.limit - 1] if len(ids) > query.limit else None
        head = {"notice": NOTICE, "cycle": iso(cycle), "next": link(request, after, cycle)}
        return {**head, **nearest_key(nearest)}, found

    @routes.get("/briefing", response_model=page_model(_Briefing, OfStations, WithNotice), name="briefing")
    def per_station(request: Request, query: Annotated[params.BriefingParams, Query()]) -> JSONResponse:
        """Each station's headline, its rough layers, the nearest smooth levels, and how they have changed."""
        head, found = briefing_page(request, query)
        return JSONResponse(head | {"items": found.stations})

    @routes.get("/briefing.geojson", response_model=FeatureCollection, response_class=GeoJSONResponse)
    def briefing_geojson(request: Request, query: Annotated[params.BriefingParams, Query()]) -> JSONResponse:
        """The briefing as points. A station with no position has a null geometry."""
        head, found = briefing_page(request, query)
        return GeoJSONResponse(head | json.loads(formats.to_geojson(found)))

    @routes.get("/history", response_model=page_model(row_model("History", _HISTORY), OfStations, WithNotice))
    def history(request: Request, query: Annotated[params.History, Query()]) -> JSONResponse:
        """One station, oldest first: each time's highest values, and how many levels have each verdict."""
        with snapshot(database) as frozen:
            chosen = params.select_span(frozen, [query.station], query)
            soundings, after = paging.page(
                frozen, "soundings", chosen.selection, limit=query.limit, after=query.cursor, only=paging.is_latest
            )
            columns = ["sounding_id", *TABLES["cat_guidance"]]
            rows = paging.of_soundings(frozen, "cat_guidance", soundings["sounding_id"], columns)
        rows = rows.sort_values(["sounding_id", "flight_level"])
        levels = briefing.with_source(rows, soundings, query.base, query.top)
        summary = _summarise(soundings, levels, settings.products.chosen_aircraft(query.aircraft))
        return JSONResponse({"notice": NOTICE} | paged(request, summary, after, chosen))


def _wanted_levels(view: sa.TableClause, query: params.Levels, aircraft: Aircraft) -> sa.ColumnElement[bool]:
    wanted: list[sa.ColumnElement[bool]] = [view.c.flight_level.between(query.base, query.top)]
    if query.min_class:
        wanted.append(view.c[aircraft.column].in_(CLASSES[CLASSES.index(query.min_class) :]))
    if query.cause:
        wanted.append(view.c.cause == query.cause)
    if query.confidence:
        wanted += [view.c.edr.is_not(None), sa.func.coalesce(view.c.confidence, "low") == query.confidence]
    return sa.and_(*wanted)


def _summarise(soundings: pd.DataFrame, levels: pd.DataFrame, aircraft: Aircraft) -> pd.DataFrame:
    ids, by_sounding = soundings["sounding_id"].to_numpy(), levels["sounding_id"]
    worst = levels[list(_WORST)].groupby(by_sounding).max().add_prefix("max_").reindex(ids)
    counts = pd.DataFrame({name: levels["verdict"] == verdict for verdict, name in _COUNTS.items()})
    counts = counts.groupby(by_sounding).sum().reindex(ids, fill_value=0)
    summary = soundings[[*_IDENTITY, "source"]].join(worst, on="sounding_id").join(counts, on="sounding_id")
    headlines = station_headlines(levels, aircraft)
    answers = [headlines[key] for key in ids]
    return summary.assign(
        aircraft=aircraft.value,
        headline=[answer["label"] for answer in answers],
        cause=pd.array([answer["cause"] for answer in answers], dtype="string"),
        confidence=pd.array([answer["confidence"] for answer in answers], dtype="string"),
        analysis_version=soundings["analysis_version"],
    )


def add_route_guidance(routes: APIRouter, database: Database, settings: Settings) -> None:
    row = row_model("RouteLevel", _ROUTE_COLUMNS | _HEADLINE, never_null=("stretch", "flight_level", "verdict"))

    @routes.get("/route", response_model=page_model(row, OfCycle, WithNotice), name="route")
    def along_route(query: Annotated[params.Route, Query()]) -> JSONResponse:
        """One row per stretch and flight level, in one reply. A stretch with no sounding in reach is `no data`.

        This reads soundings alone, at one time. `/flight` reads the model fields too, along the time of a flight.
        """
        with snapshot(database) as frozen:
            params.check_places(frozen, [point for point in query.point if "/" not in point])
            if (cycle := query.cycle or latest_cycle(frozen)) is None:
                raise HTTPException(404, "no soundings are stored")
            if not paging.any_sounding(
                frozen, Selection(None, cycle - timedelta(hours=OLDEST_H), Selection.from_cycle(cycle).end)
            ):
                raise HTTPException(404, f"no data at {iso(cycle)} or in the {OLDEST_H} hours before it")
            try:
                rows = route(frozen, query.point, cycle, within_nm=query.within_nm, base=query.base, top=query.top)
            except UserError as error:
                raise HTTPException(422, f"point: {error}") from None
        if len(rows) > _MAX_ROUTE_ROWS:
            raise HTTPException(422, f"this gives over {_MAX_ROUTE_ROWS} rows: split the route, or narrow base and top")
        rows = briefing.with_headline(rows[list(_ROUTE_COLUMNS)], settings.products.chosen_aircraft(query.aircraft))
        return JSONResponse({"notice": NOTICE, "cycle": iso(cycle), "next": None, "items": items(rows)})
