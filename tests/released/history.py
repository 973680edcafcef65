"""The history in the released database: how it is stored, read back and restored from a dump.

`tools/make_released_fixtures.py` runs this module on the released code, so it imports no private module.
"""

import json
import lzma
import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import sqlalchemy as sa
from released.surface import FIXTURES

from support.cli import sondecast

CYCLE = "2008-12-08T12Z"
INPUTS = ("observed.csv", "gfs.buf")


def unpacked(name):
    return lzma.decompress((FIXTURES / f"{name}.xz").read_bytes()).decode()


def succeed(*arguments):
    """Run a command that must succeed, and return its output."""
    result = sondecast(*arguments)
    assert result.code == 0, result.err
    return result.out


def ingest(url):
    """Store the observed and model soundings, from files in the working folder."""
    for name in INPUTS:
        Path(name).write_text(unpacked(name))
    succeed("ingest", *INPUTS, "--db", url)


def restore(url):
    """Fill an empty database from the released dump. Return the rows and the guidance that the release gave."""
    url = sa.make_url(url)
    dialect = url.get_backend_name()
    dump = unpacked(f"{dialect}.sql")
    if dialect == "sqlite":
        with closing(sqlite3.connect(url.database)) as connection:
            connection.executescript(dump)
    else:
        import psycopg

        with psycopg.connect(url.render_as_string(hide_password=False)) as connection:
            connection.execute(dump)
    return json.loads(unpacked(f"{dialect}.json"))


def rows(connection, table, columns):
    """Return some columns of a table or view, each row as exact JSON text, in sorted order."""
    names = ", ".join(f'"{column}"' for column in columns)
    found = connection.exec_driver_sql(f"SELECT {names} FROM {table}")
    return sorted(json.dumps(list(row), default=_text) for row in found)


def _text(value):
    if isinstance(value, datetime):
        return (value.astimezone(UTC) if value.tzinfo else value).isoformat()
    return bytes(value).hex()
