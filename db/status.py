"""Summarise recent work for monitoring. All queries but that of the rejects use an index, so they stay fast."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import sqlalchemy as sa

from sondecast.db import schema
from sondecast.db.schema import aware

_RUNS, _REVISIONS, _SOUNDINGS = schema.runs.c, schema.revisions.c, schema.soundings.c


class Issue(NamedTuple):
    cycle: datetime
    revision: int
    issued_at: datetime
    stations: int
    missing: str | None
    note: str | None


class Attempts(NamedTuple):
    """One source's attempts at one cycle. The status, counts and message are those of the last that finished."""

    cycle: datetime
    source: str
    tries: int
    status: str
    finished_at: datetime | None
    stored: int
    rejected: int
    message: str | None


def newest_observed(connection: sa.Connection, until: datetime) -> datetime | None:
    """Return the newest cycle that has an observed sounding and published products with data."""
    observed = sa.exists().where(_SOUNDINGS.cycle == _REVISIONS.cycle, _SOUNDINGS.model.is_(None))
    query = sa.select(_REVISIONS.cycle).where(_REVISIONS.cycle <= until, _REVISIONS.stations > 0, observed)
    return aware(connection.scalar(query.order_by(_REVISIONS.cycle.desc()).limit(1)))


def newest_model_run(connection: sa.Connection, until: datetime) -> datetime | None:
    """Return the newest model run that has a forecast hour in a cycle with published products."""
    issued = sa.exists().where(_REVISIONS.cycle == _SOUNDINGS.cycle, _REVISIONS.stations > 0)
    query = sa.select(_SOUNDINGS.run_time).where(_SOUNDINGS.run_time <= until, issued)
    return aware(connection.scalar(query.order_by(_SOUNDINGS.run_time.desc()).limit(1)))


def newest_field_runs(connection: sa.Connection, until: datetime) -> dict[str, datetime]:
    """Return the newest run of each model that has a stored field."""
    forecasts = schema.forecasts.c
    query = sa.select(forecasts.model, sa.func.max(forecasts.run_time)).where(forecasts.run_time <= until)
    return {model: time.replace(tzinfo=UTC) for model, time in connection.execute(query.group_by(forecasts.model))}


def last_cycles(connection: sa.Connection, until: datetime, count: int) -> list[datetime]:
    """Return the newest cycles that were fetched or published, newest first."""
    cycles = {
        cycle.replace(tzinfo=UTC)
        for column in (_RUNS.cycle, _REVISIONS.cycle)
        for cycle in connection.scalars(
            sa.select(column).where(column <= until).distinct().order_by(column.desc()).limit(count)
        )
    }
    return sorted(cycles, reverse=True)[:count]


def last_revisions(connection: sa.Connection, cycles: Sequence[datetime]) -> dict[datetime, Issue]:
    query = sa.select(*(_REVISIONS[name] for name in Issue._fields)).where(_REVISIONS.cycle.in_(cycles))
    found = (
        Issue(*row)._replace(cycle=row.cycle.replace(tzinfo=UTC), issued_at=row.issued_at.replace(tzinfo=UTC))
        for row in connection.execute(query.order_by(_REVISIONS.revision))
    )
    return {revision.cycle: revision for revision in found}


def observed_stations(connection: sa.Connection, cycles: Sequence[datetime]) -> dict[datetime, int]:
    query = sa.select(_SOUNDINGS.cycle, sa.func.count(_SOUNDINGS.station_id.distinct()))
    query = query.where(_SOUNDINGS.cycle.in_(cycles), _SOUNDINGS.model.is_(None)).group_by(_SOUNDINGS.cycle)
    return {cycle.replace(tzinfo=UTC): count for cycle, count in connection.execute(query)}


def attempts(connection: sa.Connection, cycles: Sequence[datetime]) -> list[Attempts]:
    found: dict[tuple[datetime, str], Attempts] = {}
    for row in connection.execute(sa.select(schema.runs).where(_RUNS.cycle.in_(cycles)).order_by(_RUNS.run_id)):
        key = row.cycle.replace(tzinfo=UTC), row.source
        before = found.get(key)
        this = Attempts(*key, 1, row.status, aware(row.finished_at), row.stored, row.rejected, row.message)
        found[key] = (this if this.finished_at else before)._replace(tries=before.tries + 1) if before else this
    return [found[key] for key in sorted(found)]


def last_delivery(connection: sa.Connection, source: str) -> datetime | None:
    """Return when a source last delivered data for the newest cycle that it has data for."""
    query = sa.select(_RUNS.finished_at).where(_RUNS.source == source, _RUNS.status.in_(("complete", "partial")))
    return aware(connection.scalar(query.order_by(_RUNS.cycle.desc(), _RUNS.run_id.desc()).limit(1)))


def rejects_by_reason(connection: sa.Connection, since: datetime) -> list[tuple[str | None, str, int]]:
    """Count the rejects recorded since a time, by source and reason."""
    rejects = schema.rejects.c
    query = sa.select(rejects.source, rejects.reason, sa.func.count()).where(rejects.recorded_at >= since)
    rows = connection.execute(query.group_by(rejects.source, rejects.reason))
    return [(source, reason, count) for source, reason, count in rows]
