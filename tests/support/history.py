"""A service's past, written straight into its database."""

from datetime import UTC, datetime, timedelta

from sondecast.db import revisions, schema
from sondecast.db.rejects import record_reject

NOON = datetime(2026, 1, 25, 12, tzinfo=UTC)
HOUR = timedelta(hours=1)


def tried(database, cycle, status, source="iem", message=None, stored=0):
    row = {"cycle": cycle, "source": source, "status": status, "message": message, "stored": stored, "rejected": 0}
    times = {"started_at": cycle + 1.5 * HOUR, "finished_at": None if status == "running" else cycle + 1.5 * HOUR}
    with database.writing() as connection:
        connection.execute(schema.runs.insert().values(**row, **times, retry=status == "failed", whole=True))


def stored(database, cycle, stations, run_time=None):
    model = {"model": "gfs", "run_time": run_time} if run_time else {}
    with database.writing() as connection:
        for station in stations:
            row = {"station_id": station, "valid_time": cycle, "cycle": cycle, "run_key": str(run_time or "")}
            connection.execute(schema.soundings.insert().values(**row, **model))


def issued(database, cycle, stations=("72403",), missing=(), note="", run_time=None):
    """Store these stations' soundings, observed or from a model's run, and record the next revision."""
    stored(database, cycle, stations, run_time)
    number = last.number + 1 if (last := revisions.find(database, cycle)) else 1
    revisions.add(database, revisions.Revision(cycle, number, cycle + 1.5 * HOUR, len(stations), missing, note, ""))


def rejected(database, reason, *stations):
    for station in stations:
        record_reject(database, source="iem", reason=reason, station_id=station, valid_time=NOON)


def latest_main_cycle():
    """The newest 00 or 12 UTC by the real clock, which is never older than the one that is owed."""
    now = datetime.now(UTC)
    return now.replace(hour=now.hour // 12 * 12, minute=0, second=0, microsecond=0)
