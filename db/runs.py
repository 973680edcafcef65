"""Record each attempt to fetch one cycle from one source."""

from collections import defaultdict
from collections.abc import Collection
from datetime import UTC, datetime
from typing import Any, NamedTuple

import sqlalchemy as sa

from sondecast.db import schema
from sondecast.db.database import Database
from sondecast.db.schema import aware, sanitise
from sondecast.models.cycles import CLOCK_ERROR

INTERRUPTED = "interrupted"
"""The message of a run that was stopped or crashed. Databases hold this word, so it must not change."""

_FINAL_STATUSES = ("complete", "partial", "no_data", "failed")
_CYCLES_COMPARED = 6
_RUNS = schema.runs.c


class Attempt(NamedTuple):
    started_at: datetime
    status: str
    retry: bool


def start_run(database: Database, cycle: datetime, source: str, now: datetime | None = None) -> int:
    """Record a run as `running` and return its id. If a crash left such a run open, its row is reused."""
    values = {"status": "running", "started_at": now or datetime.now(UTC), "stored": 0, "rejected": 0}
    abandoned = sa.select(_RUNS.run_id).where(_RUNS.cycle == cycle, _RUNS.source == source, _RUNS.status == "running")
    with database.writing() as connection:
        if run_id := connection.scalar(abandoned):
            connection.execute(schema.runs.update().where(_RUNS.run_id == run_id).values(values))
            return int(run_id)
        insert = schema.runs.insert().values(cycle=cycle, source=source, retry=True, whole=False, **values)
        key: Any = connection.execute(insert).inserted_primary_key
    return int(key.run_id)


def finish_run(
    database: Database,
    run_id: int,
    *,
    status: str,
    stored: int,
    rejected: int,
    message: str = "",
    retry: bool = False,
    whole: bool = True,
    now: datetime | None = None,
) -> None:
    """Record how a run ended.

    `whole` says that it asked for everything that the schedule would ask for. Only such a run counts as an attempt at
    the cycle. `retry` says that another attempt might get more.
    """
    if status not in _FINAL_STATUSES:
        raise ValueError(f"a run ends as one of {', '.join(_FINAL_STATUSES)}, not {status!r}")
    statement = schema.runs.update().values(
        status=status,
        finished_at=now or datetime.now(UTC),
        stored=stored,
        rejected=rejected,
        message=sanitise(message) or None,
        retry=retry,
        whole=whole,
    )
    with database.writing() as connection:
        connection.execute(statement.where(_RUNS.run_id == run_id))


def close_abandoned(database: Database, source: str, *, but: int) -> None:
    """Mark the runs that a crash left open as failed. Call this only while holding the source's lock."""
    running = (_RUNS.source == source, _RUNS.status == "running", _RUNS.run_id != but)
    with database.reading() as connection:
        if not connection.scalar(sa.select(_RUNS.run_id).where(*running).limit(1)):
            return
    with database.writing() as connection:
        connection.execute(schema.runs.update().where(*running).values(status="failed", message=INTERRUPTED))


def has_begun(now: datetime | None = None) -> sa.ColumnElement[bool]:
    """Return a filter that leaves out the runs dated in the future. A fast clock made them ask for data too early."""
    return _RUNS.started_at <= (now or datetime.now(UTC)) + CLOCK_ERROR


def attempts(
    database: Database, source: str, since: datetime, now: datetime | None = None
) -> dict[datetime, list[Attempt]]:
    """Return the `whole` runs of each cycle, oldest first."""
    query = (
        sa.select(_RUNS.cycle, _RUNS.started_at, _RUNS.status, _RUNS.retry).where(has_begun(now)).order_by(_RUNS.run_id)
    )
    found: dict[Any, list[Attempt]] = defaultdict(list)
    with database.reading() as connection:
        for row in connection.execute(query.where(_RUNS.source == source, _RUNS.cycle >= since, _RUNS.whole)):
            found[aware(row.cycle)].append(Attempt(row.started_at.replace(tzinfo=UTC), row.status, row.retry))
    return found


def usual_count(database: Database, source: str, cycle: datetime) -> int:
    """Return the most soundings that a source stored in one of its last few cycles, up to this one.

    The answer is 0 at 06 and 18 UTC, when few stations launch.
    """
    most = sa.select(sa.func.max(_RUNS.stored)).where(_RUNS.source == source, _RUNS.cycle <= cycle, _RUNS.stored > 0)
    with database.reading() as connection:
        counts = connection.scalars(most.group_by(_RUNS.cycle).order_by(_RUNS.cycle.desc()).limit(_CYCLES_COMPARED))
        return 0 if cycle.hour % 12 else int(max(counts, default=0))


def stored_columns(database: Database, source: str, run_time: datetime) -> dict[datetime, set[str]]:
    """Return, by valid time, the stations that have a sounding from this run of a model's source."""
    soundings = schema.soundings.c
    query = sa.select(soundings.valid_time, soundings.station_id)
    found: dict[Any, set[str]] = defaultdict(set)
    with database.reading() as connection:
        for row in connection.execute(query.where(soundings.source == source, soundings.run_time == run_time)):
            found[aware(row.valid_time)].add(row.station_id)
    return found


def clear_failures(database: Database, source: str, cycle: datetime, stations: Collection[str] | None) -> None:
    """Delete the recorded failures of requests for these stations (None for all), before they are repeated."""
    rejects = schema.rejects.c
    failed = [rejects.source == source, rejects.valid_time == cycle, rejects.levels.is_(None)]
    failed += [] if stations is None else [rejects.station_id.in_(stations)]
    with database.writing() as connection:
        connection.execute(schema.rejects.delete().where(*failed))
