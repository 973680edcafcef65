"""Lay out a station's columns as a time-height chart, and as a table that says the same without colour."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import groupby, pairwise
from operator import attrgetter
from typing import ClassVar, NamedTuple, Self

import pandas as pd

from sondecast.db.database import Database
from sondecast.db.queries import neighbouring_times
from sondecast.models.results import UNKNOWN
from sondecast.service.products import headline, wording
from sondecast.service.products.bands import HeadlineBand, roughness
from sondecast.service.web.pages.columns import Site, SiteColumn, read_columns
from sondecast.service.web.pages.templating import symbol

REACH = timedelta(hours=6)
"""An ascent is drawn at most this far to either side of its time, so that a missed launch leaves a gap."""
TABLE_LEVELS = ((0, 90), (100, 190), (200, 240), (250, 290), (300, 340), (350, 390), (400, 450))

_FORECAST_REACH = timedelta(hours=3)
_LONGEST_FORECAST = timedelta(days=16)
_HALF_SLAB_FL = 5
_MIN_TOP_FL = 450
_TICK_HOURS = (3, 6, 12, *(24 * days for days in (1, 2, 4, 7, 14, 28, 56, 112)))
_MOST_TICKS = 5
_EDGE_PCT = 4


class Strip(NamedTuple):
    """A column and its place in the chart, in per cent of the width."""

    column: SiteColumn
    left: float
    width: float


@dataclass(frozen=True)
class Timeline:
    """The best column at each time of a period."""

    start: datetime
    end: datetime
    columns: list[SiteColumn]
    table_levels: ClassVar = TABLE_LEVELS

    @classmethod
    def read(
        cls, database: Database, site: Site, cycle: datetime, days: int, aircraft: headline.Aircraft, *, trim: bool
    ) -> Self:
        """Read the days up to a cycle. From the station's newest cycle on, also read the forecast hours after it.

        With `trim`, the time before the station's very first sounding is left out.
        """
        end = cycle + REACH
        start = end - timedelta(days=days)
        last = cycle + _LONGEST_FORECAST if cycle >= site.newest else end - timedelta(seconds=1)
        found = read_columns(database, site, start, last, aircraft)
        columns = [next(same_time) for _, same_time in groupby(found, attrgetter("valid_time"))]
        if periods := _periods(columns):
            end = max(end, periods[-1][1])
            if trim and neighbouring_times(database, start, site.station_id)[0] is None:
                start = max(start, periods[0][0])
        return cls(start, end, columns)

    @property
    def top(self) -> int:
        """The highest flight level of the chart."""
        known = (band["top"] for one in self.columns for band in one.headline["bands"] if band["rank"] is not None)
        return max(_MIN_TOP_FL, max(known, default=0))

    @property
    def mixed(self) -> bool:
        """Whether the soundings were analysed by different versions of the science."""
        return len({one.sounding["analysis_version"] for one in self.columns if one.sounding}) > 1

    @property
    def now(self) -> float | None:
        """The position of the present time, if the chart includes it."""
        now = datetime.now(UTC)
        return self.x(now) if self.start < now < self.end else None

    def x(self, time: datetime) -> float:
        """Return the position of a time, in per cent of the width."""
        return round(100 * (min(max(time, self.start), self.end) - self.start) / (self.end - self.start), 3)

    @staticmethod
    def y(flight_level: float, top: int) -> float:
        """Return the position of a flight level, in per cent of the height from above."""
        return round(100 * max(top + _HALF_SLAB_FL - flight_level, 0) / (top + 2 * _HALF_SLAB_FL), 2)

    def strips(self) -> list[Strip]:
        """Place each column. Two columns that would overlap meet halfway between their times."""
        return [
            Strip(column, self.x(start), round(self.x(end) - self.x(start), 3))
            for column, (start, end) in zip(self.columns, _periods(self.columns), strict=True)
        ]

    def ticks(self) -> list[tuple[float, str]]:
        """Return the positions and labels of a few round times. They must fit on a phone and avoid the edges."""
        hours = (self.end - self.start) / timedelta(hours=1)
        step = next((step for step in _TICK_HOURS if hours / step <= _MOST_TICKS), _TICK_HOURS[-1])
        times = pd.date_range(pd.Timestamp(self.start).floor("D"), self.end, freq=f"{step}h")
        placed = ((self.x(time), f"{time:%HZ}" if time.hour else f"{time.day} {time:%b}") for time in times)
        return [(at, words) for at, words in placed if _EDGE_PCT < at < 100 - _EDGE_PCT]

    def runs(self) -> list[str]:
        """Name each source and model run once, with the first and last time or lead that it gives."""
        by_run: dict[str, list[SiteColumn]] = {}
        for one in self.columns:
            by_run.setdefault(f"{one.run} ({one.source or 'unknown source'})", []).append(one)
        return [f"{run}: {_extent(own)}" for run, own in by_run.items()]

    @staticmethod
    def row(column: SiteColumn) -> list[tuple[str, str]]:
        """Return the symbol and the label of the highest class in each range of `TABLE_LEVELS`."""
        worst = (_worst_between(column.headline["bands"], base, top) for base, top in TABLE_LEVELS)
        return [(symbol(rank, sure), headline.label(rank, sure=sure)) for rank, sure in worst]

    @staticmethod
    def roughest(column: SiteColumn) -> str:
        """Describe a column's highest EDR, with its levels unless it is NIL."""
        found = column.headline
        if not found["rank"]:
            return wording.answer(found)
        return f"{wording.answer(found)} {wording.span(max(found['layers'] or found['bands'], key=roughness))}"


def _periods(columns: Sequence[SiteColumn]) -> list[tuple[datetime, datetime]]:
    """Return the period that each column is drawn over. The first and the last are centred on their times."""
    halves = [(later.valid_time - earlier.valid_time) / 2 for earlier, later in pairwise(columns)]
    halves = [halves[0], *halves, halves[-1]] if halves else [REACH, REACH]
    periods = []
    for column, (before, after) in zip(columns, pairwise(halves), strict=False):
        reach = REACH if column.observed else _FORECAST_REACH
        periods.append((column.valid_time - min(before, reach), column.valid_time + min(after, reach)))
    return periods


def _extent(columns: Sequence[SiteColumn]) -> str:
    ends = (one.lead or f"{one.valid_time:%d %b %HZ}" for one in (columns[0], columns[-1]))
    return " to ".join(dict.fromkeys(ends))


def _worst_between(bands: Sequence[HeadlineBand], base: int, top: int) -> tuple[int, bool]:
    """Return the highest class in a range. NIL or LGT is sure only if every level of the range is known and sure."""
    inside = [band for band in bands if band["base"] <= top and band["top"] >= base]
    rank = max((band["rank"] for band in inside if band["rank"] is not None), default=UNKNOWN)
    if rank == UNKNOWN:
        return rank, False
    if rank >= headline.MODERATE:
        return rank, all(band["confidence"] == "high" for band in inside if band["rank"] == rank)
    return rank, inside[-1]["top"] >= top and all(band["confidence"] == "high" for band in inside)
