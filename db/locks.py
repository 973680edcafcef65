"""What keeps writers apart on PostgreSQL. On SQLite a transaction already has the whole file.

Each lock lasts to the end of the transaction. Take the catalogue before any station, and all stations in one call.
"""

import threading
import zlib
from collections.abc import Iterable

import sqlalchemy as sa

ALEMBIC = threading.Lock()
"""Alembic keeps its context in module globals, so one thread migrates at a time."""

_SCHEMA, _CATALOGUE, _STATIONS = range(0x534F4E00, 0x534F4E03)
# Stations share this many locks, so that a batch of any size fits PostgreSQL's default lock table.
_STATION_LOCKS = 1024


def lock_schema(connection: sa.Connection) -> None:
    _lock(connection, _SCHEMA, [0])


def lock_catalogue(connection: sa.Connection, *, exclusive: bool) -> None:
    """Shared to store soundings under the ids that the catalogue gives; exclusive to change those ids."""
    _lock(connection, _CATALOGUE, [0], "" if exclusive else "_shared")


def lock_stations(connection: sa.Connection, station_ids: Iterable[str]) -> None:
    _lock(connection, _STATIONS, sorted({zlib.crc32(name.encode()) % _STATION_LOCKS for name in station_ids}))


def _lock(connection: sa.Connection, space: int, keys: list[int], mode: str = "") -> None:
    if connection.dialect.name == "postgresql":
        statement = f"SELECT pg_advisory_xact_lock{mode}({space}, key) FROM unnest(CAST(:keys AS integer[])) AS key"
        connection.execute(sa.text(statement), {"keys": keys}).close()
