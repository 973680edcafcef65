"""Describe the air above one place on the map: the model's column, and the nearest sounding."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from typing import NamedTuple

from sondecast.db import grids
from sondecast.db.database import Database
from sondecast.models import geodesy, places
from sondecast.service.products import headline
from sondecast.service.products.briefing import StationSummary
from sondecast.service.products.headline import Aircraft, Headline
from sondecast.service.web.pages.field_column import FieldColumn, ForecastCell
from sondecast.service.web.pages.map_layers import Layer, layers_at
from sondecast.service.web.pages.map_times import soundings_at, summaries


class ColumnBand(NamedTuple):
    """A run of a model's levels with one class, and one class of convection."""

    base: int
    top: int
    symbol: str
    answer: str
    convection: str


class NearbySounding(NamedTuple):
    summary: StationSummary
    distance_nm: float
    direction: str


@dataclass(frozen=True)
class MapColumn:
    """What is known above a place. `layer` is None if no stored field covers it."""

    place: str
    layer: Layer | None
    bands: list[ColumnBand]
    nearest: NearbySounding | None


def column_at(
    database: Database, position: tuple[float, float], time: datetime, base: int, top: int, aircraft: Aircraft
) -> MapColumn:
    """Read the column of the field that the map shades there. The sounding is summarised from `base` to `top`."""
    place, nearest = places.place_name(None, *position), _nearest(database, position, time, base, top, aircraft)
    for layer in layers_at(database, time):
        with grids.open_field(layer.path) as field:
            if field.covers(*position).all():
                return MapColumn(place, layer, _bands(FieldColumn.read(field, *position).cells(aircraft)), nearest)
    return MapColumn(place, None, [], nearest)


def _bands(cells: dict[int, ForecastCell]) -> list[ColumnBand]:
    """Join neighbouring levels that are alike, from the top down. Each band gives its highest EDR."""

    def kind(level: int) -> tuple[bool, int, int]:
        return cells[level].below_ground, cells[level].air.rank, cells[level].storm.rank

    def worst(answers: Iterable[Headline]) -> Headline:
        return max(answers, key=lambda one: one.edr or 0)

    bands = []
    for (below_ground, _, _), run in groupby(sorted(cells, reverse=True), key=kind):
        levels = list(run)
        air, storm = worst(cells[level].air for level in levels), worst(cells[level].storm for level in levels)
        symbol = "no-data" if air.edr is None else headline.CLASSES[air.rank]
        convection = "" if below_ground or storm.rank == headline.NIL else str(storm)
        bands.append(ColumnBand(levels[-1], levels[0], symbol, "ground" if below_ground else str(air), convection))
    return bands


def _nearest(
    database: Database, position: tuple[float, float], time: datetime, base: int, top: int, aircraft: Aircraft
) -> NearbySounding | None:
    rows = soundings_at(database, time).dropna(subset=["latitude", "longitude"])
    if rows.empty:
        return None
    distances_nm = geodesy.distances_nm(
        geodesy.vectors(*position), geodesy.vectors(rows["latitude"], rows["longitude"])
    )
    row = rows.iloc[[int(distances_nm.argmin())]]
    towards = places.direction(position, (row["latitude"].item(), row["longitude"].item()))
    found = summaries(database, row, base, top, aircraft)
    return NearbySounding(found[0], float(distances_nm.min()), towards) if found else None
