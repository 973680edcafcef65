"""Spare a scheduled run the downloads that are not due yet, and those that have already arrived."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from sondecast.db import arrivals
from sondecast.db.arrivals import Arrival
from sondecast.db.database import Database
from sondecast.db.store import StoreResult
from sondecast.ingest.sources.base import Download, FetchResult, Query, Source
from sondecast.models.cycles import CLOCK_ERROR, nearest_cycle
from sondecast.models.soundings import Soundings
from sondecast.service.pipeline.report import FetchCounts


@dataclass(frozen=True)
class ScheduledTry:
    """A try that the scheduler makes. A try that the operator makes with `run` asks for everything."""

    fresh_after: datetime  # a file with many cycles that was checked since then need not be asked for
    oldest_open: datetime  # the oldest cycle of the source that is waiting for a try


class DownloadMemory:
    """What earlier tries have delivered of one cycle of one source."""

    def __init__(
        self, database: Database, source: Source, query: Query, scheduled: ScheduledTry, *, has_fields: bool
    ) -> None:
        self._database, self._source, self._scheduled = database, source, scheduled
        self._cycle, self._now = query.cycle, query.now
        # With whole fields, the stored fields themselves show which leads have arrived.
        self._remembers = (source.kind == "model" or source.fetch_once or source.many_cycles) and not has_fields
        self._group = source.name if source.many_cycles else f"{source.name} {query.cycle:%Y%m%dT%HZ}"
        # A file may begin with the year, so it cannot answer for the year before.
        self._since = max(scheduled.oldest_open, datetime(query.cycle.year, 1, 1, tzinfo=UTC))
        known = arrivals.read(database, self._group) if self._remembers else {}
        self._known: Mapping[str, Arrival] = {
            label: one
            for label, one in known.items()
            if one.since <= query.cycle and one.checked_at <= query.now + CLOCK_ERROR
        }

    def widen(self, query: Query) -> Query:
        """Let a file with many cycles serve all that are open, and be downloaded only if it has changed."""
        if not self._source.many_cycles:
            return query
        return replace(query, since=self._since, versions={label: one.version for label, one in self._known.items()})

    def needed(self, downloads: Sequence[Download], counts: FetchCounts) -> list[Download]:
        """Return the downloads that are worth a request now, and add the others to the counts."""
        needed = []
        for download in downloads:
            arrival = self._known.get(str(download.label))
            if arrival and self._is_current(arrival, download):
                self._count(arrival, counts)
            elif download.due and download.due > self._now:
                counts.waiting.append(str(download.label))
            else:
                needed.append(download)
        return needed

    def split(self, soundings: Soundings) -> tuple[Soundings, Soundings]:
        """Return the soundings that belong to this cycle, and those that belong to others."""
        if not (self._source.many_cycles and len(soundings)):
            return soundings, Soundings.concat([])
        is_own = nearest_cycle(soundings.column("valid_time")) == np.datetime64(self._cycle.replace(tzinfo=None))
        return soundings.take(is_own), soundings.take(~is_own)

    def record(self, download: Download, result: FetchResult, own: StoreResult, others: StoreResult) -> None:
        """Remember what a download delivered. Call this after its soundings are stored."""
        # A note says that the reply was not quite what was asked for, so the next try may get more.
        # Stations are counted and not compared, because a reply can give a station a new key.
        is_whole = len(own.stations) >= max(len(download.stations), 1) and not result.note
        if self._remembers and (is_whole or self._source.many_cycles):
            soundings = dict.fromkeys(others.cycles, 1) | {self._cycle: own.stored + own.kept}
            since = self._since if self._source.many_cycles else self._cycle
            stations = sorted(own.stations | others.stations)
            if self._source.many_cycles and (before := self._known.get(str(download.label))):
                # An older cycle may be tried again for another station, and must not need this file then.
                since = min(since, max(before.since, self._now - arrivals.KEPT_FOR))
                soundings = {cycle: count for cycle, count in before.soundings.items() if cycle >= since} | soundings
                stations = stations or before.stations
            self._save(download, Arrival(self._now, since, stations, soundings, result.version))

    def confirm(self, download: Download, counts: FetchCounts) -> None:
        """Count a file that the provider says is unchanged, and remember that it was checked."""
        arrival = self._known[str(download.label)]
        self._count(arrival, counts)
        self._save(download, arrival._replace(checked_at=self._now))

    def _is_current(self, arrival: Arrival, download: Download) -> bool:
        if self._source.many_cycles:
            return arrival.checked_at >= self._scheduled.fresh_after
        return set(download.stations) <= set(arrival.stations)

    def _count(self, arrival: Arrival, counts: FetchCounts) -> None:
        if soundings := arrival.soundings.get(self._cycle):
            counts.stored += soundings
            counts.stations.update(arrival.stations)

    def _save(self, download: Download, arrival: Arrival) -> None:
        arrivals.record(self._database, self._group, str(download.label), arrival)
