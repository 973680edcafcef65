"""List and read the inputs of a backfill: local files, or stations downloaded from IGRA."""

import hashlib
import os
import time
import zipfile
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from sondecast.ingest.document import documents
from sondecast.ingest.errors import ReadError
from sondecast.ingest.formats import igra as igra_format
from sondecast.ingest.formats.base import LazyBatch
from sondecast.ingest.options import Location
from sondecast.ingest.reading import lazy_batches
from sondecast.ingest.sources.base import Query
from sondecast.ingest.sources.client import Client
from sondecast.ingest.sources.igra import IGRA, active, file_paths
from sondecast.ingest.sources.replies import NoData, SourceError, is_not_found
from sondecast.models.selection import Selection
from sondecast.models.soundings import Soundings
from sondecast.models.stations import StationCatalogue, identify
from sondecast.service.backfill.batches import Checkpoints, Content, Input

_USUAL_COMPRESSION = 4
_EARLIEST = datetime(1900, 1, 1, tzinfo=UTC)
_FRESH = timedelta(hours=12)  # IGRA's files change once a day.
_LATE = timedelta(days=30)  # A sounding may reach IGRA this long after its valid time.
_MOST_OUTAGES_IN_A_ROW = 5
_REPLY = "reply"


class Files:
    """The named files and the files in the named folders, except hidden files and the backfill's own `output`."""

    noun = "file"

    def __init__(
        self, paths: Sequence[Path], output: Path | None, sites: Sequence[Location], columns: str | None = None
    ) -> None:
        self._sites, self._columns = sites, columns
        excluded = {Path(f"{output.resolve()}{ending}") for ending in ("", "-wal", "-shm")} if output else set()
        found = (file for path in paths for file in _walk(path, excluded, set()))
        self._paths = {ascii(os.path.realpath(file)): file for file in found}

    def __len__(self) -> int:
        return len(self._paths)

    def unfinished(self, selection: Selection, checkpoints: Checkpoints, version: str) -> list[Input]:
        """Return the files that are not yet completely loaded."""
        items = []
        for key, path in self._paths.items():
            # A grid gives other soundings for other sites.
            stamp = f"{version} {_stamp(path)} {sorted(map(ascii, self._sites))}"
            if self._columns:
                stamp += f" {self._columns!a}"
            checkpoint = checkpoints.get(key, stamp, str(selection))
            if checkpoint.finished_at is None:
                items.append(Input(str(path), key, stamp, str(selection), selection, checkpoint, _unpacked_bytes(path)))
        return items

    def contents(self, items: Iterable[Input]) -> Generator[Content, None, None]:
        for item in items:
            path = self._paths[item.key]
            name_file = partial(Soundings.assign, file=str(path.absolute()))
            batches = (
                lazy.then(name_file) for lazy in lazy_batches(path, str(path), self._sites, columns=self._columns)
            )
            yield Content(item, batches, "", int(item.weight), time.time())


def _walk(path: Path, excluded: set[Path], visited: set[Path]) -> Iterator[Path]:
    """Yield the files under a path. An unreadable folder is yielded too, so that reading it gives an error."""
    try:
        entries = sorted(path.iterdir())
    except OSError:
        yield path
        return
    visited.add(path.resolve())
    for entry in entries:
        real = Path(os.path.realpath(entry))
        if not entry.name.startswith(".") and real not in excluded and real not in visited:
            yield from _walk(entry, excluded, visited)


def _stamp(path: Path) -> str:
    """Return a text that changes when the file changes."""
    with suppress(OSError):
        if path.is_file():
            status = path.stat()
            return f"{status.st_size} {status.st_mtime_ns}"
    return str(time.time_ns())  # A pipe has new content every time.


def _unpacked_bytes(path: Path) -> int:
    """Estimate a file's unpacked size, for the progress bar."""
    with suppress(OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        ending = path.suffix.lower()
        if ending == ".zip" and path.is_file():
            with zipfile.ZipFile(path) as archive:
                return 1 + sum(member.file_size for member in archive.infolist())
        return 1 + path.stat().st_size * (_USUAL_COMPRESSION if ending in (".gz", ".xz", ".bz2") else 1)
    return 1


def needs_list(selection: Selection, catalogue: StationCatalogue, now: datetime) -> bool:
    """Return whether IGRA's station list is needed to find the selected stations."""
    return not selection.stations or IGRA.needs_lists(Query(now, selection.stations, catalogue, now))


class IgraStations:
    """The selected stations or, if none is named, all that IGRA lists as reporting in the selected period.

    Only this process downloads, so the provider's rate limit holds for a whole cluster.
    """

    noun = "station"

    def __init__(self, selection: Selection, catalogue: StationCatalogue, client: Client, now: datetime) -> None:
        self._client, self._catalogue, self._now = client, catalogue, now
        wanted = Query(selection.start or _EARLIEST, selection.stations or (), catalogue, now)
        self._names = wanted.by_key or {key: key for key in active(wanted, selection.end or now)}
        self._outages = 0

    def __len__(self) -> int:
        return len(self._names)

    def unfinished(self, selection: Selection, checkpoints: Checkpoints, version: str) -> list[Input]:
        """Return the stations to download. One that was loaded earlier needs only its recent soundings."""
        dates, items = replace(selection, stations=None), []
        for station_id, name in self._names.items():
            key, remaining = f"igra {station_id}", dates
            checkpoint = checkpoints.get(key, version, str(dates))
            if checkpoint.finished_at is not None:
                loaded = datetime.fromtimestamp(checkpoint.finished_at, UTC)
                if self._now - loaded < _FRESH or (dates.end and dates.end < loaded - _LATE):
                    continue
                remaining = replace(dates, start=max(dates.start or _EARLIEST, loaded - _LATE))
            items.append(
                Input(
                    name,
                    key,
                    version,
                    str(dates),
                    remaining,
                    checkpoint,
                    self._years(station_id, remaining),
                    station_id,
                )
            )
        return items

    def contents(self, items: Iterable[Input]) -> Generator[Content, None, None]:
        """Yield each station's soundings. The next station is downloaded while the caller works on this one."""
        with ThreadPoolExecutor(1, "download") as pool:
            try:
                next_download: Future[Content] | None = None
                for item in items:
                    previous, next_download = next_download, pool.submit(self._download, item)
                    if previous:
                        yield previous.result()
                if next_download:
                    yield next_download.result()
            finally:
                self._client.interrupt()

    def _years(self, station_id: str, dates: Selection) -> int:
        listed = self._catalogue.get(station_id)
        first = max((dates.start or _EARLIEST).year, (listed and listed.first_year) or 0)
        last = min((dates.end or self._now).year, (listed and listed.last_year) or self._now.year)
        return max(last - first + 1, 1)

    def _download(self, item: Input) -> Content:
        wanted = Query(item.selection.start or _EARLIEST, [item.label], self._catalogue, self._now)
        paths, key = file_paths(wanted, item.label.upper()), wanted.key(item.label)
        asked_at = datetime.now(UTC).timestamp()
        try:
            path, body, size = self._first_found(paths)
        except SourceError as error:
            return Content(item, _failing(error), "", 0, asked_at)
        return Content(item, self._soundings(body, key, path), hashlib.sha256(body).hexdigest()[:24], size, asked_at)

    def _first_found(self, paths: list[str]) -> tuple[str, bytes, int]:
        if not paths:
            raise SourceError("no IGRA id is known for it. Look it up with `sondecast stations`.")
        if self._outages >= _MOST_OUTAGES_IN_A_ROW:
            raise SourceError(f"not requested, because the last {self._outages} downloads failed")
        for path in paths:
            try:
                found = self._client.get(path, _checked_download, is_absent=is_not_found)
            except NoData:
                continue
            except SourceError:
                # If the provider is down, waiting for thousands of stations to time out would take days.
                self._outages = 0 if self._provider_is_up() else self._outages + 1
                raise
            self._outages = 0
            return path, *found
        raise SourceError("IGRA has no file for it. Check the id with `sondecast stations`.")

    def _provider_is_up(self) -> bool:
        """Test the provider just before giving up on it, so that a few bad stations do not stop the others."""
        if self._outages + 1 < _MOST_OUTAGES_IN_A_ROW:
            return False
        try:
            return self._client.get(str(IGRA.station_list), bool, retry=False)
        except SourceError:
            return False

    def _soundings(self, body: bytes, key: str, path: str) -> Iterator[LazyBatch]:
        check = partial(_check_station, key, self._catalogue)
        name_file = partial(Soundings.assign, file=path)
        return (lazy.then(check).then(name_file) for lazy in lazy_batches(body, _REPLY, check_first=False))


def _check_station(station_id: str, catalogue: StationCatalogue, raw: Soundings) -> Soundings:
    found = identify(raw, catalogue).column("station_id")
    if (others := np.setdiff1d(found[raw.accepted], [station_id])).size:
        raise ReadError(f"the reply is for station {others[0]}, whose soundings were not stored")
    return raw.assign(source=IGRA.name)


def _checked_download(body: bytes) -> tuple[bytes, int]:
    """Return the body and its unpacked size. It is unpacked here so that a damaged download is retried."""
    size = 0
    for document in documents(body, _REPLY):
        size += sum(map(len, document.chunks()))
        if not igra_format.recognises(document):
            raise ReadError(f"{_REPLY}: not an IGRA file")
    return body, size


def _failing(error: SourceError) -> Iterator[LazyBatch]:
    yield from ()
    raise ReadError(str(error))
