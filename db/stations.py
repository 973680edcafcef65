"""Load and save the station catalogue: the entries of each origin, and the merged list in the `stations` view."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import sqlalchemy as sa

from sondecast.db import bulk, schema
from sondecast.db.database import Database
from sondecast.db.schema import aware
from sondecast.models.stations import Station, StationCatalogue

Entries = Mapping[tuple[str, str], tuple[Station, ...]]
"""Catalogue entries, by origin and station id."""

_ENTRIES = schema.entries


class Dates(NamedTuple):
    """The valid times of the soundings that gave an entry its name and its position."""

    named_at: datetime | None = None
    placed_at: datetime | None = None


@dataclass(frozen=True)
class CatalogueSnapshot:
    """The entries of every origin at one version of the catalogue."""

    version: int
    entries: Entries

    @cached_property
    def catalogue(self) -> StationCatalogue:
        return StationCatalogue(chain.from_iterable(self.entries.values()))


_SNAPSHOTS: WeakKeyDictionary[sa.Pool, CatalogueSnapshot] = WeakKeyDictionary()


def load_snapshot(connection: sa.Connection) -> CatalogueSnapshot:
    """Return the stored entries. They are read again only when their version has changed.

    Do not call this after the transaction has changed the catalogue, because that change may still be rolled back.
    """
    snapshot, version = _SNAPSHOTS.get(connection.engine.pool), _version(connection)
    if snapshot is None or snapshot.version != version:
        snapshot = _SNAPSHOTS[connection.engine.pool] = CatalogueSnapshot(version, load_entries(connection))
    return snapshot


def load_catalogue(connection: sa.Connection) -> StationCatalogue:
    """Return the station catalogue as this transaction sees it."""
    return load_snapshot(connection).catalogue


def read_catalogue(database: Database) -> StationCatalogue:
    """Return the station catalogue as the database has it now."""
    with database.reading() as connection:
        return load_catalogue(connection)


def refreshed_at(database: Database, origin: str) -> datetime | None:
    """Return when this origin's list was last imported, whether or not it had changed."""
    with database.reading() as connection:
        return aware(connection.scalar(sa.select(schema.origins.c.refreshed_at).filter_by(origin=origin)))


def _version(connection: sa.Connection) -> int:
    """Return the catalogue's version, a number that rises whenever an entry changes."""
    return int(connection.scalar(sa.select(sa.func.sum(schema.origins.c.changes))) or 0)


def mark(connection: sa.Connection, origin: str, *, changed: bool, refreshed: bool) -> None:
    """Record that an origin's entries have changed, or that its list was imported, or both."""
    stamp = {"refreshed_at": datetime.now(UTC)} if refreshed else {}
    statement = bulk.upsert(connection, schema.origins).values(origin=origin, changes=int(changed), **stamp)
    update = {"changes": schema.origins.c.changes + int(changed), **stamp}
    connection.execute(statement.on_conflict_do_update(index_elements=["origin"], set_=update))


def load_entries(connection: sa.Connection) -> Entries:
    entries: dict[tuple[str, str], tuple[Station, ...]] = defaultdict(tuple)
    for row in connection.execute(sa.select(_ENTRIES).order_by(_ENTRIES.c.position)):
        aliases = tuple(json.loads(row.aliases))
        place = row.latitude, row.longitude, row.elevation_m
        entry = Station(row.station_id, row.origin, row.name or "", *place, aliases, row.last_year, row.first_year)
        entries[row.origin, row.station_id] += (entry,)
    return dict(entries)


def save_entries(connection: sa.Connection, entries: Entries) -> None:
    """Replace the stored entries that have the same origins and station ids as these."""
    if entries:
        connection.execute(
            _ENTRIES.delete().filter_by(origin=sa.bindparam("of"), station_id=sa.bindparam("key")),
            [{"of": origin, "key": station_id} for origin, station_id in entries],
        )
        rows = [
            {**_columns(entry), "position": position, "aliases": json.dumps(entry.aliases)}
            for group in entries.values()
            for position, entry in enumerate(group)
        ]
        connection.execute(_ENTRIES.insert(), rows)


def load_dates(connection: sa.Connection, origin: str, station_ids: Sequence[str]) -> dict[str, Dates]:
    query = sa.select(_ENTRIES.c.station_id, _ENTRIES.c.named_at, _ENTRIES.c.placed_at).filter_by(origin=origin)
    return {
        row.station_id: Dates(row.named_at, row.placed_at)
        for chunk in bulk.chunks(station_ids)
        for row in connection.execute(query.where(_ENTRIES.c.station_id.in_(chunk)))
    }


def save_dates(connection: sa.Connection, origin: str, dates: Mapping[str, Dates]) -> None:
    if dates:
        connection.execute(
            _ENTRIES.update().where(_ENTRIES.c.origin == origin, _ENTRIES.c.station_id == sa.bindparam("key")),
            [{"key": station_id, **pair._asdict()} for station_id, pair in sorted(dates.items())],
        )


def save_merged(connection: sa.Connection, before: Iterable[Station], after: Iterable[Station]) -> None:
    """Update the merged list, writing only the stations that differ between `before` and `after`."""
    table, old, new = schema.stations, set(before), set(after)
    for chunk in bulk.chunks([station.station_id for station in old ^ new]):
        connection.execute(table.delete().where(table.c.station_id.in_(chunk)))
    if rows := [{**_columns(station), "aliases": ",".join(station.aliases) or None} for station in new - old]:
        connection.execute(table.insert(), rows)


def _columns(station: Station) -> dict[str, Any]:
    return {**vars(station), "name": station.name or None}
