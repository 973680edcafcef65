"""Watch a folder and store its files when they have stopped changing. Files are never moved or deleted."""

import hashlib
import json
import logging
import os
import stat
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from fnmatch import fnmatch
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from sondecast.db import rejects, revisions
from sondecast.db.database import Database, try_lock
from sondecast.db.errors import DatabaseError
from sondecast.db.runs import finish_run, start_run
from sondecast.db.state import every, forget, put
from sondecast.db.store import StoreResult
from sondecast.ingest import attempts
from sondecast.ingest.errors import NoSoundings, TemporaryError
from sondecast.ingest.options import ReadOptions
from sondecast.ingest.reading import raw_batches
from sondecast.models.errors import SondecastError
from sondecast.models.soundings import Soundings
from sondecast.models.stations import identify
from sondecast.service.export.forecasts import publish_run
from sondecast.service.formatting import printable
from sondecast.service.pipeline.grids import (
    MACHINE_ERRORS,
    StoredFields,
    field_directory,
    ingest_grid_files,
    whole_grids,
)
from sondecast.service.pipeline.store import Pipeline
from sondecast.service.products.publish import publish
from sondecast.service.settings import Settings, sites

_log = logging.getLogger(__name__)

SOURCE = "folder"
_UNPUBLISHED = "folder products"  # the kind of state that lists the cycles still to be published
_UNPUBLISHED_RUNS = "folder maps"  # the same for model runs
_FILES_AT_ONCE = 100
_FIRST_PAUSE, _LONGEST_PAUSE = timedelta(minutes=1), timedelta(hours=1)
_HIDDEN = (".*", "~*", "#*")
_ENDINGS = ("tmp", "temp", "part", "partial", "filepart", "crdownload", "download", "swp", "lock")
_TEMPORARY = (*_HIDDEN, "*~", "thumbs.db", "desktop.ini", *(f"*.{ending}" for ending in _ENDINGS))

Signature = tuple[int, int, int]
"""A file's modification time, change time and size. A writer can set back the first time, but not the second."""


def _signature(path: Path) -> Signature | None:
    """Return the signature of a regular file, or None. A pipe is skipped, because reading it might never end."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return (status.st_mtime_ns, status.st_ctime_ns, status.st_size) if stat.S_ISREG(status.st_mode) else None


def unchanged(path: Path, before: Signature) -> bool:
    try:
        return _signature(path) == before
    except OSError:
        return False


@dataclass
class FolderListing:
    """A folder's files, and the error for each path that could not be read."""

    files: dict[Path, Signature] = field(default_factory=dict)
    unreadable: dict[Path, str] = field(default_factory=dict)

    def is_gone(self, path: Path) -> bool:
        """Return whether a file was removed. A file in an unreadable folder may still exist."""
        return path not in self.files and not any(map(path.is_relative_to, self.unreadable))


def list_files(folder: Path, ignored: set[Path]) -> FolderListing:
    """List the files in a folder and its subfolders. Skip hidden and temporary names, and links to folders."""
    listing = FolderListing()

    def record_error(error: OSError) -> None:
        listing.unreadable[Path(error.filename)] = error.strerror or str(error)

    def wanted(parent: str, names: list[str]) -> list[Path]:
        plain = (name for name in names if not any(fnmatch(name.lower(), pattern) for pattern in _TEMPORARY))
        return [Path(parent, name) for name in plain if Path(parent, name) not in ignored]

    for parent, folders, names in os.walk(folder, onerror=record_error):
        folders[:] = [path.name for path in wanted(parent, folders)]
        for path in wanted(parent, names):
            try:
                if found := _signature(path):
                    listing.files[path] = found
            except OSError as error:
                record_error(error)
    return listing


class StableFiles:
    """Finds files that have stopped changing. It uses our clock, because a file's times may come from another."""

    def __init__(self, settle_s: float) -> None:
        self._settle_s = settle_s
        self._since: dict[tuple[Path, Signature], datetime] = {}

    def stable(self, files: dict[Path, Signature], now: datetime) -> list[Path]:
        """Return the stable files, oldest first, so that a correction is stored after the file that it corrects."""
        self._since = {state: min(self._since.get(state, now), now) for state in files.items()}
        ready = [path for (path, _), since in self._since.items() if (now - since).total_seconds() >= self._settle_s]
        return sorted(ready, key=lambda path: (files[path][0], path))


class _DoneFile(NamedTuple):
    """A file's signature when it was read, and the fingerprint of its reject if reading failed.

    The file is read again after a restart if its `setup` differs from the watcher's. That is the watcher's own for a
    file that was stored in part, empty for one that gave nothing, and None for one that needs no second reading.
    """

    signature: Signature
    reject: str | None
    setup: str | None


class _Postponed(NamedTuple):
    """When to read a file again that the machine failed to read, and how long to wait if it fails once more."""

    signature: Signature
    due: datetime
    pause: timedelta


@dataclass
class _ScanResult:
    """The results of a group of files. `read` maps each finished file to its error, or to None."""

    result: StoreResult = field(default_factory=StoreResult)
    stored: Counter[datetime] = field(default_factory=Counter)
    rejected: Counter[datetime] = field(default_factory=Counter)
    read: dict[Path, str | None] = field(default_factory=dict)
    errors: dict[Path, Exception] = field(default_factory=dict)  # of the files that gave no soundings
    stored_some: set[Path] = field(default_factory=set)
    rejected_some: set[Path] = field(default_factory=set)
    model_runs: set[tuple[str, datetime]] = field(default_factory=set)


class Watcher:
    """Scans the watched folder. Use one instance throughout, because it remembers when each file last changed."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database, self._settings = database, settings
        self._pipeline = Pipeline(database, settings)
        self._stable_files = StableFiles(settings.watch.settle_s)
        self._folder = settings.watch.folder and settings.watch.folder.resolve()
        # Services that watch different folders must not forget each other's files.
        self._kind = f"folder-{_key(self._folder or Path())}"
        self._unreadable: set[Path] = set()
        self._postponed: dict[Path, _Postponed] = {}
        self._finished: set[Path] = set()  # the files that this instance has refused
        extras = [find_spec(name) is not None for name in ("eccodes", "netCDF4", "openpyxl")]
        chosen = [settings.watch, settings.sites, settings.run.stations, settings.analysis_version, extras]
        self._setup = hashlib.sha256(ascii(chosen).encode()).hexdigest()[:16]

    def scan(self, now: datetime | None = None, stopping: Callable[[], bool] = lambda: False) -> StoreResult:
        """Store the stable files and publish their cycles. An unreadable file counts as rejected.

        An error of the database or the products folder is raised, and the next scan does the remaining work.
        """
        total = StoreResult()
        if self._folder is None:
            return total
        listing = self._list(self._folder)
        moment = now or datetime.now(UTC)
        stable = self._stable_files.stable(listing.files, moment)
        with try_lock(self._database, self._kind) as acquired:
            if not acquired:
                return total
            done = self._load_done(listing)
            ready = [path for path in stable if self._is_due(path, listing.files[path], done.get(path), moment)]
            for start in range(0, len(ready), _FILES_AT_ONCE):
                if stopping():
                    break
                scan, options = _ScanResult(), ReadOptions(sites=sites(self._settings, self._pipeline.catalogue))
                for path in ready[start : start + _FILES_AT_ONCE]:
                    if not stopping():
                        self._read(path, listing.files[path], options, scan, stopping)
                self._store_grids(scan, listing, stopping)
                self._postpone(scan, listing, moment)
                self._reject_unread(scan, listing, done)
                self._record(scan, listing, done, now)
                total += scan.result
            self._publish(now, stopping)
            self._publish_runs(stopping)
        return total

    def _is_due(self, path: Path, signature: Signature, done: _DoneFile | None, now: datetime) -> bool:
        postponed = self._postponed.get(path)
        if postponed and postponed.signature == signature and now < postponed.due <= now + _LONGEST_PAUSE:
            return False
        if done is None or done.signature != signature:
            return True
        return path not in self._finished and done.setup not in (None, self._setup)

    def _list(self, folder: Path) -> FolderListing:
        own = [self._settings.out, self._settings.spool, field_directory(self._database, self._settings)]
        if path := self._database.path:
            own += [Path(f"{path}{ending}") for ending in ("", "-wal", "-shm", "-journal", "-locks")]
        listing = list_files(folder, {path.resolve() for path in own if path})
        for path in listing.unreadable.keys() - self._unreadable:
            _log.warning("%s cannot be watched: %s", printable(str(path)), listing.unreadable[path])
        self._unreadable = set(listing.unreadable)
        return listing

    def _load_done(self, listing: FolderListing) -> dict[Path, _DoneFile]:
        """Return the files that were already read, and remove the records of deleted files."""
        with self._database.reading() as connection:
            values = map(json.loads, every(connection, self._kind).values())
        done = {}
        for name, found, reject, *setup in values:  # The first release kept no setup.
            done[Path(name)] = _DoneFile(tuple(found), reject, setup[0] if setup else "" if reject else None)
        if gone := list(filter(listing.is_gone, done)):
            with self._database.writing() as connection:
                for path in gone:
                    forget(connection, self._kind, _key(path))
        return done

    def _read(
        self, path: Path, stable: Signature, options: ReadOptions, scan: _ScanResult, stopping: Callable[[], bool]
    ) -> None:
        result, name = StoreResult(), printable(str(path))
        try:
            options = replace(options, columns=self._settings.watch.columns_for(path))
            with _attempt(path, stable, "soundings"):
                for batch in raw_batches(path, options=options):
                    if stopping() or not unchanged(path, stable):
                        return
                    result += self._store(batch.assign(file=str(path)), scan)
                    if result.stored or result.kept:
                        scan.stored_some.add(path)
                    if result.rejected:
                        scan.rejected_some.add(path)
        except DatabaseError:
            raise
        except NoSoundings:
            pass
        except Exception as error:  # One bad file must not block the files after it.
            _log.debug("%s gave no soundings", name, exc_info=True)
            scan.errors[path] = error
            return
        if unchanged(path, stable):
            scan.read[path] = None
            _log.info("%s: %s", name, result)

    def _store_grids(self, scan: _ScanResult, listing: FolderListing, stopping: Callable[[], bool]) -> None:
        """Store the whole model grids among the files that gave no soundings. Those of one scan are joined."""
        grids = whole_grids(scan.errors)
        with ExitStack() as stack:
            for path in grids:
                del scan.errors[path]
                try:
                    stack.enter_context(_attempt(path, listing.files[path], "grid"))
                except attempts.FatalInput as error:
                    scan.errors[path] = error
            wanted = [] if stopping() else [path for path in grids if path not in scan.errors]
            results = list(ingest_grid_files(self._database, self._settings, wanted, SOURCE))
        for group, result in results:
            if not isinstance(result, StoredFields):
                scan.errors |= dict.fromkeys(group, result)
            elif all(unchanged(path, listing.files[path]) for path in group):
                scan.read |= dict.fromkeys(group)
                scan.model_runs |= result.runs
                _log.info("%s: %s", printable(", ".join(map(str, group))), result)

    def _postpone(self, scan: _ScanResult, listing: FolderListing, now: datetime) -> None:
        """Leave the files that failed through no fault of their own for the next scan, and then for ever later ones."""
        for path, error in list(scan.errors.items()):
            if isinstance(error, MACHINE_ERRORS):
                del scan.errors[path]
                pause = self._postponed[path].pause if path in self._postponed else timedelta(0)
                longer = min(max(2 * pause, _FIRST_PAUSE), _LONGEST_PAUSE)
                self._postponed[path] = _Postponed(listing.files[path], now + pause, longer)
                cause = "there was not enough memory" if isinstance(error, MemoryError) else str(error)
                named = error if isinstance(error, TemporaryError) else TemporaryError.about(str(path), cause)
                _log.warning("%s (it is tried again by itself)", printable(str(named)))

    def _reject_unread(self, scan: _ScanResult, listing: FolderListing, done: dict[Path, _DoneFile]) -> None:
        for path, error in scan.errors.items():
            if unchanged(path, listing.files[path]):
                name = printable(str(path))
                reason = printable(
                    str(error) if isinstance(error, SondecastError) else f"{type(error).__name__}: {error}"
                )
                scan.read[path] = failure = reason if name in reason else f"{name}: {reason}"
                if not (path in done and done[path].reject and done[path].signature == listing.files[path]):
                    scan.result += StoreResult(rejected=1, reasons=Counter([failure]))
                _log.warning("%s (it is tried again when it changes)", failure)

    def _store(self, batch: Soundings, scan: _ScanResult) -> StoreResult:
        result = self._pipeline.ingest([batch])
        scan.result += result
        if len(result.cycles) == 1:
            scan.stored.update(dict.fromkeys(result.cycles, result.stored))
            scan.rejected.update(dict.fromkeys(result.cycles, result.rejected))
        elif result.cycles:
            scan.stored.update(self._stored_cycles(batch, sorted(result.cycles)))
        return result

    def _stored_cycles(self, batch: Soundings, cycles: Sequence[datetime]) -> list[datetime]:
        """Return the cycle of each of the batch's soundings that is now in the database."""
        named, stored = identify(batch, self._pipeline.catalogue), revisions.ascents(self._database, cycles)
        times = named.column("valid_time").astype("datetime64[s]").tolist()
        return [stored[key] for key in zip(named.column("station_id"), times, strict=True) if key in stored]

    def _record(
        self, scan: _ScanResult, listing: FolderListing, done: dict[Path, _DoneFile], now: datetime | None
    ) -> None:
        """Record the runs. Then, in one transaction, mark the files as done and their cycles as unpublished."""
        for cycle in sorted(scan.result.cycles):
            run, rejected = start_run(self._database, cycle, SOURCE, now), scan.rejected[cycle]
            message = f"{rejected} rejected; the rejects view says why" if rejected else ""
            status = "partial" if rejected else "complete"
            finish_run(
                self._database,
                run,
                status=status,
                stored=scan.stored[cycle],
                rejected=rejected,
                message=message,
                now=now,
            )
        with self._database.writing() as connection:
            for cycle in sorted(scan.result.cycles):
                put(connection, _UNPUBLISHED, cycle.isoformat(), "")
            for model, run_time in scan.model_runs:
                put(connection, _UNPUBLISHED_RUNS, f"{run_time.isoformat()} {model}", "")
            for path, failure in scan.read.items():
                earlier = done[path].reject if path in done else None
                if earlier:
                    rejects.forget(connection, [bytes.fromhex(earlier)])
                reject = (
                    failure and rejects.record_whole(connection, source=SOURCE, reason=failure, file=str(path)).hex()
                )
                setup = None
                if failure or path in scan.rejected_some:
                    setup = self._setup if path in scan.stored_some or not failure else ""
                put(connection, self._kind, _key(path), json.dumps([str(path), listing.files[path], reject, setup]))
        for path, failure in scan.read.items():
            self._postponed.pop(path, None)
            if failure:
                self._finished.add(path)

    def _publish(self, now: datetime | None, stopping: Callable[[], bool]) -> None:
        with self._database.reading() as connection:
            unpublished = sorted(every(connection, _UNPUBLISHED), reverse=True)
        for cycle in unpublished:
            if stopping():
                return
            for path in publish(self._database, self._settings, datetime.fromisoformat(cycle), now):
                _log.info("wrote %s", path)
            with self._database.writing() as connection:
                forget(connection, _UNPUBLISHED, cycle)

    def _publish_runs(self, stopping: Callable[[], bool]) -> None:
        with self._database.reading() as connection:
            unpublished = sorted(every(connection, _UNPUBLISHED_RUNS), reverse=True)
        for key in unpublished:
            if stopping():
                return
            run_time, model = key.split(" ", 1)
            if written := publish_run(self._database, self._settings, model, datetime.fromisoformat(run_time)):
                _log.info("wrote %s and %d more", written[0], len(written) - 1)
            with self._database.writing() as connection:
                forget(connection, _UNPUBLISHED_RUNS, key)


def _attempt(path: Path, signature: Signature, step: str) -> AbstractContextManager[None]:
    return attempts.reading(printable(str(path)), f"{step} {signature}".encode())


def _key(path: Path) -> str:
    """Hash a path, because it may be too long for a database key and may not be UTF-8."""
    return hashlib.sha256(os.fsencode(path)).hexdigest()[:32]
