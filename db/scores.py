"""Keep the `skill` view up to date: score each UTC day when it has ended, and again if late reports come."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta

import pandas as pd
import sqlalchemy as sa

from sondecast.db import bulk, queries, schema, state, views
from sondecast.db.database import Database, lock_reports
from sondecast.models import skill

_DAY = timedelta(days=1)
_NEXT_DAY = ("skill", "next day")
_SCORED = ("valid_time", "level_ft", "intensity", *skill.PRODUCT, "lead_h", "newest", "edr_class", *skill.PREDICTORS)
_ROWS_AT_ONCE = 5000


def reopen(connection: sa.Connection, time: datetime) -> None:
    """Note that the day of this time, and each later day, must be scored again. Hold `lock_reports` meanwhile."""
    day, pending = _start_of_day(time), _next_day(connection)
    state.put(connection, *_NEXT_DAY, min(day, pending or day).isoformat())


def score_days(database: Database, now: datetime, stopping: Callable[[], bool] = lambda: False) -> int:
    """Score each day that has ended and whose scores are missing or out of date. Return the number of such days."""
    today = _start_of_day(now)
    with database.reading() as connection:
        first, last_id = _next_day(connection), _last_id(connection)
        if first is None or first >= today:
            return 0
        matches = _matches(connection, first - (skill.RUNNING_DAYS - 1) * _DAY, today)
    day = first
    while day < today and not stopping():
        rows = skill.score_day(matches, day)
        with database.writing() as connection:
            lock_reports(connection)
            if _last_id(connection) != last_id:  # Reports have come meanwhile. The next call includes them.
                break
            connection.execute(schema.skill.delete().where(schema.skill.c.day == day))
            bulk.insert(connection, schema.skill, rows.assign(position=range(len(rows))))
            day += _DAY
            state.put(connection, *_NEXT_DAY, day.isoformat())
    return (day - first) // _DAY


def _start_of_day(time: datetime) -> datetime:
    time = schema.naive_utc(time)
    return datetime(time.year, time.month, time.day, tzinfo=UTC)


def _next_day(connection: sa.Connection) -> datetime | None:
    text = state.get(connection, *_NEXT_DAY)
    return datetime.fromisoformat(text) if text else None


def _last_id(connection: sa.Connection) -> int | None:
    last: int | None = connection.scalar(sa.select(sa.func.max(schema.reports.c.report_id)))
    return last


def _matches(connection: sa.Connection, start: datetime, end: datetime) -> pd.DataFrame:
    """Read what the scores need from the rows of `aircraft_reports` that have guidance."""
    query = queries.filtered("aircraft_reports", start=start, end=end)
    columns, kinds = query.selected_columns, {name: views.COLUMNS["aircraft_reports"][name] for name in _SCORED}
    query = query.with_only_columns(*(columns[name] for name in kinds)).where(columns["edr"].is_not(None))
    pieces = [queries.typed_frame(kinds, rows) for rows in connection.execute(query).partitions(_ROWS_AT_ONCE)]
    return pd.concat(pieces or [queries.typed_frame(kinds, [])], ignore_index=True)
