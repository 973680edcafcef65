"""Which soundings a backfill is for."""

from collections.abc import Set
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self

import numpy as np

from sondecast.models.soundings import Soundings
from sondecast.models.stations import StationCatalogue, identify


@dataclass(frozen=True)
class Selection:
    """Valid times from `start` to `end`, both included and in UTC, at these stations; at all if there are none."""

    start: datetime | None = None
    end: datetime | None = None
    stations: tuple[str, ...] = ()

    def __str__(self) -> str:
        dates = (f"{time:%Y%m%dT%H%M%S}" if time else "" for time in (self.start, self.end))
        return " ".join(["-".join(dates), *sorted(self.stations)])

    def resolved(self, catalogue: StationCatalogue) -> Self:
        """With every id by which the catalogue knows its stations, so that learning another makes a new selection."""
        keys, without_catalogue = {key for name in self.stations for key in _keys(name, catalogue)}, StationCatalogue()
        aliases = (alias for station in map(catalogue.get, keys) if station for alias in station.aliases)
        return replace(self, stations=tuple(sorted(keys | set(map(without_catalogue.resolve, aliases)))))

    def absent(self, found: Set[str], catalogue: StationCatalogue) -> list[str]:
        """Its stations that are not among these."""
        return [name for name in self.stations if found.isdisjoint(_keys(name, catalogue))]

    def of(self, raw: Soundings, catalogue: StationCatalogue) -> Soundings:
        """A sounding that does not say when it is from is let through, to go on record as a reject."""
        if self == Selection():
            return raw
        known = identify(raw, catalogue)
        times, keep = known.column("valid_time"), np.ones(len(raw), dtype=bool)
        if self.start:
            keep &= ~(times < np.datetime64(self.start.replace(tzinfo=None), "s"))
        if self.end:
            keep &= ~(times > np.datetime64(self.end.replace(tzinfo=None), "s"))
        if self.stations:
            keys = [key for name in self.stations for key in _keys(name, catalogue)]
            keep &= np.isin(known.column("station_id"), keys)
        return raw if keep.all() else raw.take(keep)


def _keys(name: str, catalogue: StationCatalogue) -> set[str]:
    return {catalogue.resolve(spelt) for spelt in (name, name.upper())}
