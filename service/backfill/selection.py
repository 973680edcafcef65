"""Which soundings a backfill is for."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from sondecast.ingest.stations import Catalogue, identify
from sondecast.models.soundings import Soundings


@dataclass(frozen=True)
class Selection:
    """Valid times from `start` to `end`, both included and in UTC, at these stations; at all if there are none."""

    start: datetime | None = None
    end: datetime | None = None
    stations: tuple[str, ...] = ()

    def __str__(self) -> str:
        dates = (f"{time:%Y%m%dT%H%M%S}" if time else "" for time in (self.start, self.end))
        return " ".join(["-".join(dates), *sorted(self.stations)])

    def of(self, raw: Soundings, catalogue: Catalogue) -> Soundings:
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
            keys = {catalogue.resolve(spelt) for name in self.stations for spelt in (name, name.upper())}
            keep &= np.isin(known.column("station_id"), list(keys))
        return raw if keep.all() else raw.take(keep)
