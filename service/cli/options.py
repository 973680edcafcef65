"""The options that commands share."""

import math
import re
from collections.abc import Iterable
from datetime import datetime, timedelta
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sondecast.service import times


class TableFormat(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"


def names(given: Iterable[str] | None) -> list[str]:
    """A repeatable option's values, each of which may be a list with commas."""
    return list(dict.fromkeys(name.strip() for value in given or () for name in value.split(",") if name.strip()))


def parse_time(text: str) -> datetime:
    try:
        return times.parse(text)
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
