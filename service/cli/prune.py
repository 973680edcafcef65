"""`sondecast prune` deletes old data, or the data of some stations or times."""

from datetime import UTC, datetime
from typing import Annotated

import typer

from sondecast.db import Database
from sondecast.db.retention import newest_data
from sondecast.db.stations import read_catalogue
from sondecast.models.selection import Selection
from sondecast.service.cli.options import Db, End, Out, Start, Stations, names, say
from sondecast.service.errors import UsageError
from sondecast.service.formatting import label
from sondecast.service.scheduler import retention
from sondecast.service.scheduler.retention import Kind
from sondecast.service.settings import Settings, load

_OF_STATIONS = (Kind.OBSERVED, Kind.MODEL, Kind.REJECTS)


def prune(
    station: Stations = None,
    start: Start = None,
    end: End = None,
    kind: Annotated[
        list[Kind] | None, typer.Option("--kind", case_sensitive=False, help="Delete only this kind; may be repeated.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what would be deleted, and delete nothing.")] = False,
    db: Db = None,
    out: Out = None,
) -> None:
    """Delete what the retention settings call old, or the data of some stations or times.

    With --station, --start or --end, age does not matter, and the default kinds are observed, model and rejects.
    """
    if start and end and start > end:
        raise UsageError("--start is after --end: swap them")
    if station and not names(station):
        raise UsageError("--station is empty: give a station's id")
    if station and not set(kind or ()) <= set(_OF_STATIONS):
        raise UsageError("runs, fields and products belong to no station: select them with --start and --end alone")
    settings, now = load(db=db, out=out), datetime.now(UTC)
    with Database.open(settings.db, create=False) as database:
        if station or start or end:
            ids = list(map(read_catalogue(database).resolve, names(station)))
            selection = Selection(ids or None, start, end)
            pruned = retention.delete_selected(database, settings, selection, kind or _OF_STATIONS, dry_run=dry_run)
        else:
            say(_describe_retention(database, settings, now))
            pruned = retention.prune(database, settings, now, kinds=kind or tuple(Kind), dry_run=dry_run)
    print(f"{'would delete' if dry_run else 'deleted'} {pruned}")


def _describe_retention(database: Database, settings: Settings, now: datetime) -> str:
    """Say which ages apply, and from when they count."""
    with database.reading() as connection:
        newest = newest_data(connection, now)
    if newest is None:
        return "no data is stored from which an age could be counted"
    ages = {f"retention.{name}": days for name, days in settings.retention if days}
    ages["grids.keep_days"] = settings.grids.keep_days
    listed = ", ".join(f"{name} = {days:g}" for name, days in ages.items())
    return f"applying {listed}, counted back from {label(newest)}. To delete other data, give stations or times."
