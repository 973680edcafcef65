"""Small facts that must outlive a process, such as which files are done: a text value under a kind and a key."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

import sqlalchemy as sa

from sondecast.db import bulk, schema
from sondecast.db.database import Database
from sondecast.db.errors import DatabaseError

_TABLE = schema.marks


def get(connection: sa.Connection, kind: str, key: str) -> str | None:
    value: str | None = connection.scalar(sa.select(_TABLE.c.value).where(_TABLE.c.kind == kind, _TABLE.c.key == key))
    return value


def every(connection: sa.Connection, kind: str) -> Mapping[str, str]:
    rows = connection.execute(sa.select(_TABLE.c.key, _TABLE.c.value).where(_TABLE.c.kind == kind))
    return {row.key: row.value for row in rows}


def put(connection: sa.Connection, kind: str, key: str, value: str) -> None:
    news = {"value": value, "marked_at": datetime.now(UTC)}
    insert = bulk.upsert(connection, _TABLE).values(kind=kind, key=key, **news)
    connection.execute(insert.on_conflict_do_update(index_elements=["kind", "key"], set_=news))


def forget(connection: sa.Connection, kind: str, key: str) -> None:
    connection.execute(_TABLE.delete().where(_TABLE.c.kind == kind, _TABLE.c.key == key))


# The notes by which every process on one database keeps to a provider's pace.


_KIND = "pace"


@dataclass(frozen=True)
class DatabaseRateLimitStore:
    database: Database
    provider: str

    def revise(self, change: Callable[[str, float], str]) -> bool:
        """Replace the notes, atomically, with `change(notes, Unix time)`. False if the database is down."""
        try:
            with self.database.writing() as connection:
                notes = self._locked(connection)
                put(connection, _KIND, self.provider, change(notes, _now(connection)))
        except DatabaseError:
            return False
        return True

    def _locked(self, connection: sa.Connection) -> str:
        """An upsert takes the row's lock even if there was no row."""
        table, touch = schema.marks, {"marked_at": datetime.now(UTC)}
        insert = bulk.upsert(connection, table).values(kind=_KIND, key=self.provider, value="", **touch)
        connection.execute(insert.on_conflict_do_update(index_elements=["kind", "key"], set_=touch))
        return get(connection, _KIND, self.provider) or ""


def _now(connection: sa.Connection) -> float:
    """The server's clock, where there is one, since those of its clients may disagree."""
    if connection.dialect.name == "postgresql":
        return float(connection.exec_driver_sql("SELECT extract(epoch FROM clock_timestamp())").scalar_one())
    return time.time()
