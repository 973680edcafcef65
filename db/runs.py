"""The record of each attempt to fetch one cycle from one source."""

from datetime import UTC, datetime
from typing import Any

from sondecast.db import schema
from sondecast.db.database import Database
from sondecast.db.values import storable

_ENDINGS = ("complete", "partial", "no_data", "failed")


def start_run(database: Database, cycle: datetime, source: str) -> int:
    """Record a run as `running`, and return its id."""
    statement = schema.runs.insert().values(
        cycle=cycle, source=source, status="running", started_at=datetime.now(UTC), stored=0, rejected=0, retry=True
    )
    with database.writing() as connection:
        key: Any = connection.execute(statement).inserted_primary_key
    return int(key.run_id)


def finish_run(database: Database, run_id: int, *, status: str, stored: int, rejected: int, message: str = "") -> None:
    if status not in _ENDINGS:
        raise ValueError(f"a run ends as one of {', '.join(_ENDINGS)}, not {status!r}")
    statement = schema.runs.update().values(
        status=status,
        finished_at=datetime.now(UTC),
        stored=stored,
        rejected=rejected,
        message=storable(message) or None,
    )
    with database.writing() as connection:
        connection.execute(statement.where(schema.runs.c.run_id == run_id))
