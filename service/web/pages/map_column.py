"""Describe the air above one place on the map: the model's column, and the nearest sounding."""

from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from typing import NamedTuple

from sondecast.db import grids
from sondecast.db.database import Database
from sondecast.models import geodesy, places
from sondecast.models.arrays import Array, Index
from sondecast.service.products import headline
from sondecast.service.products.briefing import StationSummary
from sondecast.service.products.headline import Aircraft
from sondecast.service.web.pages.map_layers import GROUND, NO_DATA, Layer, air_kinds, layers_at
from sondecast.service.web.pages.map_times import soundings_at, summaries


class ColumnBand(NamedTuple):
    """A run of a model's levels with one class, and one class of convection."""

    base: int
    top: int
    symbol: str
    answer: str
    convection: str


class NearestSounding(NamedTuple):
    summary: StationSummary
    distance_nm: float
    direction: str


@dataclass(frozen=True)
class MapColumn:
    """What is known above a place. `layer` is None if no stored field covers it."""

    place: str
    layer: Layer | None
    bands: list[ColumnBand]
    nearest: NearestSounding | None


def column_at(
    database: Database, position: tuple[float, float], time: datetime, base: int, top: int, aircraft: Aircraft
) -> MapColumn:
    """Read the column of the field that the map shades there. The sounding is summarised from `base` to `top`."""
    place, nearest = places.place_name(None, *position), _nearest(database, position, time, base, top, aircraft)
    for layer in layers_at(database, time):
        with grids.open_field(layer.path) as field:
            if field.covers(*position).all():
                return MapColumn(place, layer, _bands(field.flight_levels, field.at(*position), aircraft), nearest)
    return MapColumn(place, None, [], nearest)


def _bands(levels: Index, values: dict[str, Array], aircraft: Aircraft) -> list[ColumnBand]:
    """Join neighbouring levels that are alike, from the top down. Each band gives its highest EDR."""
    edr, wave, storm = (values[name][:, 0] for name in ("edr", "edr_mountain_wave", "edr_convective"))
    kinds, storm_ranks = air_kinds(edr, levels, values["surface_altitude"], aircraft), headline.ranks(storm, aircraft)
    bands = []
    for (kind, storm_rank), run in groupby(levels.argsort()[::-1], key=lambda at: (kinds[at], storm_ranks[at])):
        own = list(run)
        peak = own[edr[own].argmax()]
        cause = "mountain_wave" if wave[peak] >= edr[peak] else "shear"
        answer = "ground" if kind == GROUND else str(headline.Headline.of(edr[peak], cause, "high", aircraft))
        convection = str(headline.Headline.of(storm[own].max(), None, "high", aircraft))
        symbol = "no-data" if kind in (NO_DATA, GROUND) else headline.CLASSES[kind]
        quiet = kind == GROUND or storm_rank == headline.NIL
        bands.append(ColumnBand(int(levels[own[-1]]), int(levels[own[0]]), symbol, answer, "" if quiet else convection))
    return bands


def _nearest(
    database: Database, position: tuple[float, float], time: datetime, base: int, top: int, aircraft: Aircraft
) -> NearestSounding | None:
    rows = soundings_at(database, time).dropna(subset=["latitude", "longitude"])
    if rows.empty:
        return None
    distances_nm = geodesy.distances_nm(
        geodesy.vectors(*position), geodesy.vectors(rows["latitude"], rows["longitude"])
    )
    row = rows.iloc[[int(distances_nm.argmin())]]
    towards = places.direction(position, (row["latitude"].item(), row["longitude"].item()))
    found = summaries(database, row, base, top, aircraft)
    return NearestSounding(found[0], float(distances_nm.min()), towards) if found else None
