"""The database's station catalogue: what it holds, what soundings and lists teach it, and what that outdates."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property

import numpy as np
import sqlalchemy as sa

from sondecast.db import inputs, stations
from sondecast.db.schema import sanitise
from sondecast.db.stations import CatalogueSnapshot, Dates, Entries
from sondecast.models.soundings import Soundings
from sondecast.models.stations import Station, StationCatalogue, identify, stations_in

SOUNDING = "sounding"
"""The origin of what soundings say of their own stations."""

StationReport = tuple[Station, datetime]


@dataclass(frozen=True)
class CatalogueUpdate:
    """The entries of one origin that differ from an edition's, and the dates that go with those from soundings."""

    snapshot: CatalogueSnapshot
    origin: str
    entries: Entries
    dates: Mapping[str, Dates] = field(default_factory=dict)

    @cached_property
    def catalogue(self) -> StationCatalogue:
        """The catalogue once this is learned."""
        if not self.entries:
            return self.snapshot.catalogue
        return CatalogueSnapshot(self.snapshot.version + 1, {**self.snapshot.entries, **self.entries}).catalogue

    def save(self, connection: sa.Connection) -> None:
        if self.entries:
            stations.save_entries(connection, self.entries)
            stations.save_merged(connection, self.snapshot.catalogue, self.catalogue)
            stations.mark(connection, self.origin, changed=True, refreshed=False)
        stations.save_dates(connection, self.origin, self.dates)

    def moves(self, station_id: str) -> bool:
        """Whether what is on record under this id may now belong under another."""
        return self.catalogue.resolve(station_id) != station_id or station_id in self._outdated_stations

    @cached_property
    def _outdated_stations(self) -> set[str]:
        """The ids under which something may be stored that would now be identified otherwise."""
        before = self.snapshot.catalogue
        # Every id that a stored sounding came with has an entry of its own.
        given = [station_id for origin, station_id in self.snapshot.entries if origin == SOUNDING]
        return {before.resolve(name) for name in given if _as_given(before, name) != _as_given(self.catalogue, name)}

    def outdated_soundings(self, connection: sa.Connection) -> list[int]:
        """The ids of the stored soundings that would now be identified otherwise, in order of arrival."""
        outdated = []
        for station_id in self._outdated_stations:
            if rows := inputs.headers_at(connection, station_id):
                now = inputs.station_digests(identify(inputs.unpack([row.header for row in rows]), self.catalogue))
                outdated += [
                    (row.received_us, row.sounding_id)
                    for row, context in zip(rows, now, strict=True)
                    if row.context != context
                ]
        return [sounding_id for _, sounding_id in sorted(outdated)]


def _as_given(catalogue: StationCatalogue, station_id: str) -> tuple[object, ...]:
    """All that a sounding with this id gets from the catalogue."""
    station = catalogue.get(station_id) or Station(catalogue.resolve(station_id), SOUNDING)
    return station.station_id, station.name, station.latitude, station.longitude, station.elevation_m


def from_list(snapshot: CatalogueSnapshot, listed: Sequence[Station], origin: str) -> CatalogueUpdate:
    """A station that the list leaves out keeps its entry, so a partial list takes nothing away."""
    groups: dict[tuple[str, str], tuple[Station, ...]] = defaultdict(tuple)
    for entry in map(_storable, listed):
        groups[origin, entry.station_id] += (replace(entry, origin=origin),)
    return CatalogueUpdate(
        snapshot, origin, {key: group for key, group in groups.items() if snapshot.entries.get(key) != group}
    )


def station_reports(raw: Soundings, identified: Soundings) -> list[StationReport]:
    """What a batch says of each station, and the valid time of the sounding that says it.

    Identify it with no catalogue, so that what is learned does not depend on what was known when the batch came.
    """
    timed = ~np.isnat(identified.column("valid_time"))
    if not timed.all():
        raw, identified = raw.take(timed), identified.take(timed)
    header = identified.header[identified.accepted]
    header = header.assign(own=header["latitude"].notna() & (header["model"] == ""))
    latest = header.sort_values(["own", "valid_time"]).drop_duplicates("station_id", keep="last")
    times = dict(zip(latest["station_id"], latest["valid_time"].to_numpy("datetime64[s]").tolist(), strict=True))
    return [(entry, times[entry.station_id]) for entry in stations_in(raw, identified)]


def from_soundings(
    connection: sa.Connection, snapshot: CatalogueSnapshot, seen: Sequence[StationReport]
) -> CatalogueUpdate:
    """The latest sounding to give a name, and the latest to give a position, prevail, whenever they arrive."""
    stored = stations.load_dates(connection, SOUNDING, [entry.station_id for entry, _ in seen])
    entries, dates = {}, {}
    for news, time in seen:
        key = SOUNDING, news.station_id
        entry = snapshot.entries.get(key, (Station(news.station_id, SOUNDING),))[0]
        named_at, placed_at = stored.get(news.station_id, Dates())
        if news.name and (named_at is None or (time, news.name) > (named_at, entry.name)):
            entry, named_at = replace(entry, name=news.name), time
        if news.latitude is not None and (
            placed_at is None
            or entry.latitude is None
            or (time, news.latitude, news.longitude) > (placed_at, entry.latitude, entry.longitude)
        ):
            entry, placed_at = replace(entry, latitude=news.latitude, longitude=news.longitude), time
        entry = replace(entry, aliases=tuple(sorted({*entry.aliases, *news.aliases})))
        if snapshot.entries.get(key) != (entry,):
            entries[key] = (entry,)
        if key in entries or stored.get(news.station_id) != (named_at, placed_at):
            dates[news.station_id] = Dates(named_at, placed_at)
    return CatalogueUpdate(snapshot, SOUNDING, entries, dates)


def _storable(entry: Station) -> Station:
    """The entry as the database will give it back, so that an unchanged list is seen to be unchanged."""

    def number(value: float | None) -> float | None:
        return float(value) if value is not None and math.isfinite(value) else None

    return replace(
        entry,
        station_id=sanitise(entry.station_id),
        name=sanitise(entry.name),
        latitude=number(entry.latitude),
        longitude=number(entry.longitude),
        elevation_m=number(entry.elevation_m),
        aliases=tuple(map(sanitise, entry.aliases)),
        last_year=int(entry.last_year) if entry.last_year else None,
    )
