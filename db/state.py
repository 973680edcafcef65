"""Keep small texts that must outlast a process, such as checkpoints and rate limits, each under a kind and a key."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import sqlalchemy as sa

from sondecast.db import bulk, schema
from sondecast.db.database import Database
from sondecast.db.errors import DatabaseError
from sondecast.db.retention import newest_data
from sondecast.models.cycles import CLOCK_ERROR

_TABLE = schema.marks
_RATE_LIMIT = "pace"  # This kind is stored, so it must not change.


def get(connection: sa.Connection, kind: str, key: str) -> str | None:
    value: str | None = connection.scalar(sa.select(_TABLE.c.value).where(_TABLE.c.kind == kind, _TABLE.c.key == key))
    return value


def every(connection: sa.Connection, kind: str) -> Mapping[str, str]:
    """Return all the values of one kind, by key."""
    rows = connection.execute(sa.select(_TABLE.c.key, _TABLE.c.value).where(_TABLE.c.kind == kind))
    return {row.key: row.value for row in rows}


def put(connection: sa.Connection, kind: str, key: str, value: str) -> None:
    values = {"value": value, "marked_at": datetime.now(UTC)}
    insert = bulk.upsert(connection, _TABLE).values(kind=kind, key=key, **values)
    connection.execute(insert.on_conflict_do_update(index_elements=["kind", "key"], set_=values))


def forget(connection: sa.Connection, kind: str, key: str) -> None:
    connection.execute(_TABLE.delete().where(_TABLE.c.kind == kind, _TABLE.c.key == key))


def forget_old(connection: sa.Connection, kind: str, keep: timedelta) -> None:
    """Delete the values of one kind that were put more than `keep` before the newest data, or in the future."""
    now, marked_at = datetime.now(UTC), _TABLE.c.marked_at
    unwanted = marked_at > now + CLOCK_ERROR
    if newest := newest_data(connection, now):
        unwanted |= marked_at < newest - keep
    connection.execute(_TABLE.delete().where(_TABLE.c.kind == kind, unwanted))


@dataclass(frozen=True)
class DatabaseRateLimitStore:
    """Keeps a provider's rate limit in the database, so that all the processes that use it share one limit."""

    database: Database
    provider: str

    def revise(self, change: Callable[[str, float], str]) -> bool:
        """Atomically replace the state with `change(state, Unix time)`. Return False if the database is down."""
        try:
            with self.database.writing() as connection:
                text = self._lock_and_read(connection)
                put(connection, _RATE_LIMIT, self.provider, change(text, _now(connection)))
        except DatabaseError:
            return False
        return True

    def _lock_and_read(self, connection: sa.Connection) -> str:
        """Lock the provider's row and return its value. An upsert takes the lock even if the row is new."""
        table, touch = schema.marks, {"marked_at": datetime.now(UTC)}
        insert = bulk.upsert(connection, table).values(kind=_RATE_LIMIT, key=self.provider, value="", **touch)
        connection.execute(insert.on_conflict_do_update(index_elements=["kind", "key"], set_=touch))
        return get(connection, _RATE_LIMIT, self.provider) or ""


def _now(connection: sa.Connection) -> float:
    """Return the Unix time. A server's clock is preferred, because the clocks of its clients may disagree."""
    if connection.dialect.name == "postgresql":
        return float(connection.exec_driver_sql("SELECT extract(epoch FROM clock_timestamp())").scalar_one())
    return time.time()
