"""`sondecast export`: write a view as CSV or as partitioned Parquet."""

import sys
from collections.abc import Iterable, Sequence
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

from sondecast.db import Database, views
from sondecast.db.database import snapshot
from sondecast.db.hourly import read_hourly
from sondecast.db.lookup import match_stations
from sondecast.db.queries import filtered, stream
from sondecast.ingest.options import DATE_ORDERS
from sondecast.ingest.weather import weather_from
from sondecast.models.hourly import USUAL_HEIGHTS_M, HourlyError
from sondecast.models.selection import Selection
from sondecast.service.cli.export_aermod import AermodExport
from sondecast.service.cli.options import Db, End, Start, Stations, names, parse_cycle, say
from sondecast.service.errors import UsageError, UserError
from sondecast.service.export import csv
from sondecast.service.formatting import counted
from sondecast.service.settings import load


class ExportFormat(StrEnum):
    CSV = "csv"
    PARQUET = "parquet"


def export(
    view: Annotated[str, typer.Argument(metavar="VIEW", help=f"One of {', '.join(views.COLUMNS)}, hourly, aermod.")],
    station: Stations = None,
    cycle: Annotated[
        datetime | None, typer.Option(parser=parse_cycle, metavar="TIME", help="One cycle, such as 2026-01-25T12Z.")
    ] = None,
    start: Start = None,
    end: End = None,
    format: Annotated[ExportFormat, typer.Option(case_sensitive=False, help="What to write.")] = ExportFormat.CSV,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH", help="The CSV file (standard output by default), the folder for Parquet, or aermod's stem."
        ),
    ] = None,
    db: Db = None,
    z: Annotated[
        list[str] | None,
        typer.Option("--z", metavar="M", help="For hourly: heights above ground, such as 80,100; else 10,100."),
    ] = None,
    utc_offset: Annotated[
        int | None,
        typer.Option(
            min=-12, max=14, metavar="H", help="For aermod: local standard time minus UTC; else by longitude."
        ),
    ] = None,
    weather: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="For hourly and aermod: measured weather, as a table or IEM's ASOS download."
        ),
    ] = None,
    weather_zone: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="Its time zone if it states none: UTC, UTC-6, America/Chicago and so on."),
    ] = None,
    weather_station: Annotated[
        str | None, typer.Option(metavar="ID", help="The station to take from it, if it holds several.")
    ] = None,
    date_order: Annotated[
        str | None, typer.Option(metavar="ORDER", help="The order of its dates, if unclear: dmy, mdy or ymd.")
    ] = None,
) -> None:
    """Write a view of the database, of any size, as CSV or as Parquet partitioned by year, or write AERMOD's input."""
    view = view.lower().replace("-", "_")
    if cycle and (start or end):
        raise UsageError("--cycle goes with neither --start nor --end")
    if start and end and end < start:
        raise UsageError("--end is before --start")
    if station and not names(station):
        raise UsageError("--station is empty: give an id, or leave it out for every station")
    if z and view != "hourly":
        raise UsageError("--z goes only with hourly")
    if utc_offset is not None and view != "aermod":
        raise UsageError("--utc-offset goes only with aermod")
    if date_order not in (None, *DATE_ORDERS):
        raise UsageError(f"--date-order takes {', '.join(DATE_ORDERS)}")
    if weather is None and (weather_zone or weather_station or date_order):
        raise UsageError("--weather-zone, --weather-station and --date-order go only with --weather")
    if view in ("hourly", "aermod"):
        _check_series(view, names(station), cycle)
    elif weather:
        raise UsageError("--weather goes only with hourly and aermod")
    else:
        try:
            filtered(view, cycle=cycle, stations=names(station) or None, start=start, end=end)
        except (ValueError, OverflowError) as error:
            raise UsageError(str(error)) from None
    out = None if out == Path("-") else out
    aermod = AermodExport.checked(start, end, out, utc_offset) if view == "aermod" else None
    if aermod and format != ExportFormat.CSV:
        raise UsageError("aermod has its own format: leave out --format")
    _check_out(out, format)
    if weather and out and weather.resolve() == out.resolve():
        raise UsageError(f"--out {out} is the weather file itself: choose another file")
    measured = weather_from(weather, weather_station, weather_zone, date_order) if weather else None
    settings = load(db=db)
    with Database.open(settings.db, create=False) as opened, snapshot(opened) as database:
        if out and opened.path and out.exists() and out.samefile(opened.path):
            raise UsageError(f"--out {out} is the database itself: choose another file")
        period = Selection.from_cycle(cycle) if cycle else Selection(None, start, end)
        wanted, notes = match_stations(database, names(station), period)
        for note in notes:
            say(note)
        ids = list(wanted.values()) or None
        if aermod:
            (station_id,) = wanted.values()
            aermod.run(database, station_id, settings.science, measured)
            return
        if view == "hourly":
            (station_id,) = wanted.values()
            try:
                series = read_hourly(database, station_id, start, end, _heights(z), measured, settings.science)
            except HourlyError as error:
                raise UsageError(str(error)) from None
            rows = _write(view, [series], format, out)
            _warn_of_gaps(series)
            if weather:
                used = series.drop_duplicates("valid_time")["weather_measured"]
                say(f"{weather} gave measurements for {used.sum():,} of {counted(len(used), 'hour')}")
        else:
            with stream(database, view, filtered(view, cycle=cycle, stations=ids, start=start, end=end)) as pieces:
                rows = _write(view, pieces, format, out)
    if out:
        say(f"{counted(rows, 'row')} of {view} in {out / view if format == ExportFormat.PARQUET else out}")
    elif not rows:
        say(f"no rows of {view} match")
    if out and format == ExportFormat.PARQUET:
        _warn_of_other_parts(view, out)


def _check_series(view: str, stations: list[str], cycle: datetime | None) -> None:
    if len(stations) != 1:
        raise UsageError(f"{view} is for one station: name it with --station")
    if cycle:
        raise UsageError(f"{view} is for a period: use --start and --end in place of --cycle")


def _heights(z: list[str] | None) -> Sequence[float]:
    try:
        return [float(height) for height in names(z)] if z else USUAL_HEIGHTS_M
    except ValueError:
        raise UsageError("--z takes heights in metres, such as --z 80,100") from None


def _warn_of_gaps(series: pd.DataFrame) -> None:
    hours = series.drop_duplicates("valid_time")
    if empty := int(hours["hourly_method"].isna().sum()):
        say(f"no values for {empty} of {counted(len(hours), 'hour')}: no usable ascent is stored near them")


def _warn_of_other_parts(view: str, folder: Path) -> None:
    from sondecast.service.export.parquet import other_parts

    if other := next(other_parts(view, folder), None):
        say(f"{folder / view} also holds other files, such as {other.name}: a reader will get their rows too")


def _check_out(out: Path | None, format: ExportFormat) -> None:
    if format == ExportFormat.PARQUET:
        if out is None:
            raise UsageError("Parquet is written to a folder: name one with --out")
        if out.exists() and not out.is_dir():
            raise UsageError(f"--out {out} is a file, and Parquet is written to a folder: name one")
    elif out and out.is_dir():
        raise UsageError(f"--out {out} is a folder: name a file for the CSV, or add --format parquet")
    elif out and out.suffix.lower() == ".parquet":
        raise UsageError(f"--out {out} would hold CSV: add --format parquet, and name a folder")


def _write(view: str, pieces: Iterable[pd.DataFrame], format: ExportFormat, out: Path | None) -> int:
    if out is None:
        return csv.to_csv(view, pieces, sys.stdout)
    try:
        return (csv.to_parquet if format == ExportFormat.PARQUET else csv.to_csv_file)(view, pieces, out)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise UserError(f"cannot write to {out} ({error.strerror or error}): choose another --out") from None
