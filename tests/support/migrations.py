"""A quicker way to the schema, for tests that make a new database and are not about its migrations.

Alembic takes longer to compose the statements than the database takes to run them. A folder's `conftest.py` imports
the fixture to turn it on.
"""

import pytest
import sqlalchemy as sa

from sondecast.db import migrations

_upgrade = migrations.upgrade
_recorded = {}


def _record(connection, address):
    """Run the real migrations, and return those of their statements that change the database."""
    statements = []

    def note(_connection, _cursor, statement, parameters, _context, _many):
        if not statement.lstrip().upper().startswith(("SELECT", "PRAGMA")):
            statements.append((statement, parameters))

    sa.event.listen(connection, "before_cursor_execute", note)
    try:
        _upgrade(connection, address)
    finally:
        sa.event.remove(connection, "before_cursor_execute", note)
    return statements


def _upgrade_or_replay(connection, address):
    inspector, dialect = sa.inspect(connection), connection.dialect.name
    if inspector.get_table_names() or inspector.get_view_names():
        _upgrade(connection, address)
    elif dialect in _recorded:
        for statement, parameters in _recorded[dialect]:
            connection.exec_driver_sql(statement, parameters)
    else:
        _recorded[dialect] = _record(connection, address)


@pytest.fixture(autouse=True)
def replayed_migrations(monkeypatch):
    """Give each empty database the statements that the real migrations gave the first one of its kind."""
    monkeypatch.setattr(migrations, "upgrade", _upgrade_or_replay)
