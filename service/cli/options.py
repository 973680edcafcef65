"""The options that commands share."""

import math
import re
import sys
from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from datetime import datetime, timedelta
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from sondecast.ingest.options import DATE_ORDERS, UNIT_CHOICES, Location, ReadOptions
from sondecast.ingest.quality.checks import TOLERANCE_M
from sondecast.service import formatting, tables


class TableFormat(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"


def names(given: Iterable[str] | None) -> list[str]:
    """A repeatable option's values, each of which may be a list with commas."""
    return list(dict.fromkeys(name.strip() for value in given or () for name in value.split(",") if name.strip()))


def parse_time(text: str) -> datetime:
    try:
        return formatting.parse(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def parse_end(text: str) -> datetime:
    """A date alone stands for the whole of that day."""
    whole_day = re.fullmatch(r"\d{4}-?\d\d-?\d\d", text.strip())
    return parse_time(text) + timedelta(seconds=86399 if whole_day else 0)


def parse_cycle(text: str) -> datetime:
    time = parse_time(text)
    if time.hour % 6 or time.minute or time.second:
        raise typer.BadParameter(f"{text!r} is not a cycle: those are at 00, 06, 12 and 18 UTC")
    return time


def finite(value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("must be a number")
    return value


Db = Annotated[str | None, typer.Option("--db", metavar="URL", help="Database URL, or a SQLite file's path.")]
Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", file_okay=False, help="Folder for products.")]
FormatOption = Annotated[TableFormat, typer.Option("--format", case_sensitive=False, help="How to print the result.")]
Cycle = Annotated[
    datetime | None,
    typer.Option("--cycle", parser=parse_cycle, metavar="TIME", help="Such as 2026-01-25T12Z; the latest by default."),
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


# The options that give what a file may lack.


_PANEL = "What the file may lack"


def _number(flag: str, low: float, high: float, about: str) -> Any:
    return typer.Option(flag, min=low, max=high, callback=finite, metavar="X", help=about, rich_help_panel=_PANEL)


def _kinematic(flux: float | None) -> float | None:
    if flux is not None and not -1 <= flux <= 2:
        raise typer.BadParameter(f"{flux:g} is not from -1 to 2 K m/s. Divide a flux in W/m² by about 1200.")
    return flux


def _open_question(flag: str, field: str, choices: Sequence[str], about: str) -> Any:
    def checked(value: Any) -> Any:
        try:
            ReadOptions(**{field: value})
        except ValueError as error:
            raise typer.BadParameter(str(error)) from error
        return value

    about = f"{about}, where a table does not say: {', '.join(choices)}."
    return typer.Option(flag, callback=checked, metavar=field.split("_")[1].upper(), help=about, rich_help_panel=_PANEL)


def _unit(kind: str) -> Any:
    return _open_question(f"--{kind}-unit", f"{kind}_unit", UNIT_CHOICES[kind], f"Unit of {kind}")


Station = Annotated[str | None, typer.Option("--station", metavar="ID", help="Station id.", rich_help_panel=_PANEL)]
Time = Annotated[
    datetime | None,
    typer.Option("--time", parser=parse_time, metavar="TIME", help="Valid time, in UTC.", rich_help_panel=_PANEL),
]
Latitude = Annotated[float | None, _number("--lat", -90, 90, "Degrees north.")]
Longitude = Annotated[float | None, _number("--lon", -180, 360, "Degrees east.")]
Elevation = Annotated[float | None, _number("--elevation", -440, 8900, "Ground above sea level, in m.")]
UStar = Annotated[float | None, _number("--u-star", 0.001, 5, "Friction velocity, in m/s.")]
HeatFlux = Annotated[
    float | None,
    typer.Option(
        "--heat-flux",
        callback=_kinematic,
        metavar="X",
        help="Upward virtual heat flux, in K m/s (not W/m²).",
        rich_help_panel=_PANEL,
    ),
]
Z0 = Annotated[float | None, _number("--z0", 0.00001, 3, "Roughness length, in m.")]
WindUnit = Annotated[str | None, _unit("wind")]
HeightUnit = Annotated[str | None, _unit("height")]
PressureUnit = Annotated[str | None, _unit("pressure")]
TemperatureUnit = Annotated[str | None, _unit("temperature")]
DateOrder = Annotated[str | None, _open_question("--date-order", "date_order", DATE_ORDERS, "Order of a date")]


def given(context: typer.Context) -> ReadOptions:
    """From a command whose parameters of these types are named as the fields of `Hints`."""
    hints = ReadOptions(
        **{field.name: context.params[field.name] for field in fields(ReadOptions) if field.name != "sites"}
    )
    if (hints.latitude is None) != (hints.longitude is None):
        raise typer.BadParameter("--lat and --lon go together")
    return hints


def with_sites(given: ReadOptions, sites: Sequence[Location]) -> ReadOptions:
    """A grid's columns: at --lat and --lon, else at the site that --station names, else at every site."""
    if given.latitude is not None:
        return given
    named = [site for site in sites if site.station_id.upper() == (given.station or "").upper()]
    return replace(given, sites=named or sites)


def overruled(soundings: pd.DataFrame, given: ReadOptions) -> dict[int, str]:
    """By sounding, why --elevation was not taken: a sounding's own levels are trusted more, which few would guess."""
    if given.elevation_m is None:
        return {}
    rows = soundings[~((soundings["elevation_m"] - given.elevation_m).abs() <= TOLERANCE_M)]
    return {
        number: "its pressures do not fit it" if pd.isna(ground_m) else f"its surface level is at {ground_m:.0f} m"
        for number, ground_m in zip(rows["sounding_id"], rows["elevation_m"], strict=True)
    }


# Results, on standard output; progress and warnings, on standard error, so that results can be piped.


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def show(frame: pd.DataFrame, format: TableFormat, *, missing: str = "") -> None:
    if format == TableFormat.CSV:
        sys.stdout.write(tables.to_csv(frame))
    elif format == TableFormat.JSON:
        sys.stdout.write(tables.to_json(frame))
    else:
        sys.stdout.writelines(f"{line}\n" for line in tables.to_text(frame, missing))


def show_parts(frames: Iterable[pd.DataFrame], format: TableFormat) -> None:
    """One CSV table or JSON list, from parts that need not all be in memory."""
    if format == TableFormat.CSV:
        sys.stdout.writelines(tables.to_csv(frame, header=not number) for number, frame in enumerate(frames))
    else:
        sys.stdout.writelines(tables.json_parts(frames))
