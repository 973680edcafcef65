"""`sondecast reprocess` analyses stored soundings again."""

from typing import Annotated

import typer

from sondecast.db import Database
from sondecast.db.inputs import count_outdated
from sondecast.db.stations import read_catalogue
from sondecast.models.selection import Selection
from sondecast.service.cli.options import Db, End, Start, Stations, names, say
from sondecast.service.errors import UsageError, UserError
from sondecast.service.pipeline import reprocess as reprocessing
from sondecast.service.settings import load

_MOST_REASONS = 5


def reprocess(
    station: Stations = None,
    start: Start = None,
    end: End = None,
    everything: Annotated[bool, typer.Option("--all", help="Also recompute soundings that are up to date.")] = False,
    db: Db = None,
) -> None:
    """Recompute stored soundings after a change of science or settings."""
    if start and end and start > end:
        raise UsageError("--start is after --end: swap them")
    settings = load(db=db)
    with Database.open(settings.db, create=False) as database:
        catalogue = read_catalogue(database)
        wanted = {name: catalogue.resolve(name) for name in names(station)}
        absent = [
            name for name, key in wanted.items() if not count_outdated(database, Selection([key], start, end), None)
        ]
        selection = Selection(list(wanted.values()) or None, start, end)
        report = reprocessing.reprocess(database, settings, selection, everything=everything)
    period = " in that period" if start or end else ""
    if report == reprocessing.ReprocessReport() and (wanted or period):
        of_stations = f" for {', '.join(wanted)}" if wanted else ""
        raise UserError(f"nothing is stored{of_stations}{period}: check --station, --start and --end")
    print(report)
    if absent:
        say(f"no soundings were stored for {', '.join(absent)}{period}")
    for reason, number in report.refused.most_common(_MOST_REASONS):
        say(f"{number} now rejected, with their input kept: {reason}")
