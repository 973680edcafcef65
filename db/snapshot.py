"""The database as it stood at one moment, for reads that must agree with each other."""

from collections.abc import Iterator
from contextlib import contextmanager

import sqlalchemy as sa

from sondecast.db.database import Database

_BEGIN = {"sqlite": "BEGIN", "postgresql": "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"}


class _Pinned(Database):
    """Every read goes through one open transaction."""

    def __init__(self, database: Database, connection: sa.Connection) -> None:
        super().__init__(database._address, database._engine)
        self._connection = connection

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        yield self._connection


@contextmanager
def snapshot(database: Database) -> Iterator[Database]:
    """For reading only, in one thread. It holds up no writer."""
    with database.reading() as connection:
        connection.exec_driver_sql(_BEGIN[connection.dialect.name]).close()
        yield _Pinned(database, connection)
