"""Upgrade a database to the current schema.

To change a table or a view, add a file to `versions/` and append its revision to `REVISIONS`. A migration changes only
tables. The views are created again from `models.results` after the last migration has run.
"""

import threading
from pathlib import Path

import sqlalchemy as sa

from sondecast.db import views
from sondecast.db.url import DatabaseUrl

REVISIONS = ("0001", "0002", "0003", "0004", "0005", "0006", "0007")
"""The revisions are listed here so that an up-to-date database can be opened without importing Alembic."""
HEAD = REVISIONS[-1]
VERSION_TABLE = "sc_version"
# Alembic keeps its context in module globals, so only one thread may migrate at a time.
_ALEMBIC_LOCK = threading.Lock()


def revision(connection: sa.Connection, address: DatabaseUrl) -> str | None:
    """Return the database's revision, or None if it has no sondecast tables. Refuse a newer revision."""
    if not sa.inspect(connection).has_table(VERSION_TABLE):
        return None
    stored: str | None = connection.exec_driver_sql(f"SELECT version_num FROM {VERSION_TABLE}").scalar()
    if stored is not None and stored not in REVISIONS:
        raise address.error(
            f"written by a newer sondecast (schema {stored}; this one knows up to {HEAD}), so left untouched. "
            "Upgrade sondecast."
        )
    return stored


def upgrade(connection: sa.Connection, address: DatabaseUrl) -> None:
    """Run the migrations in the caller's transaction, unless another process has already run them."""
    from alembic import command
    from alembic.config import Config

    stored = revision(connection, address)
    if stored == HEAD:
        return
    inspector = sa.inspect(connection)
    taken = {*inspector.get_table_names(), *inspector.get_view_names()} & views.COLUMNS.keys()
    if stored is None and taken:
        raise address.error(f"already holds another program's {', '.join(sorted(taken))}. Choose another with --db.")
    if connection.dialect.name == "sqlite":
        views.drop(connection)  # SQLite cannot rebuild a table while a view depends on it.
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    with _ALEMBIC_LOCK:
        command.upgrade(config, HEAD)
    views.create(connection)
