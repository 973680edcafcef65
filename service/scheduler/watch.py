"""A folder as a source: its files are stored once they are whole, and are never moved or deleted."""

import hashlib
import json
import logging
import os
import stat
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

from sondecast.db import rejects, revisions
from sondecast.db.database import Database, try_lock
from sondecast.db.errors import DatabaseError
from sondecast.db.runs import finish_run, start_run
from sondecast.db.state import every, forget, put
from sondecast.db.store import StoreResult
from sondecast.ingest.errors import NoSoundings
from sondecast.ingest.options import ReadOptions
from sondecast.ingest.reading import raw_batches
from sondecast.models.errors import SondecastError
from sondecast.models.soundings import Soundings
from sondecast.models.stations import identify
from sondecast.service.formatting import printable
from sondecast.service.pipeline.store import Pipeline
from sondecast.service.products.publish import publish
from sondecast.service.settings import Settings, sites

# Which files of a folder have stopped changing.


_HIDDEN = (".*", "~*", "#*")
_ENDINGS = ("tmp", "temp", "part", "partial", "filepart", "crdownload", "download", "swp", "lock")
_TEMPORARY = (*_HIDDEN, "*~", "thumbs.db", "desktop.ini", *(f"*.{ending}" for ending in _ENDINGS))

Signature = tuple[int, int, int]
"""A file's two times and its size. A writer can set the first time back, but not the second."""


def _signature(path: Path) -> Signature | None:
    """None for what is gone, or is no regular file: reading a pipe could take for ever."""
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
    """A folder's files, and the reason for each path that could not be looked at."""

    files: dict[Path, Signature] = field(default_factory=dict)
    closed: dict[Path, str] = field(default_factory=dict)

    def lacks(self, path: Path) -> bool:
        """Whether a file is known to be gone, and is not merely out of reach."""
        return path not in self.files and not any(map(path.is_relative_to, self.closed))


def list_files(folder: Path, ignored: set[Path]) -> FolderListing:
    """All the way down, without hidden and temporary names. Links to folders are not followed."""
    listing = FolderListing()

    def refused(error: OSError) -> None:
        listing.closed[Path(error.filename)] = error.strerror or str(error)

    def wanted(parent: str, names: list[str]) -> list[Path]:
        plain = (name for name in names if not any(fnmatch(name.lower(), pattern) for pattern in _TEMPORARY))
        return [path for name in plain if (path := Path(parent, name)) not in ignored]

    for parent, folders, names in os.walk(folder, onerror=refused):
        folders[:] = [path.name for path in wanted(parent, folders)]
        for path in wanted(parent, names):
            try:
                if found := _signature(path):
                    listing.files[path] = found
            except OSError as error:
                refused(error)
    return listing


class StableFiles:
    """Times each file from when it was first seen as it now is, since its own times may come from another clock."""

    def __init__(self, settle_s: float) -> None:
        self._settle_s = settle_s
        self._since: dict[tuple[Path, Signature], datetime] = {}

    def settled(self, files: dict[Path, Signature], now: datetime) -> list[Path]:
        """Oldest first, so that a correction is stored after what it corrects."""
        self._since = {state: min(self._since.get(state, now), now) for state in files.items()}
        ready = [path for (path, _), since in self._since.items() if (now - since).total_seconds() >= self._settle_s]
        return sorted(ready, key=lambda path: (files[path][0], path))


_log = logging.getLogger(__name__)

SOURCE = "folder"
_OWED = "folder products"
_FILES_AT_ONCE = 100


class _Done(NamedTuple):
    """A file as it was when read, and the fingerprint of its reject if it could not be."""

    signature: Signature
    reject: str | None


@dataclass
class _ScanResult:
    """What some files gave. `read` has each file that was dealt with, and why it failed, if it did."""

    outcome: StoreResult = field(default_factory=StoreResult)
    stored: Counter[datetime] = field(default_factory=Counter)
    rejected: Counter[datetime] = field(default_factory=Counter)
    read: dict[Path, str | None] = field(default_factory=dict)


class Watcher:
    """Keep one for the life of the service: it knows how long each file has stood."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database, self._settings = database, settings
        self._pipeline = Pipeline(database, settings)
        self._arrivals = StableFiles(settings.watch.settle_s)
        self._folder = settings.watch.folder and settings.watch.folder.resolve()
        # Services that watch different folders must not forget each other's files.
        self._kind = f"folder-{_key(self._folder or Path())}"
        self._closed: set[Path] = set()

    def scan(self, now: datetime | None = None, stopping: Callable[[], bool] = lambda: False) -> StoreResult:
        """Store the files that have settled, and issue their cycles' products. An unreadable file counts as rejected.

        If the database or the products' folder fails, that is raised, and the next scan takes up what is left.
        """
        total = StoreResult()
        if self._folder is None:
            return total
        listing = self._list(self._folder)
        settled = self._arrivals.settled(listing.files, now or datetime.now(UTC))
        with try_lock(self._database, self._kind) as ours:
            if not ours:
                return total
            done = self._recall(listing)
            ready = [path for path in settled if path not in done or done[path].signature != listing.files[path]]
            for start in range(0, len(ready), _FILES_AT_ONCE):
                if stopping():
                    break
                haul, hints = _ScanResult(), ReadOptions(sites=sites(self._settings, self._pipeline.catalogue))
                for path in ready[start : start + _FILES_AT_ONCE]:
                    if not stopping():
                        self._read(path, listing.files[path], hints, haul, stopping)
                self._record(haul, listing, done, now)
                total += haul.outcome
            self._issue(now, stopping)
        return total

    def _list(self, folder: Path) -> FolderListing:
        own = [self._settings.out, self._settings.spool]
        if path := self._database.path:
            own += [Path(f"{path}{ending}") for ending in ("", "-wal", "-shm", "-journal", "-locks")]
        listing = list_files(folder, {path.resolve() for path in own if path})
        for path in listing.closed.keys() - self._closed:
            _log.warning("%s cannot be watched: %s", printable(str(path)), listing.closed[path])
        self._closed = set(listing.closed)
        return listing

    def _recall(self, listing: FolderListing) -> dict[Path, _Done]:
        """What is on record as done. Files that are gone are forgotten."""
        with self._database.reading() as connection:
            values = map(json.loads, every(connection, self._kind).values())
        done = {Path(name): _Done(tuple(found), reject) for name, found, reject in values}
        if gone := list(filter(listing.lacks, done)):
            with self._database.writing() as connection:
                for path in gone:
                    forget(connection, self._kind, _key(path))
        return done

    def _read(
        self, path: Path, settled: Signature, hints: ReadOptions, haul: _ScanResult, stopping: Callable[[], bool]
    ) -> None:
        outcome, name, failure = StoreResult(), printable(str(path)), None
        try:
            for batch in raw_batches(path, options=hints):
                if stopping() or not unchanged(path, settled):
                    return
                outcome += self._store(batch, haul)
        except DatabaseError:
            raise
        except NoSoundings:
            pass
        except Exception as error:  # One file, however strange, must not hold up those after it.
            _log.debug("%s could not be stored", name, exc_info=True)
            said = printable(str(error) if isinstance(error, SondecastError) else f"{type(error).__name__}: {error}")
            failure = said if name in said else f"{name}: {said}"
        if not unchanged(path, settled):
            return
        haul.read[path] = failure
        if failure:
            haul.outcome += StoreResult(rejected=1, reasons=Counter([failure]))
            _log.warning("%s (it is tried again when it changes)", failure)
        else:
            _log.info("%s: %s", name, outcome)

    def _store(self, batch: Soundings, haul: _ScanResult) -> StoreResult:
        outcome = self._pipeline.ingest([batch])
        haul.outcome += outcome
        if len(outcome.cycles) == 1:
            haul.stored.update(dict.fromkeys(outcome.cycles, outcome.stored))
            haul.rejected.update(dict.fromkeys(outcome.cycles, outcome.rejected))
        elif outcome.cycles:
            haul.stored.update(self._held(batch, sorted(outcome.cycles)))
        return outcome

    def _held(self, batch: Soundings, cycles: Sequence[datetime]) -> list[datetime]:
        """The cycle of each of the batch's ascents that the database now holds."""
        named, held = identify(batch, self._pipeline.catalogue), revisions.ascents(self._database, cycles)
        times = named.column("valid_time").astype("datetime64[s]").tolist()
        return [held[key] for key in zip(named.column("station_id"), times, strict=True) if key in held]

    def _record(self, haul: _ScanResult, listing: FolderListing, done: dict[Path, _Done], now: datetime | None) -> None:
        """Files are marked done together with the products that they owe, so that no crash can lose those."""
        for cycle in sorted(haul.outcome.cycles):
            run, rejected = start_run(self._database, cycle, SOURCE, now), haul.rejected[cycle]
            message = f"{rejected} rejected; the rejects view says why" if rejected else ""
            status = "partial" if rejected else "complete"
            finish_run(
                self._database,
                run,
                status=status,
                stored=haul.stored[cycle],
                rejected=rejected,
                message=message,
                now=now,
            )
        with self._database.writing() as connection:
            for cycle in sorted(haul.outcome.cycles):
                put(connection, _OWED, cycle.isoformat(), "")
            for path, failure in haul.read.items():
                if path in done and (earlier := done[path].reject):
                    rejects.forget(connection, [bytes.fromhex(earlier)])
                reject = failure and rejects.record_whole(connection, source=SOURCE, reason=failure).hex()
                put(connection, self._kind, _key(path), json.dumps([str(path), listing.files[path], reject]))

    def _issue(self, now: datetime | None, stopping: Callable[[], bool]) -> None:
        with self._database.reading() as connection:
            owed = sorted(every(connection, _OWED), reverse=True)
        for cycle in owed:
            if stopping():
                return
            for path in publish(self._database, self._settings, datetime.fromisoformat(cycle), now):
                _log.info("wrote %s", path)
            with self._database.writing() as connection:
                forget(connection, _OWED, cycle)


def _key(path: Path) -> str:
    """A path may be longer than a key can be, and need not be UTF-8."""
    return hashlib.sha256(os.fsencode(path)).hexdigest()[:32]
