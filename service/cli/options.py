"""The options that several commands share, and the printing of results and messages."""

import math
import re
import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from sondecast.ingest.options import DATE_ORDERS, FLAGS, RANGES, UNIT_CHOICES, Location, ReadOptions, checked_number
from sondecast.ingest.quality.checks import TOLERANCE_M
from sondecast.models.cycles import is_cycle
from sondecast.service import formatting, tables
from sondecast.service.products.headline import Aircraft


class TableFormat(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"


def names(given: Iterable[str] | None) -> list[str]:
    """Return the distinct values of an option that may be repeated or given as a comma-separated list."""
    return list(dict.fromkeys(name.strip() for value in given or () for name in value.split(",") if name.strip()))


def parse_time(text: str) -> datetime:
    try:
        return formatting.parse(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def parse_end(text: str) -> datetime:
    """Parse the end of a period. A date without a time includes the whole of that day."""
    whole_day = re.fullmatch(r"\d{4}-?\d\d-?\d\d", text.strip())
    return parse_time(text) + timedelta(seconds=86399 if whole_day else 0)


def parse_cycle(text: str) -> datetime:
    """Parse a time, which must be 00, 06, 12 or 18 UTC."""
    time = parse_time(text)
    if not is_cycle(time):
        raise typer.BadParameter(f"{text!r} is not a cycle. Give 00, 06, 12 or 18 UTC.")
    return time


def finite(value: float | None) -> float | None:
    """Refuse NaN and infinity, which Typer accepts as floats."""
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("must be a number")
    return value


Db = Annotated[str | None, typer.Option("--db", metavar="URL", help="Database URL, or a SQLite file's path.")]
Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", file_okay=False, help="Folder for products.")]
FormatOption = Annotated[TableFormat, typer.Option("--format", case_sensitive=False, help="How to print the result.")]
AircraftOption = Annotated[
    Aircraft | None,
    typer.Option("--aircraft", case_sensitive=False, help="Class EDR for this weight. Default: products.aircraft."),
]
Cycle = Annotated[
    datetime | None,
    typer.Option("--cycle", parser=parse_cycle, metavar="TIME", help="Cycle, such as 2026-01-25T12Z. Default: latest."),
]
Start = Annotated[
    datetime | None, typer.Option("--start", parser=parse_time, metavar="DATE", help="The first day or time, in UTC.")
]
End = Annotated[
    datetime | None, typer.Option("--end", parser=parse_end, metavar="DATE", help="The last day or time, included.")
]
Stations = Annotated[
    list[str] | None, typer.Option("--station", metavar="ID", help="WMO, ICAO or IGRA id; may be repeated.")
]


_PANEL = "What the file may lack"


def _read_option(name: str, metavar: str, about: str, **settings: Any) -> Any:
    """Declare the flag for an argument of `read`."""
    return typer.Option(FLAGS[name], metavar=metavar, help=about, rich_help_panel=_PANEL, **settings)


def _number(name: str, about: str) -> Any:
    """Declare a numeric flag. Typer shows and tests the range, unless our own message has advice to add."""
    valid = RANGES[name]
    limits = {} if valid.advice else {"min": valid.low, "max": valid.high}
    return _read_option(name, "X", about, **limits)


def _unit(kind: str) -> Any:
    about = f"Unit of {kind}, if a table does not state it: {', '.join(UNIT_CHOICES[kind])}."
    return _read_option(f"{kind}_unit", "UNIT", about)


Station = Annotated[str | None, _read_option("station", "ID", "Station id.")]
Time = Annotated[datetime | None, _read_option("time", "TIME", "Valid time, in UTC.", parser=parse_time)]
Latitude = Annotated[float | None, _number("latitude", "Degrees north.")]
Longitude = Annotated[float | None, _number("longitude", "Degrees east.")]
Elevation = Annotated[float | None, _number("elevation_m", "Height of the ground above sea level, in m.")]
UStar = Annotated[float | None, _number("u_star_m_s", "Friction velocity, in m/s.")]
HeatFlux = Annotated[float | None, _number("heat_flux_k_m_s", "Upward virtual heat flux, in K m/s (not W/m²).")]
Z0 = Annotated[float | None, _number("z0_m", "Roughness length, in m.")]
WindUnit = Annotated[str | None, _unit("wind")]
HeightUnit = Annotated[str | None, _unit("height")]
PressureUnit = Annotated[str | None, _unit("pressure")]
TemperatureUnit = Annotated[str | None, _unit("temperature")]
DateOrder = Annotated[
    str | None, _read_option("date_order", "ORDER", f"Order of a table's dates, if unclear: {', '.join(DATE_ORDERS)}.")
]
Columns = Annotated[
    str | None,
    _read_option("columns", "LIST", "What a table's columns hold, by name or position: TT=temperature:C,3=height:m."),
]


def read_options(context: typer.Context) -> ReadOptions:
    """Collect and check the flags above. The command's parameters must have the names of the arguments of `read`."""
    given = {name: context.params[name] for name in FLAGS}
    try:
        options = ReadOptions(**given | {name: checked_number(name, given[name]) for name in RANGES})
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
    if (options.latitude is None) != (options.longitude is None):
        raise typer.BadParameter("give both --lat and --lon, or neither")
    return options


def with_sites(given: ReadOptions, sites: Sequence[Location]) -> ReadOptions:
    """Choose where a grid is read: at --lat and --lon, else at the site that --station names, else at all sites."""
    if given.latitude is not None:
        return given
    named = [site for site in sites if site.station_id.upper() == (given.station or "").upper()]
    return replace(given, sites=named or sites)


def elevation_conflicts(soundings: pd.DataFrame, given: ReadOptions) -> dict[int, str]:
    """Return the reason, by sounding id, for each sounding that did not use --elevation.

    Quality control trusts a sounding's own levels more than the flag. Users do not expect that, so they are told.
    """
    if given.elevation_m is None:
        return {}
    rows = soundings[~((soundings["elevation_m"] - given.elevation_m).abs() <= TOLERANCE_M)]
    return {
        number: "its pressures do not agree with that elevation"
        if pd.isna(ground_m)
        else f"its surface level is at {ground_m:.0f} m"
        for number, ground_m in zip(rows["sounding_id"], rows["elevation_m"], strict=True)
    }


def say(message: str) -> None:
    """Print progress or a warning to standard error, so that standard output holds only results."""
    print(message, file=sys.stderr, flush=True)


def show(frame: pd.DataFrame, format: TableFormat, *, missing: str = "") -> None:
    """Print a table to standard output in the chosen format."""
    if format == TableFormat.CSV:
        sys.stdout.write(tables.to_csv(frame))
    elif format == TableFormat.JSON:
        sys.stdout.write(tables.to_json(frame))
    else:
        sys.stdout.writelines(f"{line}\n" for line in tables.to_text(frame, missing))


def show_parts(frames: Iterable[pd.DataFrame], format: TableFormat) -> None:
    """Print several frames as one CSV table or JSON list, holding only one of them in memory at a time."""
    if format == TableFormat.CSV:
        sys.stdout.writelines(tables.to_csv(frame, header=not number) for number, frame in enumerate(frames))
    else:
        sys.stdout.writelines(tables.json_parts(frames))
