"""Stream a view's rows to CSV, or pass them to `parquet`. A failed export leaves the previous one unchanged."""

import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import TextIO

import pandas as pd

from sondecast.db import views
from sondecast.db.queries import time_column, typed_frame
from sondecast.models import hourly
from sondecast.service import tables

_COLUMNS = {**views.COLUMNS, "hourly": hourly.COLUMNS}


def to_csv(view: str, pieces: Iterable[pd.DataFrame], file: TextIO) -> int:
    """Write the pieces of a view to an open file, and return the number of rows."""
    file.write(tables.to_csv(typed_frame(_COLUMNS[view], [])))
    rows = 0
    for piece in pieces:
        file.write(tables.to_csv(piece, header=False))
        rows += len(piece)
    return rows


def to_csv_file(view: str, pieces: Iterable[pd.DataFrame], path: Path) -> int:
    """Write a CSV file, and return the number of rows. An existing file is replaced only at the end."""
    if path.exists() and not path.is_file():  # A pipe or a device is written to, never replaced.
        with path.open("w", encoding="utf-8", newline="") as file:
            return to_csv(view, pieces, file)
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        return to_csv(view, pieces, file)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a temporary path to write to. It replaces `path` at the end, unless there was an error."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield partial
        if path.exists():
            partial.chmod(path.stat().st_mode)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def to_parquet(view: str, pieces: Iterable[pd.DataFrame], folder: Path) -> int:
    """Write the pieces of a view as Parquet, and return the number of rows."""
    from sondecast.service.export import parquet  # PyArrow is optional, and CSV does not need it.

    kinds = _COLUMNS[view]
    # The empty piece makes sure that there is a file to open, even if the view has no rows.
    remaining = iter(pieces)
    first = next(remaining, typed_frame(kinds, []))
    time = "valid_time" if view == "hourly" else time_column(view)
    return parquet.write_view(folder, view, kinds, chain([first], remaining), time)
