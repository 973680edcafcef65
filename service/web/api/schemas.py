"""Build the replies of the API and their OpenAPI schemas, both from the declared columns."""

from collections.abc import Mapping
from datetime import datetime
from functools import cache
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints, is_typeddict
from urllib.parse import urlencode

import numpy as np
import pandas as pd
from fastapi import Request
from pydantic import BaseModel, Field, create_model

from sondecast.db import paging
from sondecast.models.results import ColumnType
from sondecast.service import tables
from sondecast.service.formatting import iso
from sondecast.service.web.api import params

_NEVER_NULL = ("sounding_id", "station_id", "cycle", "verdict")


class Problem(BaseModel):
    detail: str = Field(description="What is wrong, and what to do.")


class Listing(BaseModel):
    next: str | None = Field(description="The path and query of the next page; null on the last.")


class OfCycle(Listing):
    cycle: datetime | None = Field(description="The cycle that was read; null for a span of time.")


class OfStations(OfCycle):
    nearest: list[params.NearestSounding] = Field(description="The sounding that stands for each airport or city.")


class WithNotice(BaseModel):
    notice: str = Field(description="Show this with the guidance.")


def row_model(
    name: str, columns: Mapping[str, ColumnType], never_null: tuple[str, ...] = _NEVER_NULL
) -> type[BaseModel]:
    fields: dict[str, Any] = {}
    for column, kind in columns.items():
        annotation: Any = Literal[kind] if isinstance(kind, tuple) else kind
        fields[column] = (annotation if column in never_null else annotation | None, ...)
    return create_model(name, **fields)


def _schema_name(kind: type) -> str:
    """Return a briefing type's name in the OpenAPI document, where generated clients depend on it."""
    released = {"StationSummary": "Station", "RoughLayer": "Layer", "LevelBand": "Band"}
    return f"Briefing{released.get(kind.__name__, kind.__name__)}"


@cache
def model_of(kind: Any, name: str = "") -> Any:
    """Replace the TypedDicts in a type with models. Pydantic accepts `typing.TypedDict` only from Python 3.12."""
    if is_typeddict(kind):
        fields: dict[str, Any] = {key: (model_of(annotation), ...) for key, annotation in get_type_hints(kind).items()}
        return create_model(name or _schema_name(kind), __doc__=kind.__doc__, **fields)
    if (origin := get_origin(kind)) in (list, dict, Union, UnionType):
        generic: Any = Union if origin is UnionType else origin
        return generic[tuple(map(model_of, get_args(kind)))]
    return kind


def page_model(row: Any, *parts: type[BaseModel]) -> type[BaseModel]:
    return create_model(f"{row.__name__}Page", __base__=parts, items=(list[row], ...))


def items(frame: pd.DataFrame) -> list[dict[str, object]]:
    numbers = frame.select_dtypes("float")
    return tables.records(frame.assign(**{str(name): cells.where(~np.isinf(cells)) for name, cells in numbers.items()}))


def link(request: Request, after: str | None, cycle: datetime | None = None) -> str | None:
    """Link to the next page. The cycle is fixed, as a newer one may arrive. The host is left out, to suit proxies."""
    if after is None:
        return None
    changed = {"after": after} | ({"cycle": iso(cycle)} if cycle else {})
    kept = [(name, value) for name, value in request.query_params.multi_items() if name not in changed]
    return f"{request.scope['path']}?{urlencode([*kept, *changed.items()], safe=':')}"


def paged(
    request: Request, rows: pd.DataFrame, after: paging.Cursor | None, chosen: params.Chosen
) -> dict[str, object]:
    following = link(request, params.encode_cursor(after) if after else None, chosen.cycle)
    return {"cycle": iso(chosen.cycle), "next": following, "items": items(rows)} | nearest_key(chosen.nearest)


def nearest_key(nearest: list[params.NearestSounding]) -> dict[str, object]:
    return {"nearest": [one.model_dump() for one in nearest]}
