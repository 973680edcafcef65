"""Deleting what is older than a time, one small transaction at a time, so that no writer waits long."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from sondecast.db import schema
from sondecast.db.database import Database, lock_catalogue, lock_stations

BATCH_ROWS = 100


def soundings(database: Database, before: datetime) -> Iterator[int]:
    """Delete soundings with their results and input, and yield how many each transaction took."""
    table = schema.soundings
    # One launched just before its cycle stays as long as the rest of that cycle.
    old = (table.c.valid_time < before) & (table.c.cycle < before)
    return _delete(database, table.c.sounding_id, old, (*schema.results.values(), schema.inputs))


def rejects(database: Database, before: datetime) -> Iterator[int]:
    """A reject with no time is as old as its record."""
    table = schema.rejects
    return _delete(database, table.c.fingerprint, sa.func.coalesce(table.c.valid_time, table.c.recorded_at) < before)


def runs(database: Database, before: datetime) -> Iterator[int]:
    """A run of an old cycle that may still be under way stays."""
    table = schema.runs
    over = (table.c.status != "running") | (table.c.started_at < before)
    return _delete(database, table.c.run_id, (table.c.cycle < before) & over)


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
            # While the locks were awaited, a row may have gone, or moved to a station that is not locked.
            still = connection.execute(query.where(key.in_([name for name, _ in found])))
            keys = [name for name, station_id in still if (station_id or "") in stations]
            for table in (*dependents, key.table):
                connection.execute(table.delete().where(table.c[key.name].in_(keys)))
        yield len(keys)
