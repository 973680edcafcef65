"""The record of each attempt to fetch one cycle from one source."""

from collections import defaultdict
from collections.abc import Collection
from datetime import UTC, datetime
from typing import Any, NamedTuple

import sqlalchemy as sa

from sondecast.db import schema
from sondecast.db.database import Database
from sondecast.db.schema import aware, sanitise

_ENDINGS = ("complete", "partial", "no_data", "failed")
_CYCLES_COMPARED = 6
_RUNS = schema.runs.c


class Attempt(NamedTuple):
    started_at: datetime
    status: str
    retry: bool


def start_run(database: Database, cycle: datetime, source: str, now: datetime | None = None) -> int:
    """Record a run as `running`, and return its id. It takes the place of one that a crash left running."""
    values = {"status": "running", "started_at": now or datetime.now(UTC), "stored": 0, "rejected": 0}
    left = sa.select(_RUNS.run_id).where(_RUNS.cycle == cycle, _RUNS.source == source, _RUNS.status == "running")
    with database.writing() as connection:
        if run_id := connection.scalar(left):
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
    """Only a `whole` run counts towards what the schedule owes; with `retry`, it still does not settle it."""
    if status not in _ENDINGS:
        raise ValueError(f"a run ends as one of {', '.join(_ENDINGS)}, not {status!r}")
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
    """End the runs that a crash left running. Call it only while holding the source's claim."""
    running = (_RUNS.source == source, _RUNS.status == "running", _RUNS.run_id != but)
    with database.reading() as connection:
        if not connection.scalar(sa.select(_RUNS.run_id).where(*running).limit(1)):
            return
    with database.writing() as connection:
        connection.execute(schema.runs.update().where(*running).values(status="failed", message="interrupted"))


def attempts(database: Database, source: str, since: datetime) -> dict[datetime, list[Attempt]]:
    """The whole runs of each cycle, oldest first."""
    query = sa.select(_RUNS.cycle, _RUNS.started_at, _RUNS.status, _RUNS.retry).order_by(_RUNS.run_id)
    found: dict[Any, list[Attempt]] = defaultdict(list)
    with database.reading() as connection:
        for row in connection.execute(query.where(_RUNS.source == source, _RUNS.cycle >= since, _RUNS.whole)):
            found[aware(row.cycle)].append(Attempt(row.started_at.replace(tzinfo=UTC), row.status, row.retry))
    return found


def usual_count(database: Database, source: str, cycle: datetime) -> int:
    """The most that this source stored in its last few cycles, up to this one. Few stations launch at 06 and 18 UTC."""
    most = sa.select(sa.func.max(_RUNS.stored)).where(_RUNS.source == source, _RUNS.cycle <= cycle, _RUNS.stored > 0)
    with database.reading() as connection:
        counts = connection.scalars(most.group_by(_RUNS.cycle).order_by(_RUNS.cycle.desc()).limit(_CYCLES_COMPARED))
        return 0 if cycle.hour % 12 else int(max(counts, default=0))


def clear_failures(database: Database, source: str, cycle: datetime, stations: Collection[str] | None) -> None:
    """Forget the requests that failed for these stations, or for all, since they are about to be made again."""
    rejects = schema.rejects.c
    failed = [rejects.source == source, rejects.valid_time == cycle, rejects.levels.is_(None)]
    failed += [] if stations is None else [rejects.station_id.in_(stations)]
    with database.writing() as connection:
        connection.execute(schema.rejects.delete().where(*failed))
