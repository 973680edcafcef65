"""Store forecast fields as files, and keep their index, which is the `forecasts` view.

A file's name ends with a digest of its content, and its row is written only when the file is complete. So a row never
describes another file than its own. A process that is killed can leave only a file with no row, which is deleted later.
"""

import hashlib
import logging
import os
import re
import uuid
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd
import sqlalchemy as sa

from sondecast.db import bulk, schema, views
from sondecast.db.database import Database, lock_fields
from sondecast.db.errors import DatabaseError
from sondecast.db.field_files import FieldFile, FieldWriter, grid_id
from sondecast.db.queries import typed_frame
from sondecast.db.retention import newest_data
from sondecast.db.schema import latest_possible
from sondecast.models.cycles import CLOCK_ERROR
from sondecast.models.grid_points import extent, row_spacing_km

if TYPE_CHECKING:
    import xarray as xr

REACH = timedelta(hours=3)
"""A field stands for the air this long before and after its valid time."""

_log = logging.getLogger(__name__)
_TABLE = schema.forecasts
_KEY = ("model", "run_time", "valid_time", "grid_id")
_FILE_NAME = re.compile(r".+-\d{8}T\d{4}Z-\d{8}T\d{4}Z-[0-9a-f]{8}-[0-9a-f]{8}\.(nc|part)")
_LONGEST_WRITE = timedelta(hours=1)


def store_field(database: Database, directory: Path, dataset: "xr.Dataset", *, source: str) -> bool:
    """Store an EDR Dataset of one time. Return False if exactly this field was stored already.

    It replaces a field of the same model, run, valid time and grid.
    """
    dataset = dataset if "time" in dataset.dims else dataset.expand_dims("time")
    return _store(database, directory, _describe(dataset) | {"source": source}, lambda path: _write(dataset, path))


class PackedField(NamedTuple):
    """A field's file and its row of the index, as a worker sends them to the process that has the database."""

    row: dict[str, Any]
    content: bytes


def pack_field(dataset: "xr.Dataset") -> PackedField:
    """Encode an EDR Dataset whose `time` has one value, for `store_packed`."""
    with TemporaryDirectory(prefix="sondecast-") as folder:
        path = Path(folder, "field.nc")
        _write(dataset, path)
        return PackedField(_describe(dataset), path.read_bytes())


def store_packed(database: Database, directory: Path, field: PackedField, *, source: str) -> bool:
    """Do the work of `store_field` for a field that is already encoded."""
    return _store(database, directory, field.row | {"source": source}, lambda path: path.write_bytes(field.content))


def _write(dataset: "xr.Dataset", path: Path) -> None:
    with FieldWriter(path, packed=True) as writer:
        writer.append(dataset)


def _store(database: Database, directory: Path, row: dict[str, Any], write: Callable[[Path], object]) -> bool:
    model = re.sub(r"[^\w.]+", "_", row["model"], flags=re.ASCII)[:60]
    stem = f"{model}-{row['run_time']:%Y%m%dT%H%MZ}-{row['valid_time']:%Y%m%dT%H%MZ}-{row['grid_id']}"
    directory = directory.absolute()
    partial = directory / f".{stem}-{uuid.uuid4().hex[:8]}.part"
    try:
        directory.mkdir(parents=True, exist_ok=True)
        write(partial)
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        changed = _index(database, partial, directory / f"{stem}-{_digest(partial)}.nc", row)
    except OSError as error:
        raise DatabaseError(
            f"{directory}: cannot store the forecast field ({error.strerror or error}). "
            "Check the folder's permissions and free space, or set grids.directory."
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()
    _delete_unindexed(database, directory.glob(f"{stem}-*.nc"))
    return changed


def _describe(dataset: "xr.Dataset") -> dict[str, Any]:
    """Return the columns of the index that follow from the field itself."""
    if dataset.sizes["time"] != 1:
        raise ValueError(f"A field has one time, but this Dataset has {dataset.sizes['time']}. Store each by itself.")
    run_time, valid_time = (dataset[name].values.astype("datetime64[s]").item() for name in ("run_time", "time"))
    latitude, longitude = dataset["latitude"].values, dataset["longitude"].values
    return {
        "model": schema.sanitise(str(dataset.attrs["model"])),
        "run_time": run_time,
        "valid_time": valid_time,
        "grid_id": grid_id(dataset),
        "lead_h": (valid_time - run_time) / timedelta(hours=1),
        "spacing_km": row_spacing_km(latitude, longitude),
        **extent(latitude, longitude),
    }


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:8]


def _index(database: Database, partial: Path, path: Path, row: dict[str, Any]) -> bool:
    """Give the finished file its name, and write its row. Return False if both were there already."""
    intact = path.is_file() and _digest(path) == _digest(partial)
    with database.writing() as connection:
        lock_fields(connection)
        stored = connection.scalar(sa.select(_TABLE.c.path).where(*(_TABLE.c[name] == row[name] for name in _KEY)))
        if intact and stored == str(path):
            return False
        partial.replace(path)
        values = row | _paths(database, path) | {"stored_at": datetime.now(UTC), "size_bytes": path.stat().st_size}
        insert = bulk.upsert(connection, _TABLE).values(values)
        connection.execute(insert.on_conflict_do_update(index_elements=_KEY, set_=values))
    return True


def _paths(database: Database, path: Path) -> dict[str, str | None]:
    folder = database.path.parent if database.path else None
    relative = path.relative_to(folder).as_posix() if folder and path.is_relative_to(folder) else None
    return {"path": str(path), "relative_path": relative}


def _locate(database: Database, path: str, relative_path: str | None) -> Path:
    """Return where a file is now. The relative path still holds after the database was moved with its fields."""
    if database.path and isinstance(relative_path, str):
        return database.path.parent / relative_path
    return Path(path)


def fields(database: Database, start: datetime | None = None, end: datetime | None = None) -> pd.DataFrame:
    """Return the rows of `forecasts` that are valid in the period, in order of valid time, model and run.

    A run that starts in the future has a wrong date, and is left out.
    """
    kinds = views.COLUMNS["forecasts"]
    query = sa.select(*(_TABLE.c[name] for name in kinds)).order_by("valid_time", "model", "run_time", "grid_id")
    query = query.where(_TABLE.c.run_time <= latest_possible())
    query = query.where(_TABLE.c.valid_time >= start) if start else query
    query = query.where(_TABLE.c.valid_time <= end) if end else query
    with database.reading() as connection:
        rows = connection.execute(query).all()
    paths = [str(_locate(database, row.path, row.relative_path)) for row in rows]
    frame = typed_frame(kinds, rows)
    return frame.assign(path=pd.Series(paths, dtype=frame["path"].dtype))


def best_fields(database: Database, time: datetime) -> pd.DataFrame:
    """Return the rows of `forecasts` that can answer for this time, the best first."""
    return rank_fields(fields(database, time - REACH, time + REACH), time)


def rank_fields(rows: pd.DataFrame, time: datetime) -> pd.DataFrame:
    """Keep the rows of `forecasts` that are valid within 3 h of this time, and put the best first.

    The newest six-hour cycle comes first, and within it the finest grid, the newest run and the nearest valid time.
    So an hourly model does not displace a finer one merely because it started an hour later.
    """
    ranked = rows.assign(
        cycle=rows["run_time"].dt.floor("6h"),
        offset=(rows["valid_time"] - schema.naive_utc(time).replace(tzinfo=UTC)).abs(),
    )
    order = {"cycle": False, "spacing_km": True, "run_time": False, "offset": True, "model": True, "valid_time": True}
    ranked = ranked[ranked["offset"] <= REACH].sort_values(list(order), ascending=list(order.values()))
    return ranked[list(rows.columns)]


def open_field(path: str | Path) -> FieldFile:
    """Open a stored field. Raise `DatabaseError` if its file is missing or damaged."""
    return FieldFile(path)


def try_open_field(path: str | Path) -> FieldFile | None:
    """Open a stored field. If its file is missing or damaged, log a warning and return None, which means no data."""
    try:
        return FieldFile(path)
    except DatabaseError as error:
        _log.warning("%s", error)
        return None


def old_fields(database: Database, now: datetime, keep: timedelta) -> sa.ColumnElement[bool]:
    """Return a filter for the fields of old model runs.

    A run is old when it was last valid more than `keep` before the newest data, and was stored more than `keep` before
    the last arrival. So a run from an archive is not deleted merely for its date.
    """
    with database.reading() as connection:
        newest, arrival = newest_data(connection, now), _last_arrival(connection, now)
    if not (newest and arrival):
        return sa.false()
    run, stored_at = (_TABLE.c.model, _TABLE.c.run_time), sa.func.max(_TABLE.c.stored_at)
    stored_long_ago = (stored_at < arrival - keep) | (stored_at > now + CLOCK_ERROR)
    old_runs = sa.select(*run).group_by(*run).having(stored_long_ago, sa.func.max(_TABLE.c.valid_time) < newest - keep)
    return sa.tuple_(*run).in_(old_runs)


def _last_arrival(connection: sa.Connection, now: datetime) -> datetime | None:
    """Return when a field was last stored, or the time of the newest data if that is later."""
    stored_at = connection.scalar(sa.select(sa.func.max(_TABLE.c.stored_at)).where(_TABLE.c.stored_at <= now))
    return max(filter(None, (schema.aware(stored_at), newest_data(connection, now))), default=None)


def fields_by_run(database: Database, chosen: sa.ColumnElement[bool]) -> dict[tuple[str, datetime], int]:
    """Count the chosen fields by model and run time."""
    run = (_TABLE.c.model, _TABLE.c.run_time)
    with database.reading() as connection:
        rows = connection.execute(sa.select(*run, sa.func.count()).where(chosen).group_by(*run))
        return {(model, time.replace(tzinfo=UTC)): count for model, time, count in rows}


def delete_fields(database: Database, chosen: sa.ColumnElement[bool]) -> int:
    """Delete the chosen fields with their files, and return their number."""
    with database.writing() as connection:
        lock_fields(connection)
        delete = _TABLE.delete().where(chosen)
        deleted = connection.execute(delete.returning(_TABLE.c.path, _TABLE.c.relative_path)).all()
    _delete_unindexed(database, [_locate(database, *row) for row in deleted])
    return len(deleted)


def prune_fields(database: Database, directory: Path, now: datetime, keep: timedelta) -> int:
    """Delete old model runs and stray files, and return the number of fields deleted."""
    directory = directory.absolute()
    _follow_move(database, directory)
    strays = _files_older_than(directory, ".*.part", now - _LONGEST_WRITE)
    with database.reading() as connection:
        arrival = _last_arrival(connection, now)
    if arrival:
        # A finished file with no row may belong to another database that shares the folder, so it gets its full time.
        strays += _files_older_than(directory, "*.nc", arrival - keep)
    if strays:
        _delete_unindexed(database, strays)
    return delete_fields(database, old_fields(database, now, keep))


def _follow_move(database: Database, directory: Path) -> None:
    """Correct the paths in the index if the files are now in this folder."""
    with database.writing() as connection:
        lock_fields(connection)
        for stored in connection.scalars(sa.select(_TABLE.c.path)).all():
            path = directory / Path(stored).name
            if str(path) != stored and path.is_file():
                connection.execute(_TABLE.update().where(_TABLE.c.path == stored).values(_paths(database, path)))


def _files_older_than(directory: Path, pattern: str, time: datetime) -> list[Path]:
    """List the old files that `store_field` wrote. Other files in the folder are not ours to delete."""
    found = []
    for path in directory.glob(pattern):
        with suppress(FileNotFoundError):
            if _FILE_NAME.fullmatch(path.name) and path.stat().st_mtime < time.timestamp():
                found.append(path)
    return found


def _delete_unindexed(database: Database, paths: Iterable[Path]) -> None:
    """Delete those of the files that no row names."""
    with database.writing() as connection:
        lock_fields(connection)
        indexed = {Path(path).name for path in connection.scalars(sa.select(_TABLE.c.path))}
        for path in paths:
            try:
                if path.name not in indexed:
                    path.unlink(missing_ok=True)
            except OSError as error:
                _log.warning("%s: cannot delete the old field (%s). Check the permissions.", path, error.strerror)
