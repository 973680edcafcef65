"""Soundings chosen by station and time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self

import sqlalchemy as sa

from sondecast.db.text import sanitise

_HALF_CYCLE = timedelta(hours=3)


@dataclass(frozen=True)
class Selection:
    """`stations` are ids as stored, not aliases. `start` and `end` bound the valid time, and both are included."""

    stations: Sequence[str] = ()
    start: datetime | None = None
    end: datetime | None = None

    @classmethod
    def from_cycle(cls, cycle: datetime, stations: Sequence[str] = ()) -> Self:
        return cls(stations, cycle - _HALF_CYCLE, cycle + _HALF_CYCLE - timedelta(seconds=1))

    def conditions(self, table: sa.Table) -> Iterator[sa.ColumnElement[bool]]:
        if self.stations:
            yield table.c.station_id.in_([sanitise(station_id) for station_id in self.stations])
        if self.start:
            yield table.c.valid_time >= self.start
        if self.end:
            yield table.c.valid_time <= self.end
