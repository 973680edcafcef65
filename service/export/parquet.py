"""Write views as Parquet parts named `<view>/year=YYYY/<name>.parquet`, with the columns of the SQL views."""

import json
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from hashlib import blake2b
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sondecast.models.analysis import IDENTITY, OUTLOOK_IDENTITY, Analysis
from sondecast.models.arrays import Index
from sondecast.models.cat import verdict
from sondecast.models.errors import require
from sondecast.models.results import TABLES, UNKNOWN, ColumnType, categories, typed_column

pa = require("pyarrow", "parquet")
pq = require("pyarrow.parquet", "parquet")

NO_YEAR = 0
"""The partition for rows that have no time. Hive has its own name for this, but pandas cannot read it."""
EMPTY = "empty"
"""The name of a part that has no rows. It lets a reader open a view that is empty."""
EXPORT_PART = "sondecast-export"
"""The name of the parts that `export` writes. It never replaces or removes a file with another name."""

_ROW_GROUP_SIZE = 100_000
_PARTIAL = ".partial"
_NO_TIME = "no valid time: give one with --time"
_DUPLICATE = "the same delivery holds this ascent again, with at least as many usable levels"
_PANDAS_TYPES: Mapping[ColumnType, str] = {int: "Int64", bool: "boolean"}

_SOUNDINGS: Mapping[str, ColumnType] = {"sounding_id": int, **TABLES["soundings"]}
_COLUMNS: Mapping[str, Mapping[str, ColumnType]] = {
    **{view: {**{name: _SOUNDINGS[name] for name in IDENTITY}, **kinds} for view, kinds in TABLES.items()},
    "outlook": {**{name: _SOUNDINGS.get(name, datetime) for name in OUTLOOK_IDENTITY}, **TABLES["outlook"]},
    "rejects": TABLES["rejects"],
}


def write_analysis(folder: Path, name: str, analysis: Analysis) -> None:
    """Write a batch as the parts called `name`, replacing any with that name. No reader sees a half-written part."""
    soundings, rejects = _one_per_ascent(analysis)
    identity = {column: _arrow_array(_SOUNDINGS[column], soundings[column]) for column in IDENTITY}
    identity["sounding_id"] = pa.array(_stable_ids(soundings))
    numbers, years = pd.Index(soundings["sounding_id"]), _years(soundings["valid_time"])
    for view, kinds in _COLUMNS.items():
        if view == "rejects":
            table, row_years = _arrow_table(kinds, rejects), _years(rejects["valid_time"])
        else:
            frame = analysis.tables[view]
            sounding_index = numbers.get_indexer(pd.Index(frame["sounding_id"]))
            kept = sounding_index >= 0
            if not kept.all():
                frame, sounding_index = frame[kept], sounding_index[kept]
            table, row_years = _with_identity(view, frame, identity, sounding_index), years[sounding_index]
        _write_years(folder, view, name, table, row_years)


def write_view(
    folder: Path, view: str, kinds: Mapping[str, ColumnType], pieces: Iterable[pd.DataFrame], time: str | None
) -> int:
    """Replace a view's previous export with one part per year, and return the number of rows.

    The pieces must be sorted by the column `time`, which is None for a view that has no times.
    """
    rows, written = 0, set()
    with ExitStack() as staged_parts:
        for year, of_year in groupby(_split_by_year(pieces, time), key=itemgetter(0)):
            path = part_path(folder, view, EXPORT_PART, year)
            written.add(path)
            with _writer(staged_parts.enter_context(staged(folder, path)), kinds) as file:
                for group in _row_groups(_arrow_table(kinds, piece) for _, piece in of_year):
                    file.write_table(group)
                    rows += len(group)
    _prune(folder, view, EXPORT_PART, keep=written)
    return rows


def other_parts(view: str, folder: Path) -> Iterator[Path]:
    """Yield the files in a view's folder that `export` did not write. A reader of the folder gets their rows too."""
    return (path for path in (folder / view).rglob("*.parquet") if path.stem not in (EXPORT_PART, EMPTY))


def remove_parts(folder: Path, name: str) -> None:
    """Remove the parts called `name` from every view, and any temporary files left by an interrupted write."""
    for view in _COLUMNS:
        _prune(folder, view, name, keep=set())
    with suppress(FileNotFoundError):
        for path in list((folder / _PARTIAL).iterdir()):
            if path.stem == name:
                path.unlink(missing_ok=True)


def upgrade_parts(folder: Path) -> None:
    """Add the newer columns to parts that an earlier release wrote, so that all parts of a view can be read together.

    As in the database, `verdict` and `severity` are computed from the stored values, and other new columns are null.
    """
    for view, kinds in _COLUMNS.items():
        for path in sorted((folder / view).glob("year=*/*.parquet")):
            try:
                names = pq.read_schema(path).names
            except pa.ArrowInvalid:
                continue  # This is not a part that sondecast wrote.
            if len(IDENTITY) < len(names) < len(kinds) and names == list(kinds)[: len(names)]:
                with pq.ParquetFile(path) as file:
                    table = _with_new_columns(file.read(), kinds)
                with staged(folder, path) as partial, _writer(partial, kinds) as file:
                    file.write_table(table)


def part_path(folder: Path, view: str, name: str, year: int | None) -> Path:
    """Return the path of a part. `year` is None for a view that has no times."""
    return folder / view / ("" if year is None else f"year={year}") / f"{name}.parquet"


@contextmanager
def staged(folder: Path, path: Path) -> Iterator[Path]:
    """Yield a temporary path outside the views' folders, and move its file to `path` if the block succeeds."""
    (folder / _PARTIAL).mkdir(parents=True, exist_ok=True)
    partial = folder / _PARTIAL / f"{path.stem}.{uuid.uuid4().hex}"
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file)
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _split_by_year(pieces: Iterable[pd.DataFrame], time: str | None) -> Iterator[tuple[int | None, pd.DataFrame]]:
    for piece in pieces:
        if time is None:
            yield None, piece
        else:
            years = _years(piece[time])
            yield from ((year, piece[years == year]) for year in pd.unique(years).tolist() or [NO_YEAR])


def _row_groups(tables: Iterable[Any]) -> Iterator[Any]:
    group: list[Any] = []
    for table in tables:
        group.append(table)
        if sum(map(len, group)) >= _ROW_GROUP_SIZE:
            yield pa.concat_tables(group)
            group = []
    if group:
        yield pa.concat_tables(group)


def _with_new_columns(old: Any, kinds: Mapping[str, ColumnType]) -> Any:
    columns = {name: old[name] if name in old.column_names else pa.nulls(len(old)) for name in kinds}
    if "verdict" in kinds and "verdict" not in old.column_names:
        codes = {name: _codes(kinds[name], old[name].to_pandas()) for name in verdict.INPUTS}
        for name, values in verdict.columns(codes).items():
            columns[name] = _arrow_array(kinds[name], pd.Series(typed_column(kinds[name], values)))
    return pa.table({name: values.cast(_arrow_type(kinds[name])) for name, values in columns.items()})


def _codes(kind: ColumnType, column: "pd.Series[Any]") -> NDArray[Any]:
    if isinstance(kind, tuple):
        return column.astype(categories(kind)).cat.codes.to_numpy()
    return column.astype(float).fillna(UNKNOWN).to_numpy(np.int64)


def _prune(folder: Path, view: str, name: str, *, keep: set[Path]) -> None:
    """Remove a view's parts with this name from every year, except for the paths in `keep`."""
    for partition in (folder / view).glob("year=*/"):
        if (path := partition / f"{name}.parquet") not in keep:
            path.unlink(missing_ok=True)


def _writer(path: Path, kinds: Mapping[str, ColumnType]) -> Any:
    """Open a `ParquetWriter` for tables that have these columns."""
    repeating = [name for name, kind in kinds.items() if kind is not float and kind is not bool]
    opened = pq.ParquetWriter(
        path,
        pa.schema({name: _arrow_type(kind) for name, kind in kinds.items()}),
        compression="snappy",
        use_dictionary=repeating,
        write_statistics=[name for name in (*IDENTITY[:4], "sounding_time") if name in kinds],
        # With Arrow's schema in the file, pandas would read text as categories, which do not compare as text.
        store_schema=False,
    )
    # Without this, pandas turns a boolean column with a null into objects, and an integer one into floats.
    nullable = [
        {"name": name, "field_name": name, "pandas_type": "object", "numpy_type": _PANDAS_TYPES[kind], "metadata": None}
        for name, kind in kinds.items()
        if kind in _PANDAS_TYPES and name != "sounding_id"
    ]
    opened.add_key_value_metadata({"pandas": json.dumps({"index_columns": [], "columns": nullable})})
    return opened


def _arrow_table(kinds: Mapping[str, ColumnType], frame: pd.DataFrame) -> Any:
    return pa.table({name: _arrow_array(kind, frame[name]) for name, kind in kinds.items()})


def _arrow_array(kind: ColumnType, column: "pd.Series[Any]") -> Any:
    """Convert a column to Arrow, with null for each missing value."""
    if isinstance(kind, tuple):
        codes = column.array.codes
        return pa.DictionaryArray.from_arrays(pa.array(codes.astype(np.int32), mask=codes < 0), pa.array(kind))
    if kind is str:
        return pa.array(column.to_numpy(object), pa.string(), from_pandas=True).dictionary_encode()
    if kind is datetime:
        return pa.array(column.to_numpy("datetime64[ms]"), from_pandas=True)
    return pa.array(column.to_numpy() if kind is float else column.array, _arrow_type(kind), from_pandas=True)


def _years(times: "pd.Series[Any]") -> Index:
    years: Index = times.dt.year.fillna(NO_YEAR).to_numpy(np.int64)
    return years


def _arrow_type(kind: ColumnType) -> Any:
    if kind is str or isinstance(kind, tuple):
        return pa.dictionary(pa.int32(), pa.string())
    # Times have no zone, as in SQL: with one, DuckDB would read '2016-01-01 12:00:00' in a query as local time.
    types: Mapping[ColumnType, Any] = {
        float: pa.float64(),
        int: pa.int64(),
        bool: pa.bool_(),
        datetime: pa.timestamp("ms"),
    }
    return types[kind]


def _one_per_ascent(analysis: Analysis) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the soundings to keep, and the rejects. Duplicates and soundings without a time become rejects."""
    soundings, rejects = analysis.tables["soundings"], analysis.tables["rejects"]
    ranked = soundings.sort_values("usable_levels", ascending=False, kind="stable")
    duplicate = ranked.duplicated(["station_id", "valid_time", "model", "run_time"]).sort_index()
    no_time = soundings["valid_time"].isna()
    refused = duplicate | no_time
    if not refused.any():
        return soundings, rejects
    new_rejects = soundings.assign(reason=np.where(no_time, _NO_TIME, _DUPLICATE), file=None)[refused]
    return soundings[~refused], pd.concat([rejects, new_rejects[rejects.columns]], ignore_index=True)


def _stable_ids(soundings: pd.DataFrame) -> NDArray[np.int64]:
    """Hash each sounding's key to an id from 1 to 2⁶³ − 1. Never change this: existing archives hold these ids."""
    stations, models = (soundings[name].fillna("").tolist() for name in ("station_id", "model"))
    valid, runs = (soundings[name].to_numpy("datetime64[s]").astype(str) for name in ("valid_time", "run_time"))
    digests = b"".join(
        blake2b("\n".join((station, time, model, model and run)).encode(), digest_size=8).digest()
        for station, time, model, run in zip(stations, valid.tolist(), models, runs.tolist(), strict=True)
    )
    return np.asarray(np.maximum(np.frombuffer(digests, ">u8") >> 1, 1), dtype=np.int64)


def _with_identity(view: str, frame: pd.DataFrame, identity: Mapping[str, Any], sounding_index: Index) -> Any:
    """Convert a result table to Arrow, and add the station and times of each row's sounding."""
    kinds, rows = _COLUMNS[view], pa.array(sounding_index)
    columns = {name: values.take(rows) for name, values in identity.items() if name in kinds}
    if view == "outlook":
        columns["sounding_time"] = columns["valid_time"]
        ahead = frame["hours_ahead"].to_numpy(np.int64).astype("timedelta64[h]")
        columns["valid_time"] = pa.array(columns["sounding_time"].to_numpy() + ahead)
    return pa.table(
        {name: columns[name] if name in columns else _arrow_array(kinds[name], frame[name]) for name in kinds}
    )


def _write_years(folder: Path, view: str, name: str, table: Any, years: Index) -> None:
    distinct = pd.unique(years).tolist()
    parts = {
        part_path(folder, view, name, year): table if len(distinct) == 1 else table.filter(years == year)
        for year in distinct
    }
    empty = part_path(folder, view, EMPTY, NO_YEAR)
    if not parts and not empty.exists():
        parts[empty] = table
    for path, rows in parts.items():
        with staged(folder, path) as partial, _writer(partial, _COLUMNS[view]) as file:
            file.write_table(rows)
    _prune(folder, view, name, keep=set(parts))
