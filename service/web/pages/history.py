"""`/history`: a station's classes of EDR against time and flight level."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import groupby
from typing import Annotated, Any, NamedTuple

import pandas as pd
from fastapi import APIRouter, Query, Response

from sondecast.db.database import Database
from sondecast.db.queries import read_view
from sondecast.service import tables
from sondecast.service.products import headline
from sondecast.service.products.briefing import build_briefing
from sondecast.service.settings import Settings
from sondecast.service.web.pages.params import Cycle, PageRoute, Text, find_station
from sondecast.service.web.pages.status import age
from sondecast.service.web.pages.templating import page, place, symbol

_REACH = timedelta(hours=6)
"""A sounding is drawn at most this far to either side of its time, so that a missed launch leaves a gap."""
_HALF_SLAB_FL = 5
_MIN_TOP_FL = 450
_TICKS = 5


class Cell(NamedTuple):
    symbol: str
    base: int
    top: int


class Strip(NamedTuple):
    """One sounding's column, in per cent of the chart's width."""

    sounding: dict[str, Any]
    left: float
    width: float
    cells: list[Cell]


def router(database: Database, settings: Settings) -> APIRouter:
    routes = APIRouter(route_class=PageRoute)

    @routes.get("/history")
    def history(id: Text, cycle: Cycle = None, days: Annotated[int, Query(ge=1, le=366)] = 14) -> Response:
        station_id, newest, note = find_station(database, id, cycle)
        aircraft = settings.products.chosen_aircraft(None)
        cycle = cycle or newest
        end = cycle + _REACH
        start = end - timedelta(days=days)
        levels, soundings = (
            read_view(database, view, stations=[station_id], start=start, end=end - timedelta(seconds=1))
            for view in ("latest_guidance", "soundings")
        )
        soundings = soundings[soundings["sounding_id"].isin(levels["sounding_id"])]
        top = int(max([_MIN_TOP_FL, *levels["flight_level"].nlargest(1)]))
        return page(
            "history",
            station_id=station_id,
            name=next(map(place, tables.records(soundings.tail(1))), ""),
            note=note,
            aircraft=aircraft,
            mixed=soundings["analysis_version"].nunique() > 1,
            cycle=cycle,
            newest=newest,
            around=(
                cycle - timedelta(days=days),
                min(cycle + timedelta(days=days), newest) if cycle < newest else None,
            ),
            age=age(database, settings, build_briefing(database, cycle, [station_id]).stations),
            days=days,
            strips=list(_strips(soundings, levels, start, end, aircraft)),
            top=top,
            height=lambda level: round(100 * (top + _HALF_SLAB_FL - level) / (top + 2 * _HALF_SLAB_FL), 2),
            ticks=_ticks(start, end),
        )

    return routes


def _strips(
    soundings: pd.DataFrame, levels: pd.DataFrame, start: datetime, end: datetime, aircraft: headline.Aircraft
) -> Iterator[Strip]:
    found = headline.of_levels(levels, aircraft)
    symbols = list(map(symbol, found["rank"], found["sure"]))
    cells: dict[object, list[Cell]] = {}
    rows = zip(levels["sounding_id"], symbols, levels["flight_level"], strict=True)
    for (sounding_id, name), run in groupby(rows, lambda row: row[:2]):
        heights = [level for *_, level in run]
        cells.setdefault(sounding_id, []).append(Cell(name, heights[0], heights[-1]))
    at = 100 * (soundings["valid_time"] - start).dt.total_seconds() / (end - start).total_seconds()
    reach = 100 * _REACH / (end - start)
    lefts = (at - (at.diff() / 2).fillna(reach).clip(upper=reach)).clip(lower=0)
    rights = (at + (-at.diff(-1) / 2).fillna(reach).clip(upper=reach)).clip(upper=100)
    for sounding, left, right in zip(tables.records(soundings), lefts, rights, strict=True):
        yield Strip(sounding, round(left, 3), round(right - left, 3), cells[sounding["sounding_id"]])


def _ticks(start: datetime, end: datetime) -> list[tuple[float, str]]:
    """Return the positions and labels of a few midnights. They must fit on a phone and avoid the right edge."""
    midnights = pd.date_range(pd.Timestamp(start).ceil("D"), end, freq=f"{-(-(end - start).days // _TICKS)}D")
    placed = (
        (round(100 * (day.to_pydatetime() - start) / (end - start), 2), f"{day.day} {day:%b}") for day in midnights
    )
    return [(at, words) for at, words in placed if at < 95]
