"""What the commands share: their options, their settings and their voice."""

import math
import re
import sys
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sondecast.service.settings import load

__all__ = ["Cycle", "Db", "End", "Format", "FormatOption", "Out", "Start", "Stations", "load", "names", "say"]


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"


def say(message: str) -> None:
    """Progress and warnings go to standard error, so that results can be piped."""
    print(message, file=sys.stderr, flush=True)


def names(given: Iterable[str] | None) -> list[str]:
    """A repeatable option's values, each of which may be a list with commas."""
    return list(dict.fromkeys(name.strip() for value in given or () for name in value.split(",") if name.strip()))


def parse_time(text: str) -> datetime:
    """ISO 8601, or YYYYMMDDHH; UTC unless it says otherwise."""
    spelt = text.strip().upper()
    if spelt.isdigit() and len(spelt) in (10, 12):
        spelt = f"{spelt[:8]}T{spelt[8:]}"
    try:
        time = datetime.fromisoformat(spelt)
        return time.replace(tzinfo=UTC) if time.tzinfo is None else time.astimezone(UTC)
    except (ValueError, OverflowError):
        raise typer.BadParameter(f"{text!r} is not a time such as 2026-01-25T12Z") from None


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
FormatOption = Annotated[Format, typer.Option("--format", case_sensitive=False, help="How to print the result.")]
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
