"""Update the station catalogue from station lists and soundings, and find the stored soundings that this affects."""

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
from sondecast.service.pipeline.prepare import is_future

SOUNDING = "sounding"
"""The origin of the catalogue entries that come from the soundings themselves."""

StationReport = tuple[Station, datetime]


@dataclass(frozen=True)
class CatalogueUpdate:
    """The entries of one origin that differ from a snapshot, with the dates of those that come from soundings."""

    snapshot: CatalogueSnapshot
    origin: str
    entries: Entries
    dates: Mapping[str, Dates] = field(default_factory=dict)

    @cached_property
    def catalogue(self) -> StationCatalogue:
        """The catalogue as it will be after this update."""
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
        """Return whether the records under this id may now belong under another id."""
        return self.catalogue.resolve(station_id) != station_id or station_id in self._outdated_stations

    @cached_property
    def _outdated_stations(self) -> set[str]:
        """The stored ids whose soundings may get another id, name or position from this update."""
        before = self.snapshot.catalogue
        # Every id that a stored sounding came with has an entry of its own.
        given = [station_id for origin, station_id in self.snapshot.entries if origin == SOUNDING]
        return {
            before.resolve(name)
            for name in given
            if _catalogue_values(before, name) != _catalogue_values(self.catalogue, name)
        }

    def outdated_soundings(self, connection: sa.Connection) -> list[int]:
        """Return the ids of the stored soundings that this update changes, in order of arrival."""
        outdated = []
        for station_id in self._outdated_stations:
            if rows := inputs.headers_at(connection, station_id):
                now = inputs.station_digests(identify(inputs.unpack([row.header for row in rows]), self.catalogue))
                outdated += [
                    (row.received_us, row.sounding_id)
                    for row, digest_now in zip(rows, now, strict=True)
                    if row.context != digest_now
                ]
        return [sounding_id for _, sounding_id in sorted(outdated)]


def _catalogue_values(catalogue: StationCatalogue, station_id: str) -> tuple[object, ...]:
    """Return everything that a sounding with this id takes from the catalogue."""
    station = catalogue.get(station_id) or Station(catalogue.resolve(station_id), SOUNDING)
    return station.station_id, station.name, station.latitude, station.longitude, station.elevation_m


def from_list(snapshot: CatalogueSnapshot, listed: Sequence[Station], origin: str) -> CatalogueUpdate:
    """Return the update that a station list makes. A station that is not in the list keeps its entry."""
    groups: dict[tuple[str, str], tuple[Station, ...]] = defaultdict(tuple)
    for entry in map(_sanitise, listed):
        groups[origin, entry.station_id] += (replace(entry, origin=origin),)
    return CatalogueUpdate(
        snapshot, origin, {key: group for key, group in groups.items() if snapshot.entries.get(key) != group}
    )


def station_reports(raw: Soundings) -> list[StationReport]:
    """Return what a batch says about each station, with the valid time of the sounding that says it.

    No catalogue is used, so the answer does not depend on the order in which soundings and lists arrive.
    """
    identified = identify(raw)
    timed = ~np.isnat(identified.column("valid_time")) & ~is_future(identified)
    if not timed.all():
        raw, identified = raw.take(timed), identified.take(timed)
    header = identified.header[identified.accepted]
    header = header.assign(own=header["latitude"].notna() & (header["model"] == ""))
    latest = header.sort_values(["own", "valid_time"]).drop_duplicates("station_id", keep="last")
    times = dict(zip(latest["station_id"], latest["valid_time"].to_numpy("datetime64[s]").tolist(), strict=True))
    # A station that is known only as another's second id has no name or position, so its time does not matter.
    return [(entry, times.get(entry.station_id, datetime.min)) for entry in stations_in(raw, identified)]


def from_soundings(connection: sa.Connection, reports: Sequence[StationReport]) -> CatalogueUpdate:
    """Return the update that soundings make to the catalogue.

    The name and the position each come from the newest sounding that gives one, in whatever order they arrive.
    """
    snapshot = stations.load_snapshot(connection)
    stored = stations.load_dates(connection, SOUNDING, [entry.station_id for entry, _ in reports])
    entries, dates = {}, {}
    for reported, time in reports:
        key = SOUNDING, reported.station_id
        entry = snapshot.entries.get(key, (Station(reported.station_id, SOUNDING),))[0]
        named_at, placed_at = stored.get(reported.station_id, Dates())
        if reported.name and (named_at is None or (time, reported.name) > (named_at, entry.name)):
            entry, named_at = replace(entry, name=reported.name), time
        if reported.latitude is not None and (
            placed_at is None
            or entry.latitude is None
            or (time, reported.latitude, reported.longitude) > (placed_at, entry.latitude, entry.longitude)
        ):
            entry, placed_at = replace(entry, latitude=reported.latitude, longitude=reported.longitude), time
        entry = replace(entry, aliases=tuple(sorted({*entry.aliases, *reported.aliases})))
        if snapshot.entries.get(key) != (entry,):
            entries[key] = (entry,)
        if key in entries or stored.get(reported.station_id) != (named_at, placed_at):
            dates[reported.station_id] = Dates(named_at, placed_at)
    return CatalogueUpdate(snapshot, SOUNDING, entries, dates)


def _sanitise(entry: Station) -> Station:
    """Return the entry as the database will give it back, so that an unchanged list compares as equal."""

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
