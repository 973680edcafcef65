"""Results, on standard output; progress and warnings, on standard error, so that results can be piped."""

import sys
from collections.abc import Iterable

import pandas as pd

from sondecast.service.cli.options import TableFormat
from sondecast.service.products import tables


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
