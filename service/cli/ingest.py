"""`sondecast ingest`: analyse files and store the results in the database."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from sondecast.db import Database
from sondecast.db.rejects import record_reject
from sondecast.db.store import StoreResult
from sondecast.ingest.errors import ReadError
from sondecast.ingest.options import ReadOptions
from sondecast.ingest.reading import raw_batches
from sondecast.service.cli import options
from sondecast.service.cli.options import Db, say
from sondecast.service.formatting import plural
from sondecast.service.pipeline.store import Pipeline
from sondecast.service.settings import load, sites

_MAX_REASONS = 5
_LARGE_BYTES = 1_000_000


def ingest(
    context: typer.Context,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Soundings in any known format.")],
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
) -> None:
    """Analyse the soundings in files, and store them."""
    given = options.read_options(context)
    settings = load(db=db)
    with Database.open(settings.db) as database:
        pipeline = Pipeline(database, settings)
        given = options.with_sites(given, sites(settings, pipeline.catalogue))
        results = [_ingest_file(pipeline, database, file, given, replace) for file in files]
    files_per_station = Counter(station_id for result in results for station_id in result.stations)
    for station_id, count in files_per_station.items():
        if time and count > 1:
            say(f"--time made {count} files into one ascent of {station_id}. If they differ, ingest them one by one.")
    if not all(result.stored or result.kept for result in results):
        raise typer.Exit(1)


def _ingest_file(pipeline: Pipeline, database: Database, file: Path, given: ReadOptions, replace: bool) -> StoreResult:
    """Store the soundings of one file and print a summary. The result is empty if the file cannot be read."""
    result, elevation_unused = StoreResult(), Counter[str]()
    large = file.is_file() and file.stat().st_size > _LARGE_BYTES
    try:
        for batch in pipeline.prepared(raw_batches(file, options=given), fork=large):
            result += pipeline.store(batch, replace=replace)
            elevation_unused.update(options.elevation_conflicts(batch.delivery.tables["soundings"], given).values())
            del batch  # frees its memory before the next batch is read
    except ReadError as error:
        if file.exists():  # a mistyped path is not worth recording
            record_reject(database, source="file", reason=str(error))
        earlier = f" ({result.stored} {plural(result.stored, 'sounding')} stored before that)"
        say(f"{error}{earlier if result.stored else ''}")
        return StoreResult()
    print(f"{file}: {result}")
    for what, reasons in {"rejected": result.reasons, "did not take --elevation": elevation_unused}.items():
        for reason, count in reasons.most_common(_MAX_REASONS):
            say(f"{file}: {count} {what}: {reason}")
    return result
