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
from sondecast.service.cli import hints
from sondecast.service.cli.options import Db
from sondecast.service.cli.output import say
from sondecast.service.counts import plural
from sondecast.service.pipeline.storing import Pipeline
from sondecast.service.settings import load
from sondecast.service.sites import sites

_MOST_REASONS = 5
_LARGE_BYTES = 1_000_000


def ingest(
    context: typer.Context,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Soundings in any known format.")],
    db: Db = None,
    replace: Annotated[bool, typer.Option("--replace", help="Replace a stored sounding even by a poorer one.")] = False,
    station: hints.Station = None,
    time: hints.Time = None,
    latitude: hints.Latitude = None,
    longitude: hints.Longitude = None,
    elevation_m: hints.Elevation = None,
    u_star_m_s: hints.UStar = None,
    heat_flux_k_m_s: hints.HeatFlux = None,
    z0_m: hints.Z0 = None,
    wind_unit: hints.WindUnit = None,
    height_unit: hints.HeightUnit = None,
    pressure_unit: hints.PressureUnit = None,
    temperature_unit: hints.TemperatureUnit = None,
    date_order: hints.DateOrder = None,
) -> None:
    """Analyse the soundings in files, and store them."""
    given = hints.given(context)
    settings = load(db=db)
    with Database.open(settings.db) as database:
        pipeline = Pipeline(database, settings)
        given = hints.with_sites(given, sites(settings, pipeline.catalogue))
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
        for batch in pipeline.prepared(raw_batches(file, hints=given), fork=large):
            outcome += pipeline.store(batch, replace=replace)
            overruled.update(hints.overruled(batch.delivery.tables["soundings"], given).values())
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
