"""Locks that outlast a transaction, so that one process at a time does a job. A process that dies lets go at once."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import sqlalchemy as sa
from filelock import FileLock, Timeout

from sondecast.db.database import Database

_SPACE = 0x534F4E10


@contextmanager
def try_lock(database: Database, job: str) -> Iterator[bool]:
    """Whether the job is ours for the length of the block. It never waits."""
    with (_beside_file if database.path else _on_server)(database, job) as ours:
        yield ours


@contextmanager
def _beside_file(database: Database, job: str) -> Iterator[bool]:
    lock = FileLock(f"{database.path}-locks/{job}")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        ours = False
    else:
        ours = True
    try:
        yield ours
    finally:
        lock.release()


@contextmanager
def _on_server(database: Database, job: str) -> Iterator[bool]:
    key = f"{_SPACE}, {zlib.crc32(job.encode()) >> 1}"
    with database.reading() as connection:
        ours = bool(connection.exec_driver_sql(f"SELECT pg_try_advisory_lock({key})").scalar())
        connection.commit()
        try:
            yield ours
        finally:
            # A lost connection has lost its lock already.
            with suppress(sa.exc.DBAPIError):
                if ours:
                    connection.exec_driver_sql(f"SELECT pg_advisory_unlock({key})")
