"""Opening a database that must be left exactly as it is."""

import os
import sqlite3
from pathlib import Path

import sqlalchemy as sa

from sondecast.db import migrations
from sondecast.db.address import DatabaseUrl
from sondecast.db.database import NONE_YET, Database, postgres_engine

_READER_BUSY_S = 10


def open_read_only(url: str | os.PathLike[str]) -> Database:
    """An existing database at the current schema. The database itself refuses any write through it."""
    address = DatabaseUrl.parse(url)
    if address.path is None:
        engine: sa.Engine = postgres_engine(address).execution_options(postgresql_readonly=True)
    elif os.path.isfile(address.path):  # noqa: PTH113 - unlike Path.is_file, it raises for no bad path
        engine = _read_only_sqlite_engine(address.path.resolve())
    else:
        raise address.error(f"no such database. {NONE_YET}")
    database = Database(address, engine)
    try:
        with database.reading() as connection:
            revision = migrations.revision(connection, address)
        if revision is None:
            raise address.error(f"not a sondecast database. {NONE_YET}")
        if revision != migrations.HEAD:
            raise address.error("has an older schema. Upgrade it by running `sondecast status` on it once.")
    except BaseException:
        database.close()
        raise
    return database


def _read_only_sqlite_engine(path: Path) -> sa.Engine:
    log = Path(f"{path}-wal")
    writable = all(os.access(one, os.W_OK) and one.stat().st_mode & 0o222 for one in (path, path.parent))
    # A reader needs SQLite's lock files, and only a connection that could write removes them afterwards. But it would
    # also fold a log that was already there into the file.
    tidy = writable and not log.exists()

    def connect() -> sqlite3.Connection:
        mode = "mode=rw" if tidy else "mode=ro" if writable or log.exists() else "immutable=1"
        connection = sqlite3.connect(
            f"{path.as_uri()}?{mode}", uri=True, timeout=_READER_BUSY_S, isolation_level=None, check_same_thread=False
        )
        connection.execute("PRAGMA query_only = ON")
        return connection

    # No pool: an immutable connection would never see what the file's owner writes later.
    return sa.create_engine("sqlite://", creator=connect, poolclass=sa.NullPool)
