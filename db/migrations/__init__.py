"""Bringing a database to the current schema.

Any change to a table or a view needs a new file in `versions/` and its revision appended to `REVISIONS`. A migration
changes only tables: the views are made afresh after it.
"""

from pathlib import Path

import sqlalchemy as sa

from sondecast.db import locks, views
from sondecast.db.url import DatabaseUrl

REVISIONS = ("0001", "0002")
"""Listed here so that opening a current database need not import Alembic."""
HEAD = REVISIONS[-1]
VERSION_TABLE = "sc_version"


def revision(connection: sa.Connection, address: DatabaseUrl) -> str | None:
    """The stored revision, or None where sondecast has made nothing yet. One that is unknown is refused."""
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
    """Migrate within the caller's transaction, unless another process just has."""
    from alembic import command
    from alembic.config import Config

    locks.lock_schema(connection)
    stored = revision(connection, address)
    if stored == HEAD:
        return
    inspector = sa.inspect(connection)
    if stored is None and (taken := {*inspector.get_table_names(), *inspector.get_view_names()} & views.COLUMNS.keys()):
        raise address.error(f"already holds another program's {', '.join(sorted(taken))}. Choose another with --db.")
    if connection.dialect.name == "sqlite":
        views.drop(connection)  # SQLite alters a table by rebuilding it, which a view on it prevents.
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    with locks.ALEMBIC:
        command.upgrade(config, HEAD)
    views.create(connection)
