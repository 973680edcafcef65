"""`sondecast run`: one cycle, from the providers to its products."""

from typing import Annotated

import typer

from sondecast.service.cli.options import Cycle, Db, Out, Stations, load, names, say
from sondecast.service.errors import UserError

SourceOption = Annotated[
    list[str] | None, typer.Option("--source", metavar="NAME", help="iem, igra or wyoming; may be repeated.")
]


def run(
    cycle: Cycle = None, source: SourceOption = None, station: Stations = None, db: Db = None, out: Out = None
) -> None:
    """Fetch one cycle's soundings, store them and write its guidance."""
    from sondecast.db.database import Database
    from sondecast.service.cycle import Runner, checked_sources

    settings = load(db=db, out=out)
    stations = names(station) or settings.run.stations
    if station and not names(station):
        raise typer.BadParameter("is empty", param_hint="--station")
    if cycle and not 1900 <= cycle.year < 3000:
        raise typer.BadParameter(f"there are no soundings in the year {cycle.year}", param_hint="--cycle")
    sources = checked_sources(settings.run.sources if source is None else names(source), stations)
    with Database.open(settings.db) as database, Runner(database, settings, say, announce) as runner:
        reports = runner.run(sources, stations, cycle)
    if any(report.status == "failed" for report in reports):
        raise typer.Exit(1)
    if all(report.status == "no_data" for report in reports):
        raise UserError("no data, so nothing was stored. Try later, or another --cycle or --source.")


def announce(line: str, is_fault: bool) -> None:
    """A result goes to standard output, and anything amiss to standard error."""
    if is_fault:
        say(line)
    else:
        print(line, flush=True)
