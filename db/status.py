"""Summarise recent work for monitoring. The queries of `/healthz` and `/metrics` use indexes, so they are fast."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple, cast

import numpy as np
import sqlalchemy as sa

from sondecast.db import schema
from sondecast.db.queries import not_future
from sondecast.db.runs import has_begun
from sondecast.db.schema import aware
from sondecast.models.cycles import nearest_cycle

_RUNS, _REVISIONS, _SOUNDINGS = schema.runs.c, schema.revisions.c, schema.soundings.c
_REJECTS = schema.rejects.c
_DELIVERED = _RUNS.status.in_(("complete", "partial"))
_MOST_REFUSAL_GROUPS = 2000  # A backfill can refuse soundings at any number of times.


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


class RunSummary(NamedTuple):
    cycle: datetime
    started_at: datetime
    status: str
    stored: int
    rejected: int


class StoredSoundings(NamedTuple):
    """The stored soundings of one source and kind. `outdated` counts those of another analysis version."""

    source: str | None
    kind: str
    soundings: int
    outdated: int
    first: datetime
    last: datetime


class Refusals(NamedTuple):
    """One source's refused and stored soundings at one cycle, with the commonest reason for refusing."""

    source: str | None
    cycle: datetime | None
    refused: int
    stored: int
    reason: str


class RejectRow(NamedTuple):
    station_id: str | None
    valid_time: datetime | None
    source: str | None
    file: str | None
    reason: str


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
    for row in connection.execute(
        sa.select(schema.runs).where(_RUNS.cycle.in_(cycles), has_begun()).order_by(_RUNS.run_id)
    ):
        key = row.cycle.replace(tzinfo=UTC), row.source
        before = found.get(key)
        this = Attempts(*key, 1, row.status, aware(row.finished_at), row.stored, row.rejected, row.message)
        found[key] = (this if this.finished_at else before)._replace(tries=before.tries + 1) if before else this
    return [found[key] for key in sorted(found)]


def last_delivery(connection: sa.Connection, source: str) -> datetime | None:
    """Return when a source last delivered data for the newest cycle that it has data for."""
    query = sa.select(_RUNS.finished_at).where(_RUNS.source == source, _DELIVERED, has_begun())
    return aware(connection.scalar(query.order_by(_RUNS.cycle.desc(), _RUNS.run_id.desc()).limit(1)))


def newest_delivered(connection: sa.Connection, source: str) -> datetime | None:
    """Return the newest cycle for which a source delivered data."""
    query = sa.select(_RUNS.cycle).where(_RUNS.source == source, _DELIVERED, has_begun())
    return aware(connection.scalar(query.order_by(_RUNS.cycle.desc()).limit(1)))


def last_run(connection: sa.Connection, source: str) -> RunSummary | None:
    """Return the run of a source that was recorded last."""
    query = sa.select(*(_RUNS[name] for name in RunSummary._fields)).where(_RUNS.source == source, has_begun())
    row = connection.execute(query.order_by(_RUNS.run_id.desc()).limit(1)).first()
    return (
        None if row is None else RunSummary(row.cycle.replace(tzinfo=UTC), row.started_at.replace(tzinfo=UTC), *row[2:])
    )


def stored_soundings(connection: sa.Connection, version: str) -> list[StoredSoundings]:
    """Count the stored soundings by source and kind, the newest first. This reads the whole table."""
    observed, time = _SOUNDINGS.model.is_(None), _SOUNDINGS.valid_time
    outdated = sa.func.count().filter(_SOUNDINGS.analysis_version.is_distinct_from(version))
    newest = sa.func.coalesce(sa.func.max(time).filter(not_future()), sa.func.min(time))
    query = sa.select(_SOUNDINGS.source, observed, sa.func.count(), outdated, sa.func.min(time), newest)
    found = [
        StoredSoundings(
            source,
            "observed" if is_observed else "model",
            count,
            old,
            first.replace(tzinfo=UTC),
            last.replace(tzinfo=UTC),
        )
        for source, is_observed, count, old, first, last in connection.execute(
            query.group_by(_SOUNDINGS.source, observed)
        )
    ]
    return sorted(found, key=lambda one: one.last, reverse=True)


def refusals(connection: sa.Connection, since: datetime) -> list[Refusals]:
    """Count the soundings refused since a time by source and cycle, the newest cycle first."""
    columns = _REJECTS.source, _REJECTS.valid_time, _REJECTS.reason
    query = sa.select(*columns, sa.func.count()).where(_REJECTS.recorded_at >= since, _REJECTS.levels.is_not(None))
    query = query.group_by(*columns).order_by(_REJECTS.valid_time.desc().nulls_last()).limit(_MOST_REFUSAL_GROUPS)
    reasons: dict[tuple[str | None, datetime | None], Counter[str]] = defaultdict(Counter)
    for source, time, reason, count in connection.execute(query):
        nearest = cast(datetime, nearest_cycle(np.array(time, "datetime64[s]")).item()) if time else None
        reasons[source, nearest][reason] += count

    key = _SOUNDINGS.source, _SOUNDINGS.cycle
    counts = sa.select(*key, sa.func.count()).where(_SOUNDINGS.cycle.in_({cycle for _, cycle in reasons if cycle}))
    stored = {(source, cycle): count for source, cycle, count in connection.execute(counts.group_by(*key))}
    return [
        Refusals(source, aware(cycle), counter.total(), stored.get((source, cycle), 0), counter.most_common(1)[0][0])
        for (source, cycle), counter in reasons.items()
    ]


def unread_files(connection: sa.Connection, since: datetime) -> int:
    """Count the files that were refused as a whole since a time."""
    query = sa.select(sa.func.count(_REJECTS.file.distinct()))
    return connection.scalar(query.where(_REJECTS.recorded_at >= since, _REJECTS.levels.is_(None))) or 0


def newest_rejects(connection: sa.Connection, since: datetime, count: int) -> list[RejectRow]:
    """Return the rejects that were recorded last."""
    query = sa.select(*(_REJECTS[name] for name in RejectRow._fields)).where(_REJECTS.recorded_at >= since)
    rows = connection.execute(query.order_by(_REJECTS.recorded_at.desc(), _REJECTS.station_id).limit(count))
    return [RejectRow(*row)._replace(valid_time=aware(row.valid_time)) for row in rows]


def rejects_by_reason(connection: sa.Connection, since: datetime) -> list[tuple[str | None, str, int]]:
    """Count the rejects recorded since a time, by source and reason."""
    query = sa.select(_REJECTS.source, _REJECTS.reason, sa.func.count()).where(_REJECTS.recorded_at >= since)
    rows = connection.execute(query.group_by(_REJECTS.source, _REJECTS.reason))
    return [(source, reason, count) for source, reason, count in rows]
