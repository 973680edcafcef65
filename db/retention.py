"""Delete old data in small transactions, so that no other writer has to wait long."""

from collections.abc import Iterator
from datetime import datetime
from typing import Literal

import sqlalchemy as sa

from sondecast.db import schema
from sondecast.db.database import Database, lock_catalogue, lock_stations
from sondecast.db.queries import conditions
from sondecast.db.schema import latest_possible
from sondecast.models.selection import Selection

BATCH_ROWS = 100


RowKind = Literal["observed", "model", "rejects", "runs"]
_SOUNDINGS, _REJECTS, _RUNS = schema.soundings.c, schema.rejects.c, schema.runs.c
_KEYS = {
    "observed": _SOUNDINGS.sounding_id,
    "model": _SOUNDINGS.sounding_id,
    "rejects": _REJECTS.fingerprint,
    "runs": _RUNS.run_id,
}
_OF_KIND = {"observed": _SOUNDINGS.model.is_(None), "model": _SOUNDINGS.model.is_not(None)}


def newest_data(connection: sa.Connection, now: datetime) -> datetime | None:
    """Return the time from which retention counts back: that of the newest observation or model run, at most `now`.

    So a fast clock cannot make everything look old. With no data there is no such time, and nothing is old.
    """
    until = latest_possible(now)
    kinds = (
        (_SOUNDINGS.valid_time, _OF_KIND["observed"]),
        (_SOUNDINGS.run_time, sa.true()),
        (schema.forecasts.c.run_time, sa.true()),
    )
    times = [
        connection.scalar(sa.select(time).where(time <= until, of_kind).order_by(time.desc()).limit(1))
        for time, of_kind in kinds
    ]
    newest = max(filter(None, times), default=None)
    return schema.aware(min(newest, schema.naive_utc(now))) if newest else None


def older_than(kind: RowKind, before: datetime) -> sa.ColumnElement[bool]:
    """Return a filter for the rows of one kind that retention deletes."""
    if kind == "rejects":
        # A reject with no valid time, or with one in the future, is as old as its record.
        undated = _REJECTS.valid_time.is_(None) | (_REJECTS.valid_time > latest_possible())
        return (_REJECTS.valid_time < before) | (undated & (_REJECTS.recorded_at < before))
    if kind == "runs":
        return (_RUNS.cycle < before) & ((_RUNS.status != "running") | (_RUNS.started_at < before))
    # A sounding launched just before its cycle is kept as long as the rest of that cycle.
    return _OF_KIND[kind] & (_SOUNDINGS.valid_time < before) & (_SOUNDINGS.cycle < before)


def selected(kind: RowKind, selection: Selection) -> sa.ColumnElement[bool]:
    """Return a filter for the selected rows of one kind. Runs are selected by their cycle alone."""
    if kind == "runs":
        from_start = _RUNS.cycle >= selection.start if selection.start else sa.true()
        to_end = _RUNS.cycle <= selection.end if selection.end else sa.true()
        return from_start & to_end & (_RUNS.status != "running")
    table = schema.rejects if kind == "rejects" else schema.soundings
    return sa.and_(_OF_KIND.get(kind, sa.true()), *conditions(selection, table))


def count(database: Database, kind: RowKind, chosen: sa.ColumnElement[bool]) -> int:
    """Count the rows that `delete` would delete."""
    with database.reading() as connection:
        return connection.scalar(sa.select(sa.func.count(_KEYS[kind])).where(chosen)) or 0


def delete(database: Database, kind: RowKind, chosen: sa.ColumnElement[bool]) -> Iterator[int]:
    """Delete rows, and with a sounding its results and input. Yield the number deleted by each transaction."""
    key = _KEYS[kind]
    dependents = (*schema.results.values(), schema.inputs) if key.table is schema.soundings else ()
    station = key.table.c.get("station_id", sa.null())
    query = sa.select(key, station).where(chosen)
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
