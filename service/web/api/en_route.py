"""Guidance along a route."""

from datetime import datetime, timedelta
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query
from fastapi.responses import JSONResponse

from sondecast.db import paging, views
from sondecast.db.database import Database, snapshot
from sondecast.db.queries import Selection, latest_cycle
from sondecast.models.cat import verdict
from sondecast.models.results import GAPS, TABLES, ColumnType
from sondecast.service import formatting
from sondecast.service.errors import UserError
from sondecast.service.products.route import OLDEST_H, route
from sondecast.service.times import iso
from sondecast.service.web.api import parameters
from sondecast.service.web.api.lookup import Lookup
from sondecast.service.web.api.replies import OfCycle, WithNotice, items, page_model, row_model

_MOST_ROWS = 10_000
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
_COLUMNS: dict[str, ColumnType] = {
    **{"stretch": int, "leg": int, "leg_from": str, "leg_to": str, "cycle": datetime},
    **dict.fromkeys(("distance_nm", "end_nm", "latitude", "longitude", "sounding_distance_nm", "farthest_nm"), float),
    **{name: views.COLUMNS["soundings"][name] for name in _OF_SOUNDING},
    "age_h": float,
    **TABLES["cat_guidance"],
    "no_data_reason": (*GAPS, "no_sounding", "outside_sounding"),
    "verdict": verdict.VERDICTS,
}


def add_route_guidance(routes: APIRouter, database: Database, lookup: Lookup) -> None:
    row = row_model("RouteLevel", _COLUMNS, never_null=("stretch", "flight_level", "verdict"))

    @routes.get("/route", response_model=page_model(row, OfCycle, WithNotice), name="route")
    def along(query: Annotated[parameters.Route, Query()]) -> JSONResponse:
        """One row per stretch and flight level, in one reply. A stretch with no sounding in reach is `no data`."""
        with snapshot(database) as now:
            lookup.stations(now, [point for point in query.point if "/" not in point])
            if (cycle := query.cycle or latest_cycle(now)) is None:
                raise HTTPException(404, "no soundings are stored")
            if not paging.any_sounding(
                now, Selection((), cycle - timedelta(hours=OLDEST_H), Selection.from_cycle(cycle).end)
            ):
                raise HTTPException(404, f"no data at {iso(cycle)} or in the {OLDEST_H} hours before it")
            try:
                rows = route(now, query.point, cycle, within_nm=query.within_nm, base=query.base, top=query.top)
            except UserError as error:
                raise HTTPException(422, f"point: {error}") from None
        if len(rows) > _MOST_ROWS:
            raise HTTPException(422, f"this gives over {_MOST_ROWS} rows: split the route, or narrow base and top")
        return JSONResponse(
            {"notice": formatting.NOTICE, "cycle": iso(cycle), "next": None, "items": items(rows[list(_COLUMNS)])}
        )
