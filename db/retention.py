"""Delete old data in small transactions, so that no other writer has to wait long."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from sondecast.db import schema
from sondecast.db.database import Database, lock_catalogue, lock_stations

BATCH_ROWS = 100


def soundings(database: Database, before: datetime) -> Iterator[int]:
    """Delete old soundings with their results and input. Yield the number deleted by each transaction."""
    table = schema.soundings
    # A sounding launched just before its cycle is kept as long as the rest of that cycle.
    old = (table.c.valid_time < before) & (table.c.cycle < before)
    return _delete(database, table.c.sounding_id, old, (*schema.results.values(), schema.inputs))


def rejects(database: Database, before: datetime) -> Iterator[int]:
    """Delete old rejects. If a reject has no valid time, the time when it was recorded is used."""
    table = schema.rejects
    return _delete(database, table.c.fingerprint, sa.func.coalesce(table.c.valid_time, table.c.recorded_at) < before)


def runs(database: Database, before: datetime) -> Iterator[int]:
    """Delete the runs of old cycles, except those that may still be running."""
    table = schema.runs
    ended = (table.c.status != "running") | (table.c.started_at < before)
    return _delete(database, table.c.run_id, (table.c.cycle < before) & ended)


def _delete(
    database: Database, key: sa.Column[Any], old: sa.ColumnElement[bool], dependents: Sequence[sa.Table] = ()
) -> Iterator[int]:
    station = key.table.c.get("station_id", sa.null())
    query = sa.select(key, station).where(old)
    while True:
        with database.reading() as connection:
            found = connection.execute(query.limit(BATCH_ROWS)).all()
        if not found:
            return
        stations = {station_id or "" for _, station_id in found}
        with database.writing() as connection:
            lock_catalogue(connection, exclusive=False)
            lock_stations(connection, stations)
            # While we waited for the locks, a row may have been deleted or moved to a station that is not locked.
            remaining = connection.execute(query.where(key.in_([name for name, _ in found])))
            keys = [name for name, station_id in remaining if (station_id or "") in stations]
            for table in (*dependents, key.table):
                connection.execute(table.delete().where(table.c[key.name].in_(keys)))
        yield len(keys)
