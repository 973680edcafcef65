"""The routes for CAT guidance: by level, by station, through time and along a route. All carry the notice."""

import json
from datetime import datetime, timedelta
from typing import Annotated, Literal

import pandas as pd
from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.responses import JSONResponse
from pydantic import BaseModel

from sondecast.db import paging, views
from sondecast.db.database import Database, snapshot
from sondecast.db.queries import latest_cycle
from sondecast.models.results import GAPS, TABLES, VERDICTS, ColumnType
from sondecast.models.selection import Selection
from sondecast.service.errors import UserError
from sondecast.service.formatting import NOTICE, iso
from sondecast.service.products import briefing, formats
from sondecast.service.products.route import OLDEST_H, route
from sondecast.service.web.api import params
from sondecast.service.web.api.schemas import OfCycle, WithNotice, items, link, model_of, page_model, paged, row_model

_GUIDANCE = views.COLUMNS["latest_guidance"]
_IDENTITY = {name: kind for name, kind in _GUIDANCE.items() if name not in TABLES["cat_guidance"]}
_WORST = ("cat_intensity", "cat_intensity_rank", "cat_probability_pct", "edr")
_COUNTS = {verdict: f"{verdict.replace(' ', '_')}_levels" for verdict in VERDICTS}
_HISTORY: dict[str, ColumnType] = {
    **_IDENTITY,
    "source": str,
    **{f"max_{name}": _GUIDANCE[name] for name in _WORST},
    **dict.fromkeys(_COUNTS.values(), int),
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


class FeatureCollection(OfCycle, WithNotice):
    type: Literal["FeatureCollection"]
    features: list[Feature]


class GeoJSONResponse(JSONResponse):
    media_type = "application/geo+json"


def add_guidance(routes: APIRouter, database: Database) -> None:
    level = row_model("GuidanceLevel", {**_GUIDANCE, "source": str})

    @routes.get("/guidance", response_model=page_model(level, OfCycle, WithNotice))
    def guidance(request: Request, query: Annotated[params.Levels, Query()]) -> JSONResponse:
        """Each flight level, from the observation or else the newest run. Only a `verdict` of smooth means smooth."""
        with snapshot(database) as frozen:
            selection, cycle = params.select_soundings(frozen, query)
            rows, after = paging.page(
                frozen,
                "latest_guidance",
                selection,
                limit=query.limit,
                after=query.cursor,
                only=lambda view: view.c.flight_level.between(query.base, query.top),
            )
            sources = paging.of_soundings(frozen, "soundings", rows["sounding_id"].unique(), ["sounding_id", "source"])
        levels = briefing.with_source(rows, sources).drop(columns="notice")
        return JSONResponse({"notice": NOTICE} | paged(request, levels, after, cycle))

    def briefing_page(request: Request, query: params.BriefingParams) -> tuple[dict[str, object], briefing.Briefing]:
        with snapshot(database) as frozen:
            selection, cycle = params.select_cycle(frozen, query)
            ids = paging.station_ids(frozen, selection, limit=query.limit + 1, after=query.after)
            # No id is empty, and no ids at all would mean every station.
            found = briefing.build_briefing(frozen, cycle, ids[: query.limit] or [""], base=query.base, top=query.top)
        after = ids[query.limit - 1] if len(ids) > query.limit else None
        return {"notice": NOTICE, "cycle": iso(cycle), "next": link(request, after, cycle)}, found

    @routes.get("/briefing", response_model=page_model(_Briefing, OfCycle, WithNotice), name="briefing")
    def per_station(request: Request, query: Annotated[params.BriefingParams, Query()]) -> JSONResponse:
        """Each station's rough layers, the nearest smooth levels, and how they have changed."""
        head, found = briefing_page(request, query)
        return JSONResponse(head | {"items": found.stations})

    @routes.get("/briefing.geojson", response_model=FeatureCollection, response_class=GeoJSONResponse)
    def briefing_geojson(request: Request, query: Annotated[params.BriefingParams, Query()]) -> JSONResponse:
        """The briefing as points. A station with no position has a null geometry."""
        head, found = briefing_page(request, query)
        return GeoJSONResponse(head | json.loads(formats.to_geojson(found)))

    @routes.get("/history", response_model=page_model(row_model("History", _HISTORY), OfCycle, WithNotice))
    def history(request: Request, query: Annotated[params.History, Query()]) -> JSONResponse:
        """One station, oldest first: each time's highest values, and how many levels have each verdict."""
        with snapshot(database) as frozen:
            selection = Selection(params.find_stations(frozen, [query.station]), query.start, query.end)
            soundings, after = paging.page(
                frozen, "soundings", selection, limit=query.limit, after=query.cursor, only=paging.is_latest
            )
            columns = ["sounding_id", *TABLES["cat_guidance"]]
            rows = paging.of_soundings(frozen, "cat_guidance", soundings["sounding_id"], columns)
        summary = _summarise(soundings, briefing.with_source(rows, soundings, query.base, query.top))
        return JSONResponse({"notice": NOTICE} | paged(request, summary, after, None))


def _summarise(soundings: pd.DataFrame, levels: pd.DataFrame) -> pd.DataFrame:
    ids, by_sounding = soundings["sounding_id"].to_numpy(), levels["sounding_id"]
    worst = levels[list(_WORST)].groupby(by_sounding).max().add_prefix("max_").reindex(ids)
    counts = pd.DataFrame({name: levels["verdict"] == verdict for verdict, name in _COUNTS.items()})
    counts = counts.groupby(by_sounding).sum().reindex(ids, fill_value=0)
    return soundings[[*_IDENTITY, "source"]].join(worst, on="sounding_id").join(counts, on="sounding_id")


def add_route_guidance(routes: APIRouter, database: Database) -> None:
    row = row_model("RouteLevel", _ROUTE_COLUMNS, never_null=("stretch", "flight_level", "verdict"))

    @routes.get("/route", response_model=page_model(row, OfCycle, WithNotice), name="route")
    def along_route(query: Annotated[params.Route, Query()]) -> JSONResponse:
        """One row per stretch and flight level, in one reply. A stretch with no sounding in reach is `no data`."""
        with snapshot(database) as frozen:
            params.find_stations(frozen, [point for point in query.point if "/" not in point])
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
        return JSONResponse(
            {"notice": NOTICE, "cycle": iso(cycle), "next": None, "items": items(rows[list(_ROUTE_COLUMNS)])}
        )
