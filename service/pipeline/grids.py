"""Take a model run from its files to stored fields of EDR, one lead at a time."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sondecast import ingest, models
from sondecast.db.database import Database
from sondecast.db.errors import DatabaseError
from sondecast.db.grids import prune_fields, store_field
from sondecast.db.schema import latest_possible
from sondecast.ingest.errors import PointNeeded, TemporaryError
from sondecast.ingest.formats.gridded import may_hold_fields
from sondecast.models.gridded.points import calibration_sample
from sondecast.service.errors import UserError
from sondecast.service.formatting import counted, label
from sondecast.service.settings import Settings

if TYPE_CHECKING:
    import xarray as xr

_log = logging.getLogger(__name__)

MACHINE_ERRORS = (TemporaryError, MemoryError, OSError)
"""The errors that say nothing against the file that was being read or stored."""


@dataclass
class StoredFields:
    """The numbers of fields that were stored or were there already, and the model and time of their runs."""

    stored: int = 0
    unchanged: int = 0
    runs: set[tuple[str, datetime]] = field(default_factory=set)

    def __str__(self) -> str:
        runs = [f"{model} {label(time)}" for model, time in sorted(self.runs)]
        of = runs[0] if len(runs) == 1 else counted(len(runs), "run")
        return f"{counted(self.stored, 'field')} stored, {self.unchanged} unchanged ({of})"


def field_directory(database: Database, settings: Settings) -> Path:
    """Return the folder of the stored fields."""
    if settings.grids.directory:
        return settings.grids.directory
    return database.path.with_name(f"{database.path.stem}-forecasts") if database.path else settings.out / "forecasts"


def delete_old_fields(database: Database, settings: Settings, now: datetime) -> int:
    """Apply `grids.keep_days`, and return the number of fields deleted."""
    return prune_fields(database, field_directory(database, settings), now, timedelta(days=settings.grids.keep_days))


def future_run(run_time: datetime) -> str | None:
    """Return the reason to refuse a run that starts in the future, or None for any other."""
    if run_time.replace(tzinfo=UTC) <= latest_possible():
        return None
    return f"the run of {label(run_time)} is in the future: check the date in the data, and this computer's clock"


def analyze_lead(run: "xr.Dataset", index: int, settings: Settings, **options: Any) -> "xr.Dataset":
    """Return the EDR of one time of a model Dataset. The options are those of `analyze_grid`."""
    return models.analyze_grid(run.isel(time=[index]), settings.grids.science, **options)


def _field_to_store(run: "xr.Dataset", index: int, settings: Settings) -> "xr.Dataset":
    """Return the EDR of one time, with the sample of its indices that `calibrate` reads."""
    lead = run.isel(time=[index]).compute()  # It is decoded once for both.
    edr = analyze_lead(lead, 0, settings)
    return edr.assign(calibration_sample=calibration_sample(lead, edr["flight_level"].values.astype(float)))


def ingest_grid(database: Database, settings: Settings, data: Any, *, source: str) -> StoredFields:
    """Store a field for each time in `data`, which is anything that `read_grid` takes."""
    result, directory = StoredFields(), field_directory(database, settings)
    with ingest.read_grid(data) as run:
        run_times = run["run_time"].values.astype("datetime64[s]").tolist()
        if reason := next(filter(None, map(future_run, run_times)), None):
            raise UserError(reason)
        # Room is made here, so that the folder stays bounded also where `serve` does not run.
        delete_old_fields(database, settings, datetime.now(UTC))
        for index, run_time in enumerate(run_times):
            if store_field(database, directory, _field_to_store(run, index, settings), source=source):
                result.stored += 1
            else:
                result.unchanged += 1
            result.runs.add((run.attrs["model"], run_time.replace(tzinfo=UTC)))
    return result


def whole_grids(unread: Mapping[Path, Exception]) -> list[Path]:
    """Choose the model grids among files that could not be read as soundings, each given with its error.

    A file of surface fields cannot be told by its error. So beside a grid, every GRIB or netCDF file is chosen.
    """
    if not any(isinstance(error, PointNeeded) for error in unread.values()):
        return []
    return [file for file, error in unread.items() if isinstance(error, PointNeeded) or may_hold_fields(file)]


def ingest_grid_files(
    database: Database, settings: Settings, files: Sequence[Path], source: str
) -> Iterator[tuple[Sequence[Path], StoredFields | Exception]]:
    """Store the files as one model grid or, if they cannot be joined, each by itself.

    Yield each group of files with its result or its error. An error of the database is raised.
    """
    if not files:
        return
    try:
        result = ingest_grid(database, settings, list(files), source=source)
    except DatabaseError:
        raise
    except Exception as error:  # One bad file must not block the files after it.
        _log.debug("%s could not be stored", files[0], exc_info=True)
        if len(files) == 1 or isinstance(error, MACHINE_ERRORS):
            yield files, error
            return
        _log.warning("The grids cannot be joined, so each file is stored by itself. %s", error)
        for file in files:
            yield from ingest_grid_files(database, settings, [file], source=source)
    else:
        yield files, result
