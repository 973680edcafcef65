"""Choose soundings by station and time."""

from collections.abc import Sequence, Set
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Self

import numpy as np

from sondecast.models.cycles import HALF_CYCLE
from sondecast.models.soundings import Soundings
from sondecast.models.stations import StationCatalogue, identify


@dataclass(frozen=True)
class Selection:
    """The soundings of some stations, with valid times from `start` to `end`. Both times are included, and are UTC.

    `stations` is None for every station, and an empty list selects nothing. A database compares the ids as they are
    stored, so resolve aliases first.
    """

    stations: Sequence[str] | None = None
    start: datetime | None = None
    end: datetime | None = None

    @classmethod
    def from_cycle(cls, cycle: datetime, stations: Sequence[str] | None = None) -> Self:
        """Select the soundings whose nearest cycle is this one."""
        return cls(stations, cycle - HALF_CYCLE, cycle + HALF_CYCLE - timedelta(seconds=1))

    def __str__(self) -> str:
        # This text is stored in backfill's checkpoints, so it must not change.
        dates = (f"{time:%Y%m%dT%H%M%S}" if time else "" for time in (self.start, self.end))
        return " ".join(["-".join(dates), *sorted(self.stations or ())])

    def with_aliases(self, catalogue: StationCatalogue) -> Self:
        """Return the selection with every id that the catalogue knows for its stations."""
        if self.stations is None:
            return self
        keys = {key for name in self.stations for key in _keys(name, catalogue)}
        aliases = (alias for station in map(catalogue.get, keys) if station for alias in station.aliases)
        return replace(self, stations=tuple(sorted(keys | set(map(StationCatalogue().resolve, aliases)))))

    def absent(self, found: Set[str], catalogue: StationCatalogue) -> list[str]:
        """Return the selected stations whose ids are not in `found`."""
        return [name for name in self.stations or () if found.isdisjoint(_keys(name, catalogue))]

    def apply(self, raw: Soundings, catalogue: StationCatalogue) -> Soundings:
        """Return the selected soundings of a batch. One with no time is kept, so that it is recorded as a reject."""
        if self == Selection():
            return raw
        known = identify(raw, catalogue)
        times, keep = known.column("valid_time"), np.ones(len(raw), dtype=bool)
        if self.start:
            keep &= ~(times < np.datetime64(self.start.replace(tzinfo=None), "s"))
        if self.end:
            keep &= ~(times > np.datetime64(self.end.replace(tzinfo=None), "s"))
        if self.stations is not None:
            keys = [key for name in self.stations for key in _keys(name, catalogue)]
            keep &= np.isin(known.column("station_id"), keys) | np.isin(known.column("other_id"), keys)
        return raw if keep.all() else raw.take(keep)


def _keys(name: str, catalogue: StationCatalogue) -> set[str]:
    return {catalogue.resolve(spelling) for spelling in (name, name.upper())}
