"""`sondecast run`: fetch one cycle and publish its products."""

import sys
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from sondecast.service.cli.options import Db, Out, names, parse_time
from sondecast.service.errors import UsageError, UserError
from sondecast.service.process import interruptible
from sondecast.service.settings import load

if TYPE_CHECKING:
    from sondecast.service.pipeline.report import FetchReport


def _parse_hour(text: str) -> datetime:
    time = parse_time(text)
    if time.minute or time.second or time.microsecond:
        raise typer.BadParameter(f"{text!r} is not a cycle: those are on the hour")
    return time


_CYCLE_HELP = "Such as 2026-01-25T12Z; for a model, its run. The latest by default."
_SOURCE_HELP = "iem, wis2, igra or wyoming; for models gfs, ecmwf, bufkit or open-meteo; or pireps. May be repeated."
_STATION_HELP = "WMO, ICAO or IGRA id, or for a model the name of a site in the settings; may be repeated."
Cycle = Annotated[datetime | None, typer.Option("--cycle", parser=_parse_hour, metavar="TIME", help=_CYCLE_HELP)]
SourceOption = Annotated[list[str] | None, typer.Option("--source", metavar="NAME", help=_SOURCE_HELP)]
Stations = Annotated[list[str] | None, typer.Option("--station", metavar="ID", help=_STATION_HELP)]
Workers = Annotated[int | None, typer.Option("--workers", min=1, metavar="N", help="Analyse a region in N processes.")]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Analyse a region on this Dask cluster.")
]


def run(
    cycle: Cycle = None,
    source: SourceOption = None,
    station: Stations = None,
    db: Db = None,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Fetch one cycle's soundings or model fields, store them and write its guidance."""
    from sondecast.db.database import Database
    from sondecast.service.pipeline.fetch import CycleFetcher
    from sondecast.service.pipeline.sources import checked_sources
    from sondecast.service.scheduler.once import run_once

    if workers and scheduler:
        raise UsageError("give --workers or --scheduler, not both")
    settings = load(db=db, out=out)
    if workers or scheduler:
        settings.grids = settings.grids.model_copy(update={"workers": workers, "scheduler": scheduler})
    stations = names(station)
    if station and not stations:
        raise typer.BadParameter("is empty", param_hint="--station")
    if cycle and not 1900 <= cycle.year < 3000:
        raise typer.BadParameter(f"there are no soundings in the year {cycle.year}", param_hint="--cycle")
    sources = checked_sources(settings, settings.run.sources if source is None else names(source), stations, cycle)
    with interruptible(), Database.open(settings.db) as database:
        reports = run_once(
            CycleFetcher(database, settings), sources, stations, cycle, on_report=_print_report, on_file=_print_path
        )
    if any(report.status == "failed" for report in reports):
        raise typer.Exit(1)
    if all(report.status == "no_data" for report in reports):
        raise UserError("no data, so nothing was stored. Try later, or another --cycle or --source.")


def _print_report(report: "FetchReport") -> None:
    print(report, file=sys.stdout if report.status == "complete" else sys.stderr, flush=True)


def _print_path(path: str) -> None:
    print(f"wrote {path}", flush=True)
