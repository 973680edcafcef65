"""Insert many rows at once, directly through the database driver."""

import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import sqlalchemy as sa
from numpy.typing import NDArray
from sqlalchemy.dialects import postgresql, sqlite

from sondecast.models.arrays import Array

T = TypeVar("T")

_SQLITE_PARAMETERS = 12_000
_ROWS_AT_ONCE = 4096
_COPY_START = b"PGCOPY\n\xff\r\n\x00" + bytes(8)
_COPY_END = b"\xff\xff"
_WIRE_TYPES = {"BIGINT": ">i8", "INTEGER": ">i4", "SMALLINT": ">i2", "BOOLEAN": "u1", "DOUBLE PRECISION": ">f8"}


def chunks(items: Sequence[T], size: int = 400) -> Iterator[Sequence[T]]:
    """Split items into groups that are small enough to be the parameters of one statement."""
    return (items[start : start + size] for start in range(0, len(items), size))


def upsert(connection: sa.Connection, table: sa.Table) -> postgresql.Insert | sqlite.Insert:
    """Return an INSERT statement that accepts an ON CONFLICT clause."""
    return sqlite.insert(table) if connection.dialect.name == "sqlite" else postgresql.insert(table)


def insert(connection: sa.Connection, table: sa.Table, frame: pd.DataFrame) -> None:
    """Insert a DataFrame in the caller's transaction. Missing values become NULL, and categories become codes."""
    if frame.empty:
        return
    names = [str(name) for name in frame.columns]
    quoted = ", ".join(f'"{name}"' for name in names)
    target = f"{table.name} ({quoted})"
    numeric = all(isinstance(table.c[name].type, sa.Integer | sa.Double | sa.Boolean) for name in names)
    driver: Any = connection.connection.driver_connection
    with closing(driver.cursor()) as cursor:
        if connection.dialect.name == "sqlite":
            if numeric:
                _insert_numbers(cursor, target, np.column_stack([_numbers(frame[name]) for name in names]))
            else:
                cursor.executemany(f"INSERT INTO {target} VALUES {_placeholders(len(names))}", _rows(frame))
        elif numeric:
            types = {name: _WIRE_TYPES[table.c[name].type.compile(connection.dialect)] for name in names}
            with cursor.copy(f"COPY {target} FROM STDIN (FORMAT BINARY)") as copy:
                for block in _binary(types, [_numbers(frame[name]) for name in names]):
                    copy.write(block)
        else:
            with cursor.copy(f"COPY {target} FROM STDIN") as copy:
                for row in _rows(frame):
                    copy.write_row(row)


def _numbers(column: "pd.Series[Any]") -> Array:
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy()
        return np.where(codes < 0, np.nan, codes)
    return column.to_numpy(dtype=np.float64, na_value=np.nan)


def _rows(frame: pd.DataFrame) -> Iterator[tuple[Any, ...]]:
    return zip(*(_objects(column) for _, column in frame.items()), strict=True)


def _objects(column: "pd.Series[Any]") -> list[Any]:
    values: NDArray[Any]
    if isinstance(column.dtype, pd.CategoricalDtype):
        values = column.cat.codes.to_numpy()
    elif column.dtype.kind == "M":
        values = np.strings.replace(np.datetime_as_string(column.to_numpy("datetime64[s]"), unit="s"), "T", " ")
    else:
        values = column.to_numpy(dtype=object)
    return list(np.where(column.isna(), np.array(None), values.astype(object)))


def _placeholders(count: int) -> str:
    return f"({','.join('?' * count)})"


def _insert_numbers(cursor: Any, target: str, matrix: Array) -> None:
    """Insert a matrix of floats into SQLite, which stores NaN as NULL and a whole number as an integer."""
    width = matrix.shape[1]
    most_rows = min(cursor.connection.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER), _SQLITE_PARAMETERS) // width
    # Many rows in one statement are faster, because each statement has a fixed cost and must wait for Python's GIL.
    for size in (most_rows, most_rows // 24 + 1, 1):
        rows, matrix = np.split(matrix, [len(matrix) // size * size])
        if len(rows):
            statement = f"INSERT INTO {target} VALUES {','.join([_placeholders(width)] * size)}"
            cursor.executemany(statement, map(np.ndarray.tolist, rows.reshape(-1, size * width)))


def _binary(types: Mapping[str, str], columns: Sequence[Array]) -> Iterator[bytes]:
    """Encode rows for PostgreSQL's binary COPY.

    A row is its number of fields, then each field's length and bytes. A NULL is only the length −1.
    """
    fields = [field for name, kind in types.items() for field in ((f"{name} length", ">i4"), (name, kind))]
    layout = np.dtype([("field count", ">i2"), *fields])
    yield _COPY_START
    for start in range(0, len(columns[0]), _ROWS_AT_ONCE):
        block = [column[start : start + _ROWS_AT_ONCE] for column in columns]
        rows = np.empty(len(block[0]), layout)
        rows["field count"] = len(types)
        sent = np.ones((len(rows), layout.itemsize), dtype=bool)
        end = 2
        for name, values in zip(types, block, strict=True):
            null, size = np.isnan(values), layout[name].itemsize
            end += 4 + size
            rows[f"{name} length"] = np.where(null, -1, size)
            rows[name] = np.where(null, 0, values)
            sent[null, end - size : end] = False
        yield rows.view(np.uint8)[sent.ravel()].tobytes()
    yield _COPY_END
