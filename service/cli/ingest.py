"""`sondecast ingest`: analyse files and store the results in the database."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from sondecast.db import Database
from sondecast.db.rejects import record_reject
from sondecast.db.store import StoreResult
from sondecast.ingest.errors import ReadError, TemporaryError
from sondecast.ingest.options import ReadOptions
from sondecast.ingest.reading import ARCHIVE, raw_batches
from sondecast.service.cli import options
from sondecast.service.cli.options import Db, say
from sondecast.service.formatting import counted
from sondecast.service.pipeline.grids import StoredFields, ingest_grid_files, whole_grids
from sondecast.service.pipeline.store import Pipeline
from sondecast.service.settings import Settings, load, sites

_MAX_REASONS = 5
_LARGE_BYTES = 1_000_000


def ingest(
    context: typer.Context,
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Soundings or model grids, in any known format.")
    ],
    db: Db = None,
    replace: Annotated[bool, typer.Option("--replace", help="Replace stored soundings, even better ones.")] = False,
    station: options.Station = None,
    time: options.Time = None,
    latitude: options.Latitude = None,
    longitude: options.Longitude = None,
    elevation_m: options.Elevation = None,
    u_star_m_s: options.UStar = None,
    heat_flux_k_m_s: options.HeatFlux = None,
    z0_m: options.Z0 = None,
    wind_unit: options.WindUnit = None,
    height_unit: options.HeightUnit = None,
    pressure_unit: options.PressureUnit = None,
    temperature_unit: options.TemperatureUnit = None,
    date_order: options.DateOrder = None,
    columns: options.Columns = None,
) -> None:
    """Analyse the soundings in files, and store them. A model grid with no point or sites is stored whole."""
    given = options.read_options(context)
    settings = load(db=db)
    with Database.open(settings.db) as database:
        pipeline = Pipeline(database, settings)
        given = options.with_sites(given, sites(settings, pipeline.catalogue))
        results, unread = [], dict[Path, ReadError]()
        in_part: set[Path] = set()
        for file in files:
            try:
                results.append(_ingest_file(pipeline, file, given, replace, in_part))
            except TemporaryError as error:  # It is not recorded as a reject, because the file may be sound.
                say(str(error))
                in_part.add(file)
            except ReadError as error:
                unread[file] = error
        failures = _ingest_grids(database, settings, unread, given)
        for file, failure in failures.items():
            if file.exists():  # a mistyped path is not worth recording
                record_reject(database, source="file", reason=failure, file=str(file.absolute()))
            say(failure)
    files_per_station = Counter(station_id for result in results for station_id in result.stations)
    for station_id, count in files_per_station.items():
        if time and count > 1:
            say(f"--time made {count} files into one ascent of {station_id}. If they differ, ingest them one by one.")
    if failures or in_part or not all(result.stored or result.kept for result in results):
        raise typer.Exit(1)


def _ingest_grids(
    database: Database, settings: Settings, unread: dict[Path, ReadError], given: ReadOptions
) -> dict[Path, str]:
    """Store the whole grids among the files that gave no soundings. Return the error of each file that remains."""
    failures = {file: str(error) for file, error in unread.items()}
    # Flags such as --time describe one sounding. A whole grid would ignore them, so its error asks for a point.
    grids = whole_grids(unread) if given == ReadOptions(sites=given.sites) else []
    for group, result in ingest_grid_files(database, settings, grids, source="file"):
        if isinstance(result, StoredFields):
            more = f" and {counted(len(group) - 1, 'more file')}" if len(group) > 1 else ""
            print(f"{group[0]}{more}: {result}")
            failures = {file: failure for file, failure in failures.items() if file not in group}
        else:
            failures |= dict.fromkeys(group, str(result))
    return failures


def _ingest_file(pipeline: Pipeline, file: Path, given: ReadOptions, replace: bool, in_part: set[Path]) -> StoreResult:
    """Store the soundings of one file and print a summary. Add an archive with an unreadable member to `in_part`."""
    result, elevation_unused = StoreResult(), Counter[str]()
    large = file.is_file() and file.stat().st_size > _LARGE_BYTES
    batches = (raw.assign(file=str(file.absolute())) for raw in raw_batches(file, options=given))
    try:
        for batch in pipeline.prepared(batches, fork=large):
            result += pipeline.store(batch, replace=replace)
            elevation_unused.update(options.elevation_conflicts(batch.delivery.tables["soundings"], given).values())
            if (batch.delivery.header["source"] == ARCHIVE).any():
                in_part.add(file)
            del batch  # frees its memory before the next batch is read
    except ReadError as error:
        if result.stored:
            raise ReadError(f"{error} ({counted(result.stored, 'sounding')} stored before that)") from error
        raise
    print(f"{file}: {result}")
    for what, reasons in {"rejected": result.reasons, "did not take --elevation": elevation_unused}.items():
        for reason, count in reasons.most_common(_MAX_REASONS):
            say(f"{file}: {count} {what}: {reason}")
    return result
