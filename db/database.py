"""Open a database, and provide its transactions, snapshots and locks."""

import os
import sqlite3
import time
import uuid
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

import sqlalchemy as sa
from filelock import FileLock, Timeout

from sondecast.db import bulk, migrations, schema
from sondecast.db.url import DatabaseUrl
from sondecast.models.errors import installing

_BUSY_S = 600
_READER_BUSY_S = 10
_BUSY_STEP_MS = 200
_HOW_TO_CREATE = "Check the path or URL, or create a database with `sondecast demo`, `ingest` or `run`."
# Without these, a writer whose server disappears would wait for the system's long TCP time-outs.
_POSTGRES_DEFAULTS = {
    "connect_timeout": 10,
    "keepalives_idle": 30,
    "keepalives_interval": 10,
    "keepalives_count": 3,
    "client_encoding": "utf8",
    "fallback_application_name": "sondecast",
}
# The server needs keepalives of its own. By default it would keep the locks of a host that has died for two hours.
_SET_SERVER_KEEPALIVES = """
    SELECT set_config(name, value, false)
    FROM (VALUES ('tcp_keepalives_idle', '30'), ('tcp_keepalives_interval', '10'), ('tcp_keepalives_count', '3'))
        AS wanted (name, value)
    JOIN pg_settings USING (name)
    WHERE source <> 'client'
"""
_BEGIN_SNAPSHOT = {"sqlite": "BEGIN", "postgresql": "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"}

# These are the first keys of PostgreSQL's advisory locks. Every release must use the same numbers.
_SCHEMA_LOCK, _CATALOGUE_LOCK, _STATION_LOCKS, _JOB_LOCKS = 0x534F4E00, 0x534F4E01, 0x534F4E02, 0x534F4E10
_FIELDS_LOCK = 0x534F4E03
# Stations share this many locks, so that a batch of any size fits PostgreSQL's default lock table.
_STATION_LOCK_COUNT = 1024

_LAST_CHANGE = {"kind": "change", "key": "last"}
_FILE_GONE = (
    "the file was deleted or replaced while it was open, so nothing can be read or stored. Stop sondecast. "
    "If another file is now in its place, remove the old -wal and -shm files beside it. Then start again."
)
_SERVER_ADVICE = "Check that the server is running, that the URL is right and that the database exists (`createdb`)."
_SQLITE_ADVICE = {
    sqlite3.SQLITE_NOTADB: "Choose another file.",
    sqlite3.SQLITE_BUSY: "Another program is writing to it; try again when it has finished.",
    sqlite3.SQLITE_FULL: "Free some space and try again.",
    sqlite3.SQLITE_IOERR: "Check that its disk has free space.",
    sqlite3.SQLITE_CANTOPEN: "Check the permissions of the file and its folder.",
    sqlite3.SQLITE_READONLY: "Check the permissions of the file and its folder.",
}


class Database:
    """A SQLite file or a PostgreSQL database, open for reading and writing. Threads may share it.

    Get one from `Database.open`. To read results as DataFrames, `connect` is simpler.

    Examples
    --------
    >>> with Database.open("new.db") as database, database.reading() as connection:
    ...     connection.exec_driver_sql("SELECT count(*) FROM soundings").scalar()
    0
    """

    def __init__(self, address: DatabaseUrl, engine: sa.Engine) -> None:
        self._address = address
        self._engine = engine
        self._opened_file: os.stat_result | None = None

    @classmethod
    def open(cls, url: str | os.PathLike[str], create: bool = True) -> Self:
        """Open a database, and upgrade its schema if an earlier release wrote it.

        Parameters
        ----------
        url : str or path
            A SQLite file, ``sqlite:///FILE`` or ``postgresql://USER:PASSWORD@HOST/NAME``.
        create : bool, default True
            Whether to create the file and the tables if they do not exist.

        Raises
        ------
        DatabaseError
            If the database cannot be opened, or a newer release wrote it.
        """
        address = DatabaseUrl.parse(url)
        path = address.path
        database = cls(address, _sqlite_engine(address, path, create) if path else _postgres_engine(address))
        try:
            database._migrate(create)
            database._opened_file = path.stat() if path else None
        except BaseException:
            database.close()
            raise
        return database

    def close(self) -> None:
        """Close the connections to the database."""
        self._engine.dispose()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __str__(self) -> str:
        """Return the file's path, or the URL without its password."""
        return str(self._address)

    def __repr__(self) -> str:
        return f"<Database {self}>"

    @property
    def path(self) -> Path | None:
        """The SQLite file, or None for PostgreSQL."""
        return self._address.path

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """Yield a connection for reading. It does not wait for writers."""
        self._check_file()
        try:
            with self._engine.connect() as connection:
                yield connection
        except (sa.exc.DBAPIError, self._engine.dialect.loaded_dbapi.Error) as error:
            cause = getattr(error, "orig", error)
            problem = str(cause).strip().partition("\n")[0]
            raise self._address.error(f"{problem.rstrip('.')}. {_advice(cause)}") from None

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """Yield a connection in a transaction, which is committed at the end or rolled back by an exception."""
        with self._transaction() as connection, _recording_change(connection):
            yield connection
        self._check_file()

    @contextmanager
    def _transaction(self) -> Iterator[sa.Connection]:
        with self.reading() as connection, connection.begin():
            if self.path:
                _execute_when_free(connection, "BEGIN IMMEDIATE")
            yield connection

    def _check_file(self) -> None:
        """Raise an error if the path no longer leads to the open file. SQLite would go on writing to the lost one."""
        if self.path is None or self._opened_file is None:
            return
        with suppress(OSError):
            if os.path.samestat(self.path.stat(), self._opened_file):
                return
        raise self._address.error(_FILE_GONE)

    def _migrate(self, create: bool) -> None:
        if self.path and Path(f"{self.path}-wal").exists():
            # Closing a writable connection would merge this log into the file, which may be another program's.
            url = sa.URL.create("sqlite", database=self.path.as_uri(), query={"mode": "ro", "uri": "true"})
            with Database(self._address, sa.create_engine(url, connect_args={"timeout": _BUSY_S})) as probe:
                revision = probe._revision()
        else:
            revision = self._revision()
        if revision is None and not create:
            raise self._address.error(f"not a sondecast database. {_HOW_TO_CREATE}")
        if revision != migrations.HEAD:
            with self._transaction() as connection:
                _lock_for_transaction(connection, _SCHEMA_LOCK, [0])
                migrations.upgrade(connection, self._address)
        if self.path and create:
            with self.reading() as connection:
                _execute_when_free(connection, "PRAGMA journal_mode = WAL")

    def _revision(self) -> str | None:
        with self.reading() as connection:
            return migrations.revision(connection, self._address)


def open_read_only(url: str | os.PathLike[str]) -> Database:
    """Open an existing database that has the current schema. The database itself refuses any write."""
    address = DatabaseUrl.parse(url)
    if address.path is None:
        engine: sa.Engine = _postgres_engine(address).execution_options(postgresql_readonly=True)
    elif os.path.isfile(address.path):  # noqa: PTH113 - unlike Path.is_file, it raises for no bad path
        engine = _read_only_sqlite_engine(address.path.resolve())
    else:
        raise address.error(f"no such database. {_HOW_TO_CREATE}")
    database = Database(address, engine)
    try:
        with database.reading() as connection:
            revision = migrations.revision(connection, address)
        if revision is None:
            raise address.error(f"not a sondecast database. {_HOW_TO_CREATE}")
        if revision != migrations.HEAD:
            raise address.error(
                "has an older schema. Upgrade it once, with `sondecast status --db ...` or in Python with "
                "connect(..., upgrade=True). Every stored value is kept."
            )
    except BaseException:
        database.close()
        raise
    return database


class _Snapshot(Database):
    """A database whose reads all use one open transaction."""

    def __init__(self, database: Database, connection: sa.Connection) -> None:
        super().__init__(database._address, database._engine)
        self._connection = connection

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        yield self._connection


@contextmanager
def snapshot(database: Database) -> Iterator[Database]:
    """Yield the database as it is at this moment, so that several reads agree with each other.

    The snapshot is for reading only, in one thread. It does not delay writers.
    """
    with database.reading() as connection:
        connection.exec_driver_sql(_BEGIN_SNAPSHOT[connection.dialect.name]).close()
        yield _Snapshot(database, connection)


def last_change(database: Database) -> str:
    """Return a text that changes whenever any sondecast process commits a change to the database."""
    with database.reading() as connection:
        change = connection.scalar(sa.select(schema.marks.c.value).filter_by(**_LAST_CHANGE))
        # SQLite does not count a change to a table's definition among the changes of a transaction.
        version = connection.exec_driver_sql("PRAGMA schema_version").scalar() if database.path else ""
    return f"{change} {version}"


@contextmanager
def _recording_change(connection: sa.Connection) -> Iterator[None]:
    """Give `last_change` a new value if the block writes anything.

    Writers wait for each other at this one row. It is the last that they lock, so they wait only for a commit.
    """
    if connection.dialect.name == "sqlite":
        progress = sa.select(sa.func.total_changes())
    else:  # PostgreSQL gives a transaction its id when it first writes.
        progress = sa.select(sa.func.txid_current_if_assigned())
    before = connection.scalar(progress)
    yield
    if connection.scalar(progress) != before:
        values = {"value": uuid.uuid4().hex, "marked_at": datetime.now(UTC)}
        insert = bulk.upsert(connection, schema.marks).values(**_LAST_CHANGE, **values)
        connection.execute(insert.on_conflict_do_update(index_elements=list(_LAST_CHANGE), set_=values))


def lock_catalogue(connection: sa.Connection, *, exclusive: bool) -> None:
    """Lock the station catalogue until the transaction ends. Do this before locking any station.

    A shared lock is enough to store soundings under the catalogue's ids. Changing those ids needs an exclusive lock.
    """
    _lock_for_transaction(connection, _CATALOGUE_LOCK, [0], "" if exclusive else "_shared")


def lock_stations(connection: sa.Connection, station_ids: Iterable[str]) -> None:
    """Lock stations until the transaction ends. Name them all in one call, so that two writers cannot deadlock."""
    keys = {zlib.crc32(station_id.encode()) % _STATION_LOCK_COUNT for station_id in station_ids}
    _lock_for_transaction(connection, _STATION_LOCKS, sorted(keys))


def lock_fields(connection: sa.Connection) -> None:
    """Lock the index of forecast fields until the transaction ends. Their files are named and deleted under it."""
    _lock_for_transaction(connection, _FIELDS_LOCK, [0])


def lock_reports(connection: sa.Connection) -> None:
    """Lock the aircraft reports and their scores until the transaction ends."""
    _lock_for_transaction(connection, _FIELDS_LOCK, [1])


def _lock_for_transaction(connection: sa.Connection, space: int, keys: list[int], mode: str = "") -> None:
    # On SQLite, a transaction that writes already has the whole file to itself.
    if connection.dialect.name == "postgresql":
        statement = f"SELECT pg_advisory_xact_lock{mode}({space}, key) FROM unnest(CAST(:keys AS integer[])) AS key"
        connection.execute(sa.text(statement), {"keys": keys}).close()


@contextmanager
def try_lock(database: Database, job: str) -> Iterator[bool]:
    """Try to lock a job, so that only one process does it, and yield whether the lock was acquired.

    This never waits. The lock lasts until the block ends or the process dies.
    """
    with (_try_file_lock if database.path else _try_server_lock)(database, job) as acquired:
        yield acquired


@contextmanager
def _try_file_lock(database: Database, job: str) -> Iterator[bool]:
    lock = FileLock(f"{database.path}-locks/{job}")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        acquired = False
    else:
        acquired = True
    try:
        yield acquired
    finally:
        lock.release()


@contextmanager
def _try_server_lock(database: Database, job: str) -> Iterator[bool]:
    key = f"{_JOB_LOCKS}, {zlib.crc32(job.encode()) >> 1}"
    with database.reading() as connection:
        acquired = bool(connection.exec_driver_sql(f"SELECT pg_try_advisory_lock({key})").scalar())
        connection.commit()
        try:
            yield acquired
        finally:
            # If the connection was lost, the server has already released the lock.
            with suppress(sa.exc.DBAPIError):
                if acquired:
                    connection.exec_driver_sql(f"SELECT pg_advisory_unlock({key})")


def _sqlite_engine(address: DatabaseUrl, path: Path, create: bool) -> sa.Engine:
    try:
        if path.is_dir():
            raise address.error("this is a folder. Give the name of a database file.")
        if create:
            path.parent.mkdir(parents=True, exist_ok=True)
        elif not path.exists():
            raise address.error(f"no such database. {_HOW_TO_CREATE}")
    except OSError as error:
        raise address.error(f"its folder cannot be used ({error.strerror}). Choose another with --db.") from None
    return sa.create_engine(address.url, connect_args={"timeout": _BUSY_S, "isolation_level": None}, max_overflow=-1)


def _read_only_sqlite_engine(path: Path) -> sa.Engine:
    log = Path(f"{path}-wal")
    writable = all(os.access(one, os.W_OK) and one.stat().st_mode & 0o222 for one in (path, path.parent))
    # A reader needs SQLite's lock files, and only a connection that could write removes them afterwards. But it would
    # also merge an existing write-ahead log into the file, which changes it.
    can_remove_lock_files = writable and not log.exists()

    def connect() -> sqlite3.Connection:
        mode = "mode=rw" if can_remove_lock_files else "mode=ro" if writable or log.exists() else "immutable=1"
        connection = sqlite3.connect(
            f"{path.as_uri()}?{mode}", uri=True, timeout=_READER_BUSY_S, isolation_level=None, check_same_thread=False
        )
        connection.execute("PRAGMA query_only = ON")
        return connection

    # There is no pool, because an immutable connection would never see later writes.
    return sa.create_engine("sqlite://", creator=connect, poolclass=sa.NullPool)


def _postgres_engine(address: DatabaseUrl) -> sa.Engine:
    options = {key: value for key, value in _POSTGRES_DEFAULTS.items() if key not in address.url.query}
    try:
        # The locks rely on each statement seeing what was committed while it waited.
        engine = sa.create_engine(
            address.url, connect_args=options, pool_pre_ping=True, max_overflow=-1, isolation_level="READ COMMITTED"
        )
    except ImportError:
        raise address.error(f"PostgreSQL needs its driver. {installing('postgres')}") from None
    sa.event.listen(engine, "connect", _set_server_keepalives)
    return engine


def _set_server_keepalives(connection: Any, _: object) -> None:
    """Make the server notice within a minute that this host is gone. Values in the URL's `options` are kept."""
    with connection.cursor() as cursor:
        cursor.execute(_SET_SERVER_KEEPALIVES)
    connection.commit()


def _execute_when_free(connection: sa.Connection, statement: str) -> None:
    """Execute a statement when no one else is writing.

    It waits in short steps, because a signal cannot interrupt a wait inside SQLite.
    """
    deadline = time.monotonic() + _BUSY_S
    connection.exec_driver_sql(f"PRAGMA busy_timeout = {_BUSY_STEP_MS}").close()
    while True:
        try:
            connection.exec_driver_sql(statement).close()
            break
        except sa.exc.OperationalError as error:
            if _sqlite_code(error.orig) != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)
    connection.exec_driver_sql(f"PRAGMA busy_timeout = {_BUSY_S * 1000}").close()


def _advice(error: Exception) -> str:
    """Return what the user can do about a driver's error, or an empty text."""
    if isinstance(error, sqlite3.Error):
        return _SQLITE_ADVICE.get(_sqlite_code(error), "")
    # A connection that fails or is lost has no SQLSTATE, or one of class 08 or 57P.
    sqlstate = getattr(error, "sqlstate", None) or "08"
    return _SERVER_ADVICE if sqlstate.startswith(("08", "57P")) else ""


def _sqlite_code(error: BaseException | None) -> int:
    """Return the primary result code, which is the low byte of the extended one."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF
