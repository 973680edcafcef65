"""`sondecast backfill`: history from files or from IGRA, into the database or Parquet."""

from collections.abc import Mapping
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sondecast.db.store import StoreResult
from sondecast.models.selection import Selection
from sondecast.service.backfill.batches import Checkpoints, batches
from sondecast.service.backfill.inputs import Files
from sondecast.service.backfill.loader import Loader, Progress
from sondecast.service.backfill.sinks import Sink
from sondecast.service.backfill.workers import engaged
from sondecast.service.cli.options import Db, End, Start, Stations, names, say
from sondecast.service.errors import UsageError, UserError
from sondecast.service.formatting import counted
from sondecast.service.settings import Settings, load, sites

if TYPE_CHECKING:
    from sondecast.service.backfill.inputs import IgraStations

    pass

_MOST_REASONS = 5


def backfill(
    paths: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE|DIR]...", help="Without any, stations come from IGRA.")
    ] = None,
    station: Stations = None,
    start: Start = None,
    end: End = None,
    workers: Annotated[
        int | None, typer.Option("--workers", min=1, metavar="N", help="Analyse in so many processes.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Analyse on this Dask cluster.")
    ] = None,
    db: Db = None,
    parquet: Annotated[
        Path | None, typer.Option("--parquet", metavar="DIR", file_okay=False, help="Write Parquet, with no database.")
    ] = None,
) -> None:
    """Load history from files, folders or IGRA. Run it again to carry on after an interruption."""
    selection = Selection(tuple(names(station)) or None, start, end)
    for wrong, advice in (
        (not paths and selection == Selection(), "say what to load: files, folders, --station, or --start and --end"),
        (start and end and start > end, "--start is after --end"),
        (workers and scheduler, "give --workers or --scheduler, not both"),
        (db and parquet, "give --db or --parquet, not both"),
    ):
        if wrong:
            raise UsageError(advice)
    settings = load(db=db)
    with ExitStack() as stack:
        target, output = _target(stack, settings, parquet)
        source = (
            Files(paths, output, sites(settings, target.catalogue)) if paths else _stations(stack, target, selection)
        )
        if not len(source):
            raise UserError("there are no files in that folder" if paths else "IGRA lists no station for those dates")
        bookmarks = Checkpoints(target.bookmarks())
        items = source.unfinished(selection.with_aliases(target.catalogue), bookmarks, settings.analysis_version)
        if not items:
            print(f"{counted(len(source), source.noun)}: already done")
            return
        crew = stack.enter_context(engaged(workers, scheduler, say))
        try:
            with Progress(items, source.noun) as progress, closing(source.contents(items)) as contents:
                loader = Loader(target, settings, bookmarks, progress, say)
                loader.load(batches(contents, target.catalogue), crew)
        except KeyboardInterrupt:
            say("interrupted: run the same command again to carry on")
            raise
        failed = {item.label: loader.failed[item.key] for item in items if item.key in loader.failed}
        skipped, outcome = len(source) - len(items), loader.outcome
        _report(counted(len(source), source.noun), outcome, skipped, failed)
        if failed:
            raise typer.Exit(1)
        if skipped or any(item.bookmark.done for item in items):
            return
        if absent := selection.absent(outcome.stations, target.catalogue):
            say(f"nothing was found for {', '.join(absent)}{'. An ICAO id may need a station list.' * bool(paths)}")
        if not (outcome.stored or outcome.kept):
            loader.forget(items)
            raise UserError("no usable sounding was found. Check the input, the stations and the dates.")


def _target(stack: ExitStack, settings: Settings, parquet: Path | None) -> tuple[Sink, Path | None]:
    if parquet:
        from sondecast.service.backfill.parquet_sink import ParquetSink

        return stack.enter_context(closing(ParquetSink(parquet, settings))), parquet
    from sondecast.db import Database
    from sondecast.service.backfill.sinks import DatabaseSink

    database = stack.enter_context(Database.open(settings.db))
    return DatabaseSink(database, settings), database.path


def _stations(stack: ExitStack, target: Sink, selection: Selection) -> "IgraStations":
    from sondecast.ingest.sources.errors import SourceError
    from sondecast.service.backfill.inputs import IgraStations, needs_list

    client, now = stack.enter_context(closing(target.igra_client(say))), datetime.now(UTC)
    try:
        target.refresh_list(client, patient=needs_list(selection, target.catalogue, now))
    except SourceError as error:
        problem = f"IGRA's station list could not be fetched: {error}"
        if not selection.stations and not any(listed.last_year for listed in target.catalogue):
            raise UserError(problem) from None
        say(f"warning: {problem}")
    return IgraStations(selection, target.catalogue, client, now)


def _report(inputs: str, outcome: StoreResult, skipped: int, failed: Mapping[str, str]) -> None:
    for reason, count in outcome.reasons.most_common(_MOST_REASONS):
        say(f"{count} rejected: {reason}")
    notes = [f"{count} {what}" for count, what in ((skipped, "already done"), (len(failed), "failed")) if count]
    print(f"{inputs} ({', '.join(notes)}): {outcome}" if notes else f"{inputs}: {outcome}")
    if failed:
        say(f"failed, and tried again by the next run: {', '.join(failed)}")
    if any(" --" in reason for reason in [*failed.values(), *outcome.reasons]):
        say("the options that these messages name are those of `sondecast ingest`")
