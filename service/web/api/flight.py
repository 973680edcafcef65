"""The route that briefs a flight from the stored model fields and soundings."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query
from fastapi.responses import JSONResponse
from pydantic import Field, create_model

from sondecast.db.database import Database, snapshot
from sondecast.db.lookup import PlaceError
from sondecast.db.routes import SPEED_KT, SPEEDS_KT, NothingStoredError
from sondecast.models.geodesy import RouteError
from sondecast.models.gridded.cross_section import MINUTES, QUANTITIES
from sondecast.models.results import ColumnType
from sondecast.service.formatting import NOTICE, iso
from sondecast.service.products import flight_text
from sondecast.service.products.flight import Bump, FlightBriefing, FlightSource, NearSounding, Stretch, brief_flight
from sondecast.service.products.headline import CLASSES, Aircraft
from sondecast.service.settings import Settings
from sondecast.service.web.api import params
from sondecast.service.web.api.schemas import Listing, WithNotice, items, model_of, row_model

_MAX_ROWS = 60_000
_ROW: dict[str, ColumnType] = {
    **{"distance_nm": float, "time": datetime, "latitude": float, "longitude": float, "flight_level": int},
    **dict.fromkeys(QUANTITIES, float),
    **{"edr_class": CLASSES, "low_confidence": bool, "no_data_reason": ("below_ground", "not_covered")},
    **{"minutes": float, "source": ("grid", "sounding"), "model": str, "run_time": datetime, "station_id": str},
    **{"valid_time": datetime, "lead_h": float, "sounding_distance_nm": float, "headline": str},
}
_LEVEL: dict[str, ColumnType] = {"flight_level": int, **dict.fromkeys((*MINUTES, "max_edr"), float)}
_WAYPOINT: dict[str, ColumnType] = {"key": str, "label": str, "latitude": float, "longitude": float}


class FlightParams(params.Params):
    point: list[params.StationName] = Field(
        min_length=2, max_length=20, description="An airport, city, station or position such as 35.2,-97.4."
    )
    depart: params.Time | None = Field(None, description="The time of take-off. The default is now.")
    speed_kt: float = Field(SPEED_KT, ge=SPEEDS_KT[0], le=SPEEDS_KT[1], description="The ground speed.")
    base: int | None = Field(None, ge=0, le=999, description="The lowest flight level; 350 is FL350.")
    top: int | None = Field(None, ge=10, le=999, description="The highest flight level.")
    aircraft: Aircraft | None = Field(None, description="Whose classes to use. The default is a setting.")
    rows: bool = Field(True, description="Whether to fill `items` with the cross-section, which is large.")


def _list_of(model: Any) -> Any:
    return list[model]


_Reply = create_model(
    "Flight",
    __base__=(Listing, WithNotice),
    waypoints=(_list_of(row_model("Waypoint", _WAYPOINT, tuple(_WAYPOINT))), ...),
    depart=(datetime, ...),
    arrive=(datetime, ...),
    distance_nm=(float, ...),
    aircraft=(Aircraft, ...),
    notes=(list[str], Field(description="Show these sentences with the briefing.")),
    smoothest_flight_level=(int | None, ...),
    summary=(list[str], Field(description="The answer, in sentences.")),
    bumps=(model_of(list[Bump]), Field(description="The rough stretches at the smoothest level.")),
    convective_bumps=(model_of(list[Bump]), ...),
    gaps=(model_of(list[Stretch]), Field(description="The stretches with no data at the smoothest level.")),
    levels=(_list_of(row_model("FlightLevelMinutes", _LEVEL, ("flight_level",))), ...),
    sources=(model_of(list[FlightSource]), ...),
    soundings=(model_of(list[NearSounding]), ...),
    items=(_list_of(row_model("FlightStep", _ROW, tuple(_ROW)[:5])), ...),
)


def add_flight(routes: APIRouter, database: Database, settings: Settings) -> None:
    @routes.get("/flight", response_model=_Reply)
    def flight(query: Annotated[FlightParams, Query()]) -> JSONResponse:
        """A flight's smoothest level, bumps and cross-section. Each place is read at the time the aircraft is there."""
        options = query.model_dump(include={"depart", "speed_kt", "base", "top"})
        aircraft = settings.products.chosen_aircraft(query.aircraft)
        try:
            with snapshot(database) as frozen:
                briefing = brief_flight(frozen, query.point, **options, aircraft=aircraft)
        except RouteError as error:
            raise HTTPException(422, str(error)) from None
        except (PlaceError, NothingStoredError) as error:
            raise HTTPException(404, str(error)) from None
        if query.rows and briefing.section.missing.size > _MAX_ROWS:
            raise HTTPException(422, f"this gives over {_MAX_ROWS} rows: narrow base and top, or set rows=false")
        return JSONResponse(_summary(briefing) | {"items": items(briefing.rows()[list(_ROW)]) if query.rows else []})


def _summary(briefing: FlightBriefing) -> dict[str, object]:
    level = briefing.smoothest
    return {
        "notice": NOTICE,
        "next": None,
        "waypoints": [{name: getattr(point, name) for name in _WAYPOINT} for point in briefing.flight.waypoints],
        "depart": iso(briefing.section.track.depart),
        "arrive": iso(briefing.arrive),
        "distance_nm": round(briefing.length_nm, 1),
        "aircraft": briefing.aircraft.value,
        "notes": briefing.flight.notes,
        "smoothest_flight_level": level,
        "summary": [
            flight_text.answer(briefing),
            *flight_text.sentences(briefing),
            *flight_text.other_levels(briefing),
        ],
        "bumps": [] if level is None else briefing.bumps(level),
        "convective_bumps": [] if level is None else briefing.bumps(level, "edr_convective"),
        "gaps": briefing.gaps(level or int(briefing.section.flight_levels[-1])),
        "levels": items(briefing.levels.round(dict.fromkeys(MINUTES, 2)).reset_index()),
        "sources": briefing.sources,
        "soundings": briefing.soundings,
    }
