"""Tell whether a database is the demo, so that its old dates are explained and not reported as a fault.

`sondecast demo` records its run, soundings and model field under a source name of its own. That run is the marker,
and the demos of earlier releases have it too. Nothing has to remove it: it stops applying when later data from any
other source is stored.
"""

from dataclasses import dataclass
from datetime import UTC, datetime

import sqlalchemy as sa

from sondecast.db import schema
from sondecast.db.database import Database
from sondecast.db.schema import aware

DEMO_SOURCE = "demo"
"""The source of everything that the demo stores. Databases hold this word, so it must not change."""


@dataclass(frozen=True)
class DemoTimes:
    """The times of the demo's data. Those of the model run are None if its field is not stored."""

    cycle: datetime
    run_time: datetime | None
    valid_time: datetime | None


def demo_times(database: Database) -> DemoTimes | None:
    """Return the times of the demo, or None if it was never stored or if later real data is stored too."""
    runs, fields = schema.runs.c, schema.forecasts.c
    with database.reading() as connection:
        cycle = connection.scalar(sa.select(sa.func.max(runs.cycle)).where(runs.source == DEMO_SOURCE))
        if cycle is None:
            return None
        cycle = cycle.replace(tzinfo=UTC)
        if any(_has_real_data(connection, table, cycle) for table in (schema.soundings, schema.forecasts)):
            return None
        own_field = sa.select(fields.run_time, fields.valid_time).where(fields.source == DEMO_SOURCE)
        run_time, valid_time = connection.execute(own_field.limit(1)).first() or (None, None)
    return DemoTimes(cycle, aware(run_time), aware(valid_time))


def _has_real_data(connection: sa.Connection, table: sa.Table, after: datetime) -> bool:
    """Return whether a table has a row from another source than the demo that is valid after a time."""
    query = sa.select(table.c.valid_time).where(
        table.c.valid_time > after,
        table.c.source.is_distinct_from(DEMO_SOURCE),
    )
    return connection.execute(query.limit(1)).first() is not None
