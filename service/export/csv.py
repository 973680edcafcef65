"""Writing a stream of a view's rows as CSV or Parquet. An export that fails leaves the one before it as it was."""

import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from sondecast.db import views
from sondecast.db.queries import time_column, typed_frame
from sondecast.service import tables

PART = "sondecast-export"
"""The name of every part that an export writes, and of no other file that it replaces or removes."""

_ROWS_IN_A_GROUP = 100_000


def to_csv(view: str, pieces: Iterable[pd.DataFrame], file: TextIO) -> int:
    """Returns the number of rows."""
    file.write(tables.to_csv(typed_frame(views.COLUMNS[view], [])))
    rows = 0
    for piece in pieces:
        file.write(tables.to_csv(piece, header=False))
        rows += len(piece)
    return rows


def to_csv_file(view: str, pieces: Iterable[pd.DataFrame], path: Path) -> int:
    if path.exists() and not path.is_file():  # A pipe or a device is written to, never replaced.
        with path.open("w", encoding="utf-8", newline="") as file:
            return to_csv(view, pieces, file)
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            rows = to_csv(view, pieces, file)
        if path.exists():
            partial.chmod(path.stat().st_mode)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    return rows


def to_parquet(view: str, pieces: Iterable[pd.DataFrame], folder: Path) -> int:
    """Pieces in order of time become one part a year, in place of the view's last export to this folder."""
    from sondecast.service.export import parquet

    kinds, rows, written = views.COLUMNS[view], 0, set()
    with ExitStack() as waiting:
        for year, of_year in groupby(_by_year(view, pieces), key=itemgetter(0)):
            written.add(path := parquet.part_path(folder, view, PART, year))
            with parquet.writer(waiting.enter_context(parquet.staged(folder, path)), kinds) as file:
                for group in _row_groups(parquet.table_of(kinds, piece) for _, piece in of_year):
                    file.write_table(parquet.pa.concat_tables(group))
                    rows += sum(map(len, group))
    parquet.prune(folder, view, PART, keep=written)
    return rows


def other_parts(view: str, folder: Path) -> Iterator[Path]:
    """Files that a reader of the view's folder will take in along with the export."""
    from sondecast.service.export.parquet import EMPTY

    return (path for path in (folder / view).rglob("*.parquet") if path.stem not in (PART, EMPTY))


def _by_year(view: str, pieces: Iterable[pd.DataFrame]) -> Iterator[tuple[int | None, pd.DataFrame]]:
    """With no rows, one empty piece, so that there is a file to open."""
    from sondecast.service.export.parquet import NO_YEAR, years_of

    time, piece = time_column(view), None
    for piece in pieces:
        if time is None:
            yield None, piece
        else:
            years = years_of(piece[time])
            yield from ((year, piece[years == year]) for year in pd.unique(years).tolist())
    if piece is None:
        yield NO_YEAR if time else None, typed_frame(views.COLUMNS[view], [])


def _row_groups(pieces: Iterable[Any]) -> Iterator[list[Any]]:
    group: list[Any] = []
    for piece in pieces:
        group.append(piece)
        if sum(map(len, group)) >= _ROWS_IN_A_GROUP:
            yield group
            group = []
    if group:
        yield group
