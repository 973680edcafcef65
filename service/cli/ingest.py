"""`sondecast ingest`: files into the database."""

from pathlib import Path
from typing import Annotated

import typer

from sondecast.db import Database
from sondecast.db.rejects import record_reject
from sondecast.ingest.errors import ReadError
from sondecast.ingest.reading import Hints, raw_batches
from sondecast.service.cli import hints
from sondecast.service.cli.options import Db, load, say
from sondecast.service.pipeline import Outcome, Pipeline
from sondecast.service.sites import sites

_MOST_REASONS = 5
_LARGE_BYTES = 1_000_000


def ingest(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Soundings in any known format.")],
    db: Db = None,
    replace: Annotated[bool, typer.Option("--replace", help="Replace a stored sounding even by a poorer one.")] = False,
    station: hints.Station = None,
    time: hints.Time = None,
    lat: hints.Latitude = None,
    lon: hints.Longitude = None,
    elevation: hints.Elevation = None,
    u_star: hints.UStar = None,
    heat_flux: hints.HeatFlux = None,
    z0: hints.Z0 = None,
    wind_unit: hints.WindUnit = None,
    height_unit: hints.HeightUnit = None,
    pressure_unit: hints.PressureUnit = None,
    temperature_unit: hints.TemperatureUnit = None,
    date_order: hints.DateOrder = None,
) -> None:
    """Analyse the soundings in files, and store them."""
    hints.check_position(lat, lon)
    given = Hints(
        station,
        time,
        lat,
        lon,
        elevation,
        u_star,
        heat_flux,
        z0,
        (),
        wind_unit,
        height_unit,
        pressure_unit,
        temperature_unit,
        date_order,
    )
    settings = load(db=db)
    with Database.open(settings.db) as database:
        pipeline = Pipeline(database, settings)
        given = hints.with_sites(given, sites(settings, pipeline.catalogue))
        succeeded = [_ingest_file(pipeline, database, file, given, replace) for file in files]
    if not all(succeeded):
        raise typer.Exit(1)


def _ingest_file(pipeline: Pipeline, database: Database, file: Path, given: Hints, replace: bool) -> bool:
    outcome, large = Outcome(), file.is_file() and file.stat().st_size > _LARGE_BYTES
    try:
        for stored in pipeline.outcomes(raw_batches(file, hints=given), replace=replace, fork=large):
            outcome += stored
    except ReadError as error:
        record_reject(database, source="file", reason=str(error))
        say(f"{error}{f' ({outcome.stored} soundings before that are stored)' if outcome.stored else ''}")
        return False
    print(f"{file}: {outcome}")
    for reason, count in outcome.reasons.most_common(_MOST_REASONS):
        say(f"{file}: {count} rejected: {reason}")
    return outcome.stored + outcome.kept > 0
