"""The parameters of the API. Unknown ones are refused, because a filter that is ignored gives a wrong answer."""

import base64
import json
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from typing import Annotated, Any, Literal, NamedTuple, Self

from fastapi import HTTPException, Request
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    FiniteFloat,
    TypeAdapter,
    WithJsonSchema,
    model_validator,
)

from sondecast.db import paging
from sondecast.db.database import Database
from sondecast.db.lookup import PlaceError, locate, match_station
from sondecast.db.paging import Cursor
from sondecast.db.queries import latest_cycle
from sondecast.db.routes import WITHIN_NM
from sondecast.db.schema import sanitise
from sondecast.db.stations import read_catalogue
from sondecast.models.boundary_layer.outlook import HOURS
from sondecast.models.cycles import is_cycle
from sondecast.models.results import CAUSES, CONFIDENCES
from sondecast.models.selection import Selection
from sondecast.service import formatting
from sondecast.service.formatting import iso
from sondecast.service.products.headline import Aircraft

_YEARS = range(1000, 9999)


def _text(text: str) -> str:
    if sanitise(text) != text:
        raise ValueError("holds a NUL or bytes that are not text")
    return text


def _time(text: object) -> datetime:
    try:
        time = formatting.parse(_text(str(text)))
    except ValueError as error:
        hint = " (in a URL, write + as %2B)" if " " in str(text).strip() else ""
        raise ValueError(f"{error}{hint}") from None
    if time.year not in _YEARS:
        raise ValueError(f"the year must be from {_YEARS[0]} to {_YEARS[-1]}")
    return time


def _cycle(time: datetime) -> datetime:
    if not is_cycle(time):
        raise ValueError("cycles are at 00, 06, 12 and 18 UTC")
    return time


_TIME_SCHEMA = WithJsonSchema({"type": "string", "examples": ["2026-01-25T12:00:00Z"]})
Text = Annotated[str, AfterValidator(_text)]
StationName = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_text)]
Time = Annotated[datetime, BeforeValidator(_time), _TIME_SCHEMA]
Cycle = Annotated[datetime, BeforeValidator(_time), AfterValidator(_cycle), _TIME_SCHEMA]
_CURSOR = TypeAdapter(tuple[Time, Text, Text, FiniteFloat | None])


def encode_cursor(cursor: Cursor) -> str:
    plain = json.dumps([cursor.valid_time.isoformat(), *cursor[1:]], separators=(",", ":"))
    return base64.urlsafe_b64encode(plain.encode()).decode().rstrip("=")


def _decode_cursor(text: object) -> Cursor:
    try:
        return Cursor(*_CURSOR.validate_json(base64.urlsafe_b64decode(f"{text}==")))
    except ValueError:
        raise ValueError("this is not the start of a page. Follow `next` as it is given") from None


_AFTER = "Where the page starts. Follow `next` rather than setting this."
_STATION = "A station's id or alias, or else an airport code or a name, which leads to the nearest sounding."
_LIMIT = "The largest number of rows on a page."


class Params(BaseModel):
    model_config = ConfigDict(extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _known_names(cls, given: Any) -> Any:
        for name in given.keys() - cls.model_fields.keys():
            raise ValueError(f"there is no parameter {name[:40]!r}: choose from {', '.join(sorted(cls.model_fields))}")
        return given


class StationParams(Params):
    station: list[StationName] = Field([], max_length=100, description=f"{_STATION} It may be repeated.")


class OneCycle(Params):
    cycle: Cycle | None = Field(None, description="ISO 8601, UTC unless it says otherwise. The latest by default.")


class CycleParams(StationParams, OneCycle):
    pass


class BandParams(Params):
    aircraft: Aircraft | None = Field(None, description="Whose classes the headline uses. The default is a setting.")
    base: int = Field(0, ge=0, le=999, description="The lowest flight level; 350 is FL350.")
    top: int = Field(999, ge=10, le=999, description="The highest flight level.")

    @model_validator(mode="after")
    def _base_is_below_top(self) -> Self:
        if self.base > self.top // 10 * 10:
            raise ValueError("no level lies from base to top: levels are multiples of 10")
        return self


class SpanParams(Params):
    start: Time | None = Field(None, description="The earliest valid time of a sounding, included.")
    end: Time | None = Field(None, description="The latest valid time, included. A date alone means its 00 UTC.")
    after: Annotated[str, AfterValidator(lambda text: encode_cursor(_decode_cursor(text)))] | None = Field(
        None, description=_AFTER
    )

    @property
    def cursor(self) -> Cursor | None:
        return None if self.after is None else _decode_cursor(self.after)

    @model_validator(mode="after")
    def _start_is_before_end(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError("start is after end")
        return self


class Rows(CycleParams, SpanParams):
    limit: int = Field(1000, ge=1, le=5000, description=_LIMIT)

    @model_validator(mode="after")
    def _cycle_or_span(self) -> Self:
        if (self.start or self.end) and self.cycle:
            raise ValueError("give either cycle, or start and end")
        if (self.start or self.end) and len(self.station) > 1:
            raise ValueError("with start or end, give one station or none")
        return self


class Levels(Rows, BandParams):
    min_class: Literal["light", "moderate", "severe"] | None = Field(
        None, description="Only levels of this class or worse for `aircraft`. A level that is left out may lack data."
    )
    cause: Literal[CAUSES] | None = Field(None, description="Only levels with this cause.")  # type: ignore[valid-type]
    confidence: Literal[CONFIDENCES] | None = Field(  # type: ignore[valid-type]
        None, description="Only levels with this confidence. An EDR that has no stored confidence counts as low."
    )


class OutlookProfiles(Rows):
    hours_ahead: int = Field(ge=1, le=HOURS, description="The hour of the outlook.")
    limit: int = Field(
        50, ge=1, le=200, description="The largest number of soundings on a page; each has its whole profile."
    )


class History(SpanParams, BandParams):
    station: StationName = Field(description=_STATION)
    limit: int = Field(200, ge=1, le=1000, description=_LIMIT)


class StationList(Params):
    station: list[StationName] = Field([], max_length=100, description="A stored id or alias. It may be repeated.")
    limit: int = Field(1000, ge=1, le=5000, description=_LIMIT)
    after: Text | None = Field(None, description=_AFTER)


class FieldList(Params):
    start: Time | None = Field(None, description="The earliest valid time of a field, included.")
    end: Time | None = Field(None, description="The latest valid time, included. A date alone means its 00 UTC.")
    limit: int = Field(200, ge=1, le=1000, description="The greatest number of valid times on one page.")
    after: Time | None = Field(None, description=_AFTER)


class TimeList(Params):
    start: Time | None = Field(None, description="The earliest time, included.")
    end: Time | None = Field(None, description="The latest time, included. A date alone means its 00 UTC.")
    limit: int = Field(1000, ge=1, le=10_000, description="The rows on one page. Rows of one time are never divided.")
    after: Time | None = Field(None, description=_AFTER)


class CycleList(Params):
    limit: int = Field(20, ge=1, le=100, description=_LIMIT)
    after: Cycle | None = Field(None, description=_AFTER)


class Route(OneCycle, BandParams):
    point: list[StationName] = Field(
        min_length=2,
        max_length=20,
        description="A station, or latitude/longitude such as 35.2/-97.4; one per waypoint.",
    )
    within_nm: float = Field(
        WITHIN_NM, ge=5, le=1000, description="The greatest distance at which a sounding is used, in nautical miles."
    )


class BriefingParams(CycleParams, BandParams):
    limit: int = Field(100, ge=1, le=1000, description="The largest number of stations on a page.")
    after: Text | None = Field(None, description=_AFTER)


async def refuse_ignored(request: Request) -> None:
    """Refuse what FastAPI would ignore: a repeated parameter, or any parameter on a route that takes none."""
    declared = request.scope["route"].dependant.query_params
    if request.query_params and not declared:
        raise HTTPException(422, "this route takes no parameters")
    fields = declared[0].field_info.annotation.model_fields if declared else {}
    for name, count in Counter(name for name, _ in request.query_params.multi_items()).items():
        if count > 1 and name in fields and getattr(fields[name].annotation, "__origin__", None) is not list:
            raise HTTPException(422, f"{name}: give it only once")


def find_stations(database: Database, names: Sequence[str]) -> list[str]:
    """Return the stored ids of these ids or aliases. An unknown name gives a 404."""
    if not names:
        return []
    catalogue = read_catalogue(database)
    for name in names:
        if catalogue.get(name) is None:
            raise HTTPException(404, f"there is no station {name!r}: /api/v1/stations lists them")
    return sorted({catalogue.resolve(name) for name in names})


def check_places(database: Database, names: Sequence[str]) -> None:
    """Give a 404 for a name that is neither a station nor a known airport or city."""
    catalogue = read_catalogue(database)
    for name in names:
        if catalogue.get(name) is None:
            try:
                locate(database, name)
            except PlaceError as error:
                raise _not_found(name, error) from None


def _not_found(name: str, error: PlaceError) -> HTTPException:
    return HTTPException(404, f"there is no station {name!r}: {error}")


class NearestSounding(BaseModel):
    asked: str = Field(description="The airport code or name, as it was given.")
    station_id: str
    distance_nm: float | None
    note: str = Field(description="Show this sentence with the guidance.")


class Chosen(NamedTuple):
    """The soundings that a request selects. `cycle` is None for a span of time."""

    selection: Selection
    cycle: datetime | None
    nearest: list[NearestSounding]


def _match_stations(
    database: Database, names: Sequence[str], period: Selection
) -> tuple[list[str], list[NearestSounding]]:
    """Return the stations that the names lead to in a period, and how far each is from an airport or city."""
    if not names:
        return [], []
    catalogue = read_catalogue(database)
    ids, nearest = set(), []
    for name in names:
        if catalogue.get(name) is not None:
            ids.add(catalogue.resolve(name))
            continue
        try:
            match = match_station(database, name, period.start, period.end)
        except PlaceError as error:
            raise _not_found(name, error) from None
        ids.add(match.station_id)
        if match.note:
            nearest.append(
                NearestSounding(asked=name, station_id=match.station_id, distance_nm=match.distance_nm, note=match.note)
            )
    return sorted(ids), nearest


def select_cycle(database: Database, query: CycleParams) -> tuple[Selection, datetime, list[NearestSounding]]:
    """Select the cycle that was asked for, or the latest. If none of the stations has data in it, give a 404."""
    wanted = query.cycle or latest_cycle(database)
    ids, nearest = _match_stations(database, query.station, Selection.from_cycle(wanted) if wanted else Selection())
    whose = f" for {', '.join(map(repr, query.station))}" if ids else ""
    if (cycle := query.cycle or (latest_cycle(database, stations=ids) if ids else wanted)) is None:
        raise HTTPException(404, f"no soundings are stored{whose}")
    chosen = Selection.from_cycle(cycle, ids or None)
    if not paging.any_sounding(database, chosen):
        raise HTTPException(404, f"no data{whose} at {iso(cycle)}: leave out `cycle` for the latest")
    return chosen, cycle, nearest


def select_span(database: Database, names: Sequence[str], query: SpanParams) -> Chosen:
    ids, nearest = _match_stations(database, names, Selection(None, query.start, query.end))
    return Chosen(Selection(ids or None, query.start, query.end), None, nearest)


def select_soundings(database: Database, query: Rows) -> Chosen:
    if query.start or query.end:
        return select_span(database, query.station, query)
    return Chosen(*select_cycle(database, query))
