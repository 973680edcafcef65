"""Databases that last for one measurement."""

import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa

from sondecast.db import Database


def kinds(server: str | None) -> dict[str, str | None]:
    """What to pass to `url` for each kind of database that is at hand."""
    return {"SQLite": None, **({"PostgreSQL": server} if server else {})}


@contextmanager
def url(server: str | None) -> Iterator[str]:
    """Of a new database on this PostgreSQL server; without one, of a SQLite file under the working folder."""
    if not server:
        with tempfile.TemporaryDirectory(dir=Path.cwd()) as folder:
            yield f"{folder}/bench.db"
        return
    address, name = sa.make_url(server).set(drivername="postgresql+psycopg"), f"sondecast_bench_{uuid.uuid4().hex}"
    with sa.create_engine(address, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool).connect() as admin:
        admin.exec_driver_sql(f"CREATE DATABASE {name}")
        try:
            yield address.set(database=name).render_as_string(hide_password=False)
        finally:
            admin.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")


@contextmanager
def database(server: str | None) -> Iterator[Database]:
    with url(server) as address, Database.open(address) as opened:
        yield opened
