"""Record each published revision of a cycle's products, and read the facts that decide whether another is due."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from sondecast.db import bulk, schema
from sondecast.db.database import Database
from sondecast.db.runs import INTERRUPTED, has_begun

_TABLE, _SOUNDINGS, _RUNS = schema.revisions, schema.soundings.c, schema.runs.c


@dataclass(frozen=True)
class Revision:
    cycle: datetime
    number: int
    issued_at: datetime
    stations: int
    missing: Sequence[str]
    note: str
    digest: str


def find(database: Database, cycle: datetime, number: int | None = None) -> Revision | None:
    """Return the cycle's revision with this number, or its newest revision if no number is given."""
    query = sa.select(_TABLE).where(_TABLE.c.cycle == cycle).order_by(_TABLE.c.revision.desc()).limit(1)
    with database.reading() as connection:
        row = connection.execute(query if number is None else query.where(_TABLE.c.revision == number)).first()
    if row is None:
        return None
    missing = row.missing.split(",") if row.missing else []
    return Revision(cycle, row.revision, _utc(row.issued_at), row.stations, missing, row.note or "", row.digest)


def add(database: Database, revision: Revision) -> None:
    """Record a revision. The table's primary key refuses a number that is already used."""
    statement = _TABLE.insert().values(
        cycle=revision.cycle,
        revision=revision.number,
        issued_at=revision.issued_at,
        stations=revision.stations,
        missing=",".join(revision.missing) or None,
        note=revision.note or None,
        digest=revision.digest,
    )
    with database.writing() as connection:
        connection.execute(statement)


def cycles_since(database: Database, since: datetime) -> list[datetime]:
    """Return the cycles since a time that have soundings, runs or products, newest first."""
    columns = (_SOUNDINGS.cycle, _RUNS.cycle, _TABLE.c.cycle)
    query = sa.union(*(sa.select(column).where(column >= since) for column in columns))
    with database.reading() as connection:
        return sorted(map(_utc, connection.scalars(query)), reverse=True)


def shown_soundings(database: Database, cycle: datetime) -> list[Any]:
    """Return the key and digests of each of a cycle's soundings in `latest_guidance`, without reading levels."""
    names = ("station_id", "valid_time", "model", "lead_h", "sounding_id", "source", "analysis_version")
    query = (
        sa.select(*(_SOUNDINGS[name] for name in names), schema.inputs.c.digest, schema.inputs.c.context)
        .where(_SOUNDINGS.cycle == cycle, schema.inputs.c.sounding_id == _SOUNDINGS.sounding_id)
        .order_by(_SOUNDINGS.model.is_not(None), _SOUNDINGS.run_time.desc().nulls_last(), _SOUNDINGS.model)
    )
    best: dict[tuple[str, datetime], Any] = {}
    with database.reading() as connection:
        for row in connection.execute(query).all():
            best.setdefault((row[0], row[1]), row)
    return [best[key] for key in sorted(best)]


def last_runs(database: Database, cycle: datetime) -> list[Any]:
    """Return the source, status and message of each source's last finished run for a cycle."""
    finished = (_RUNS.cycle == cycle, _RUNS.status != "running", _RUNS.message.is_distinct_from(INTERRUPTED))
    last = sa.select(sa.func.max(_RUNS.run_id)).where(*finished, has_begun()).group_by(_RUNS.source).correlate(None)
    query = sa.select(_RUNS.source, _RUNS.status, _RUNS.message).where(_RUNS.run_id.in_(last))
    with database.reading() as connection:
        return sorted(connection.execute(query), key=lambda row: row.source)


def regular_stations(database: Database, cycles: Sequence[datetime]) -> set[str]:
    """Return the stations observed in at least half of these cycles. Cycles with no observation do not count."""
    observed = (_SOUNDINGS.cycle.in_(cycles), _SOUNDINGS.model.is_(None))
    count = sa.func.count(_SOUNDINGS.cycle.distinct())
    with_data = sa.select(count).where(*observed).correlate(None).scalar_subquery()
    query = sa.select(_SOUNDINGS.station_id).where(*observed).group_by(_SOUNDINGS.station_id)
    with database.reading() as connection:
        return set(connection.scalars(query.having(2 * count >= with_data)))


def ascents(database: Database, cycles: Sequence[datetime]) -> dict[tuple[str, datetime], datetime]:
    """Return the cycle of each sounding in these cycles, by station and valid time (UTC, with no zone)."""
    query = sa.select(_SOUNDINGS.station_id, _SOUNDINGS.valid_time, _SOUNDINGS.cycle)
    with database.reading() as connection:
        return {
            (row.station_id, row.valid_time): _utc(row.cycle)
            for chunk in bulk.chunks(cycles)
            for row in connection.execute(query.where(_SOUNDINGS.cycle.in_(chunk)))
        }


def _utc(time: datetime) -> datetime:
    return time.replace(tzinfo=UTC)
