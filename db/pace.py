"""The notes by which every process on one database keeps to a provider's pace."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

import sqlalchemy as sa

from sondecast.db import bulk, marks, schema
from sondecast.db.database import Database
from sondecast.db.errors import DatabaseError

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
                marks.put(connection, _KIND, self.provider, change(notes, _now(connection)))
        except DatabaseError:
            return False
        return True

    def _locked(self, connection: sa.Connection) -> str:
        """An upsert takes the row's lock even if there was no row."""
        table, touch = schema.marks, {"marked_at": datetime.now(UTC)}
        insert = bulk.upsert(connection, table).values(kind=_KIND, key=self.provider, value="", **touch)
        connection.execute(insert.on_conflict_do_update(index_elements=["kind", "key"], set_=touch))
        return marks.get(connection, _KIND, self.provider) or ""


def _now(connection: sa.Connection) -> float:
    """The server's clock, where there is one, since those of its clients may disagree."""
    if connection.dialect.name == "postgresql":
        return float(connection.exec_driver_sql("SELECT extract(epoch FROM clock_timestamp())").scalar_one())
    return time.time()
