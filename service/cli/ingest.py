"""`sondecast ingest`: files into the database."""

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

_MOST_REASONS = 5
_LARGE_BYTES = 1_000_000


def ingest(
    context: typer.Context,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Soundings in any known format.")],
    db: Db = None,
    replace: Annotated[bool, typer.Option("--replace", help="Replace a stored sounding even by a poorer one.")] = False,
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
    given = options.given(context)
    settings = load(db=db)
    with Database.open(settings.db) as database:
        pipeline = Pipeline(database, settings)
        given = options.with_sites(given, sites(settings, pipeline.catalogue))
        outcomes = [_ingest_file(pipeline, database, file, given, replace) for file in files]
    files_at = Counter(station_id for outcome in outcomes for station_id in outcome.stations)
    for station_id, count in files_at.items():
        if time and count > 1:
            say(f"--time made {count} files into one ascent of {station_id}. Give each its own, if they differ.")
    if not all(outcome.stored or outcome.kept for outcome in outcomes):
        raise typer.Exit(1)


def _ingest_file(pipeline: Pipeline, database: Database, file: Path, given: ReadOptions, replace: bool) -> StoreResult:
    """The outcome is empty if the file failed as a whole."""
    outcome, overruled = StoreResult(), Counter[str]()
    large = file.is_file() and file.stat().st_size > _LARGE_BYTES
    try:
        for batch in pipeline.prepared(raw_batches(file, options=given), fork=large):
            outcome += pipeline.store(batch, replace=replace)
            overruled.update(options.overruled(batch.delivery.tables["soundings"], given).values())
            del batch  # or it would be held while the next arrives
    except ReadError as error:
        if file.exists():  # A slip of the keyboard is no part of the record.
            record_reject(database, source="file", reason=str(error))
        earlier = f" ({outcome.stored} {plural(outcome.stored, 'sounding')} stored before that)"
        say(f"{error}{earlier if outcome.stored else ''}")
        return StoreResult()
    print(f"{file}: {outcome}")
    for what, reasons in {"rejected": outcome.reasons, "did not take --elevation": overruled}.items():
        for reason, count in reasons.most_common(_MOST_REASONS):
            say(f"{file}: {count} {what}: {reason}")
    return outcome
