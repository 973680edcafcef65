"""`sondecast backfill` loads history from files or from IGRA, into the database or Parquet."""

from collections.abc import Mapping
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sondecast.db.store import StoreResult
from sondecast.ingest.options import parse_columns
from sondecast.models.selection import Selection
from sondecast.service.backfill.batches import Checkpoints, batches
from sondecast.service.backfill.inputs import Files
from sondecast.service.backfill.loader import Loader, Progress
from sondecast.service.backfill.sinks import Sink
from sondecast.service.backfill.workers import start_workers
from sondecast.service.cli.options import Columns, Db, End, Start, Stations, names, say
from sondecast.service.errors import UsageError, UserError
from sondecast.service.formatting import counted
from sondecast.service.settings import Settings, load, sites

if TYPE_CHECKING:
    from sondecast.service.backfill.inputs import IgraStations

_MOST_REASONS = 5


def backfill(
    paths: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE|DIR]...", help="Files or folders. Without any, stations are downloaded from IGRA."
        ),
    ] = None,
    station: Stations = None,
    start: Start = None,
    end: End = None,
    workers: Annotated[
        int | None, typer.Option("--workers", min=1, metavar="N", help="Analyse in N processes.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Analyse on this Dask cluster.")
    ] = None,
    db: Db = None,
    parquet: Annotated[
        Path | None, typer.Option("--parquet", metavar="DIR", file_okay=False, help="Write Parquet, with no database.")
    ] = None,
    columns: Columns = None,
) -> None:
    """Load history from files, folders or IGRA. Run it again to resume after an interruption."""
    selection = Selection(tuple(names(station)) or None, start, end)
    for wrong, advice in (
        (not paths and selection == Selection(), "say what to load: files, folders, --station, or --start and --end"),
        (start and end and start > end, "--start is after --end"),
        (workers and scheduler, "give --workers or --scheduler, not both"),
        (db and parquet, "give --db or --parquet, not both"),
        (columns and not paths, "--columns describes files, so give some"),
    ):
        if wrong:
            raise UsageError(advice)
    if columns is not None:
        try:
            parse_columns(columns)
        except ValueError as error:
            raise UsageError(str(error)) from None
    settings = load(db=db)
    with ExitStack() as stack:
        sink, output = _open_sink(stack, settings, parquet)
        source = (
            Files(paths, output, sites(settings, sink.catalogue), columns)
            if paths
            else _igra_stations(stack, sink, selection)
        )
        if not len(source):
            raise UserError("there are no files in that folder" if paths else "IGRA lists no station for those dates")
        checkpoints = Checkpoints(sink.checkpoints())
        items = source.unfinished(selection.with_aliases(sink.catalogue), checkpoints, settings.analysis_version)
        if not items:
            print(f"{counted(len(source), source.noun)}: already done")
            return
        pool = stack.enter_context(start_workers(workers, scheduler))
        try:
            with Progress(items, source.noun) as progress, closing(source.contents(items)) as contents:
                loader = Loader(sink, settings, checkpoints, progress)
                loader.load(batches(contents, sink.catalogue), pool)
        except KeyboardInterrupt:
            say("interrupted: run the same command again to resume")
            raise
        failed = {item.label: loader.failed[item.key] for item in items if item.key in loader.failed}
        skipped, result = len(source) - len(items), loader.result
        _report(counted(len(source), source.noun), result, skipped, failed)
        if paths and (failed or result.reasons):
            say("if a file needs an option, such as a unit or a time, load it with `sondecast ingest`")
        if failed:
            raise typer.Exit(1)
        if skipped or any(item.checkpoint.done for item in items):
            return
        if absent := selection.absent(result.stations, sink.catalogue):
            advice = ". An ICAO id may need a station list." if paths else ""
            say(f"nothing was found for {', '.join(absent)}{advice}")
        if not (result.stored or result.kept):
            loader.reset_checkpoints(items)
            raise UserError("no usable sounding was found. Check the input, the stations and the dates.")


def _open_sink(stack: ExitStack, settings: Settings, parquet: Path | None) -> tuple[Sink, Path | None]:
    if parquet:
        from sondecast.service.backfill.parquet_sink import ParquetSink

        return stack.enter_context(closing(ParquetSink(parquet, settings))), parquet
    from sondecast.db import Database
    from sondecast.service.backfill.sinks import DatabaseSink

    database = stack.enter_context(Database.open(settings.db))
    return DatabaseSink(database, settings), database.path


def _igra_stations(stack: ExitStack, sink: Sink, selection: Selection) -> "IgraStations":
    from sondecast.ingest.sources.replies import SourceError
    from sondecast.service.backfill.inputs import IgraStations, needs_list

    client, now = stack.enter_context(closing(sink.igra_client())), datetime.now(UTC)
    try:
        sink.refresh_list(client, retry=needs_list(selection, sink.catalogue, now))
    except SourceError as error:
        problem = f"IGRA's station list could not be fetched: {error}"
        if not selection.stations and not any(listed.last_year for listed in sink.catalogue):
            raise UserError(problem) from None
        say(f"warning: {problem}")
    return IgraStations(selection, sink.catalogue, client, now)


def _report(inputs: str, result: StoreResult, skipped: int, failed: Mapping[str, str]) -> None:
    for reason, count in result.reasons.most_common(_MOST_REASONS):
        say(f"{count} rejected: {reason}")
    notes = [f"{count} {what}" for count, what in ((skipped, "already done"), (len(failed), "failed")) if count]
    print(f"{inputs} ({', '.join(notes)}): {result}" if notes else f"{inputs}: {result}")
    if failed:
        say(f"these failed, and the next run will try them again: {', '.join(failed)}")
