"""Serve what a map draws: the forecast fields, the coastlines and borders, and the cities.

A field is sent as JSON with rising `latitude` and `longitude`, and one character of `cells` for each crossing, row by
row. The character's code is 48, plus the kind of air, plus 8 times the kind of convection. static/basemap.js paints it.
"""

import gzip
import json
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import cache, lru_cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from fastapi import APIRouter, Request, Response

from sondecast.db import grids
from sondecast.db.database import Database
from sondecast.db.field_files import FieldFile
from sondecast.models import places
from sondecast.models.arrays import Array, Index
from sondecast.models.constants import FOOT
from sondecast.service.products import headline
from sondecast.service.products.areas import OUTLINES, WorldGrid
from sondecast.service.products.headline import Aircraft
from sondecast.service.web.pages.params import Level, PageError, PageRoute, Text
from sondecast.service.web.pages.templating import link

NO_DATA, GROUND, OUTSIDE = 5, 6, 7
"""The kinds of air that follow the five classes. Outside its grid, a field leaves the place to the next field."""

_UNKNOWN_CONVECTION = 3
_ENCODING = 1  # Raise this when the cells change their meaning, because browsers keep the old ones.
_FOR_EVER = "public, max-age=31536000, immutable"
_FOR_A_DAY = "public, max-age=86400"
_KEPT_GRIDS = 4
_world_grids: dict[str, WorldGrid] = {}
_encoding = threading.Lock()


@dataclass(frozen=True)
class Layer:
    """A stored field that answers for a time."""

    path: str
    model: str
    source: str
    run_time: datetime
    valid_time: datetime
    lead_h: float
    spacing_km: float
    flight_levels: Index
    left_out: tuple[str, ...]
    """The causes of turbulence, in words, that the model's fields could not give."""

    def levels(self, base: int, top: int) -> list[int]:
        return band_levels(self.flight_levels, base, top)

    def address(self, base: int, top: int, aircraft: Aircraft) -> str:
        """Return the address for `showField`. Its content never changes, as the name holds the file's digest."""
        name = Path(self.path).stem
        return link("map/field", name=name, base=base, top=top, aircraft=aircraft.value, v=_version())


def layers_at(database: Database, time: datetime) -> Iterator[Layer]:
    """Yield the best readable field of each grid for a time. Those valid nearest to that time come first."""
    rows = grids.best_fields(database, time)
    rows = rows.sort_values("valid_time", key=lambda times: (times - time).abs(), kind="stable")
    seen = set()
    for row in rows.to_dict("records"):
        if row["grid_id"] in seen:
            continue
        if field := grids.try_open_field(row["path"]):
            field.close()
            seen.add(row["grid_id"])
            names = ("path", "model", "source", "run_time", "valid_time", "lead_h", "spacing_km")
            facts = {name: row[name] for name in names}
            yield Layer(**facts, flight_levels=field.flight_levels, left_out=_left_out(row["path"]))
            if row["east"] - row["west"] == 360 and row["north"] - row["south"] > 170:
                return


def band_levels(levels: Index, base: int, top: int) -> list[int]:
    """Return a field's levels in a band. A band that lies between two levels takes both."""
    inside, below, above = levels[(levels >= base) & (levels <= top)], levels[levels < base], levels[levels > top]
    if not len(inside) and len(below) and len(above):
        return [int(below.max()), int(above.min())]
    return sorted(map(int, inside))


def air_kinds(edr: Array, flight_level: Any, surface_altitude_m: Array, aircraft: Aircraft) -> Index:
    """Return the rank of each EDR's class. Where there is no EDR, return `GROUND` or `NO_DATA`."""
    missing = np.where(surface_altitude_m >= flight_level * 100 * FOOT, GROUND, NO_DATA)
    return np.where(np.isnan(edr), missing, headline.ranks(edr, aircraft))


@lru_cache(maxsize=512)
def _left_out(path: str) -> tuple[str, ...]:
    causes = {"edr_mountain_wave": "mountain waves", "edr_convective": "convection"}
    with grids.open_field(path) as field:
        level = int(field.flight_levels.max())
        return tuple(words for name, words in causes.items() if np.isnan(field.level(level, name)).all())


@cache
def _version() -> str:
    """Return a text that changes when the classes or the encoding of a field may have changed."""
    return f"{metadata.version('sondecast')}-{_ENCODING}"


def _cells(field: FieldFile, base: int, top: int, aircraft: Aircraft) -> Index:
    """Return the worst air and convection in a band. With a gap at any level, NIL and LGT become no data."""
    ground_m = field.surface_altitude()
    levels = band_levels(field.flight_levels, base, top)
    if not levels:
        return np.full(ground_m.shape, NO_DATA)
    worst, storm = np.full((2, *ground_m.shape), np.nan)
    gap, storm_gap = np.zeros((2, *ground_m.shape), dtype=bool)
    for level in levels:
        edr, convective = field.level(level), field.level(level, "edr_convective")
        worst, storm = np.fmax(worst, edr), np.fmax(storm, convective)
        gap |= np.isnan(edr) & ~(ground_m >= level * 100 * FOOT)
        storm_gap |= np.isnan(convective) & ~np.isnan(edr)
    air = air_kinds(worst, levels[-1], ground_m, aircraft)
    air[gap & (air < headline.MODERATE)] = NO_DATA
    convection = headline.ranks(storm, aircraft).clip(headline.NIL, headline.MODERATE)
    # If the model gave no convection at all, the caption says so, which is clearer than dots over the whole map.
    if "convection" not in _left_out(str(field.path)):
        convection[storm_gap & (convection == headline.NIL)] = _UNKNOWN_CONVECTION
    cells: Index = air + 8 * convection
    return cells


def _world_grid(field: FieldFile) -> WorldGrid:
    """Lay the field's grid on the world. That is slow for a projected grid, so the result is kept."""
    key = field.attributes["grid_id"]
    if key not in _world_grids:
        if len(_world_grids) >= _KEPT_GRIDS:
            del _world_grids[next(iter(_world_grids))]
        _world_grids[key] = WorldGrid.of_points(field.latitude, field.longitude)
    return _world_grids[key]


@lru_cache(maxsize=128)
def _packed_field(path: str, base: int, top: int, aircraft: Aircraft) -> bytes:
    # One field is encoded at a time, so that many visitors need no more memory than one.
    with _encoding, grids.open_field(path) as field:
        grid = _world_grid(field)
        cells = np.append(_cells(field, base, top, aircraft), OUTSIDE).astype(np.uint8)[grid.source]
    axes = {"latitude": grid.latitude.round(4).tolist(), "longitude": grid.longitude.round(4).tolist()}
    return _packed(axes | {"colours": headline.COLOURS, "cells": (cells + ord("0")).tobytes().decode()})


@cache
def _packed_cities() -> bytes:
    return _packed(places.known_cities())


def _packed(content: object) -> bytes:
    return gzip.compress(json.dumps(content, separators=(",", ":")).encode(), compresslevel=6, mtime=0)


def _reply(request: Request, packed: bytes, keep: str) -> Response:
    headers = {"Cache-Control": keep, "Vary": "Accept-Encoding"}
    if "gzip" not in request.headers.get("accept-encoding", ""):
        return Response(gzip.decompress(packed), headers=headers, media_type="application/json")
    return Response(packed, headers=headers | {"Content-Encoding": "gzip"}, media_type="application/json")


def router(database: Database) -> APIRouter:
    routes = APIRouter(route_class=PageRoute, prefix="/map")

    @routes.get("/field")
    def field(request: Request, name: Text, base: Level, top: Level, aircraft: Aircraft) -> Response:
        for path in grids.fields(database)["path"]:
            if Path(path).stem == name:
                return _reply(request, _packed_field(path, base, top, aircraft), _FOR_EVER)
        raise PageError(404, "This forecast field is no longer stored. Open the map again.")

    @routes.get("/outlines")
    def outlines(request: Request) -> Response:
        return _reply(request, OUTLINES.read_bytes(), _FOR_A_DAY)

    @routes.get("/cities")
    def cities(request: Request) -> Response:
        return _reply(request, _packed_cities(), _FOR_A_DAY)

    return routes
