"""An open database: its connections, its transactions and its errors."""

import os
import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

import sqlalchemy as sa
from filelock import FileLock, Timeout

from sondecast.db import migrations
from sondecast.db.url import DatabaseUrl
from sondecast.models.errors import installing

_BUSY_S = 600
_BUSY_STEP_MS = 200
NONE_YET = "Check --db, or make one with `sondecast demo`, `ingest` or `run`."
# Without these, a server that vanishes holds a writer for as long as the system's TCP time-outs.
_POSTGRES_DEFAULTS = {
    "connect_timeout": 10,
    "keepalives_idle": 30,
    "keepalives_interval": 10,
    "keepalives_count": 3,
    "client_encoding": "utf8",
    "fallback_application_name": "sondecast",
}


class Database:
    """A SQLite file or a PostgreSQL database at the current schema. Threads may share it."""

    def __init__(self, address: DatabaseUrl, engine: sa.Engine) -> None:
        self._address = address
        self._engine = engine

    @classmethod
    def open(cls, url: str | os.PathLike[str], create: bool = True) -> Self:
        """Open a path or URL, upgrading an older schema. Without `create`, the database must already exist."""
        address = DatabaseUrl.parse(url)
        path = address.path
        database = cls(address, _sqlite_engine(address, path, create) if path else postgres_engine(address))
        try:
            database._prepare(create)
        except BaseException:
            database.close()
            raise
        return database

    def close(self) -> None:
        self._engine.dispose()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __str__(self) -> str:
        """The file, or the URL without its password."""
        return str(self._address)

    def __repr__(self) -> str:
        return f"<Database {self}>"

    @property
    def path(self) -> Path | None:
        """The file, for SQLite."""
        return self._address.path

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """A connection that waits for no writer."""
        try:
            with self._engine.connect() as connection:
                yield connection
        except (sa.exc.DBAPIError, self._engine.dialect.loaded_dbapi.Error) as error:
            problem = str(getattr(error, "orig", error)).strip().partition("\n")[0]
            raise self._address.error(f"{problem.rstrip('.')}.{_advice(problem)}") from None

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """One transaction: committed at the end, or rolled back by any exception."""
        with self.reading() as connection, connection.begin():
            if self.path:
                _when_free(connection, "BEGIN IMMEDIATE")
            yield connection

    def _prepare(self, create: bool) -> None:
        if self.path and Path(f"{self.path}-wal").exists():
            # Closing a writable connection would fold this log into a file that may not be ours to change.
            url = sa.URL.create("sqlite", database=self.path.as_uri(), query={"mode": "ro", "uri": "true"})
            with Database(self._address, sa.create_engine(url, connect_args={"timeout": _BUSY_S})) as probe:
                revision = probe._revision()
        else:
            revision = self._revision()
        if revision is None and not create:
            raise self._address.error(f"not a sondecast database. {NONE_YET}")
        if revision != migrations.HEAD:
            with self.writing() as connection:
                migrations.upgrade(connection, self._address)
        if self.path and create:
            with self.reading() as connection:
                _when_free(connection, "PRAGMA journal_mode = WAL")

    def _revision(self) -> str | None:
        with self.reading() as connection:
            return migrations.revision(connection, self._address)


def _sqlite_engine(address: DatabaseUrl, path: Path, create: bool) -> sa.Engine:
    try:
        if path.is_dir():
            raise address.error("this is a folder. Give the name of a database file.")
        if create:
            path.parent.mkdir(parents=True, exist_ok=True)
        elif not path.exists():
            raise address.error(f"no such database. {NONE_YET}")
    except OSError as error:
        raise address.error(f"its folder cannot be used ({error.strerror}). Choose another with --db.") from None
    return sa.create_engine(address.url, connect_args={"timeout": _BUSY_S, "isolation_level": None}, max_overflow=-1)


def postgres_engine(address: DatabaseUrl) -> sa.Engine:
    options = {key: value for key, value in _POSTGRES_DEFAULTS.items() if key not in address.url.query}
    try:
        # The locks rely on each statement seeing what was committed while it waited.
        return sa.create_engine(
            address.url, connect_args=options, pool_pre_ping=True, max_overflow=-1, isolation_level="READ COMMITTED"
        )
    except ImportError:
        raise address.error(f"PostgreSQL needs its driver. {installing('postgres')}") from None


def _when_free(connection: sa.Connection, statement: str) -> None:
    """Wait for SQLite's one writer in short steps, since a signal cannot interrupt a wait inside SQLite."""
    deadline = time.monotonic() + _BUSY_S
    connection.exec_driver_sql(f"PRAGMA busy_timeout = {_BUSY_STEP_MS}").close()
    while True:
        try:
            connection.exec_driver_sql(statement).close()
            break
        except sa.exc.OperationalError as error:
            if getattr(error.orig, "sqlite_errorcode", 0) & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)
    connection.exec_driver_sql(f"PRAGMA busy_timeout = {_BUSY_S * 1000}").close()


def _advice(problem: str) -> str:
    for symptom, advice in (
        ("not a database", "Choose another file with --db."),
        ("is locked", "Another program is writing to it; try again when it has finished."),
        ("disk is full", "Free some space and try again."),
        ("disk I/O error", "Check that its disk has room."),
        ("unable to open", "Check the permissions of the file and its folder."),
        ("readonly", "Check the permissions of the file and its folder."),
        ('database "', "Check the name, or make the database with `createdb`."),
        ("connection", "Check that the server is running and that the URL is right."),
    ):
        if symptom in problem:
            return f" {advice}"
    return ""


# Opening a database that must be left exactly as it is.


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


# The database as it stood at one moment, for reads that must agree with each other.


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


# Locks that outlast a transaction, so that one process at a time does a job. A process that dies lets go at once.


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
