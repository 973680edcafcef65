"""Files and folders as work to do."""

import os
import time
import zipfile
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from sondecast.ingest.options import Location
from sondecast.ingest.reading import lazy_batches
from sondecast.service.backfill.bookmarks import Checkpoints
from sondecast.service.backfill.items import Content, Input
from sondecast.service.backfill.selection import Selection

_USUAL_PACKING = 4


class Files:
    """The files named, and all in the folders named but the hidden ones and the backfill's own `output`."""

    noun = "file"

    def __init__(self, paths: Sequence[Path], output: Path | None, sites: Sequence[Location]) -> None:
        self._sites = sites
        own = {Path(f"{output.resolve()}{ending}") for ending in ("", "-wal", "-shm")} if output else set()
        found = (file for path in paths for file in _walk(path, own, set()))
        self._paths = {ascii(os.path.realpath(file)): file for file in found}

    def __len__(self) -> int:
        return len(self._paths)

    def unfinished(self, selection: Selection, bookmarks: Checkpoints, version: str) -> list[Input]:
        items = []
        for key, path in self._paths.items():
            # A grid gives other soundings for other sites.
            stamp = f"{version} {_stamp(path)} {sorted(map(ascii, self._sites))}"
            bookmark = bookmarks.get(key, stamp, str(selection))
            if bookmark.finished_at is None:
                items.append(Input(str(path), key, stamp, str(selection), selection, bookmark, _unpacked_bytes(path)))
        return items

    def contents(self, items: Iterable[Input]) -> Generator[Content, None, None]:
        for item in items:
            path = self._paths[item.key]
            yield Content(item, lazy_batches(path, str(path), self._sites), "", int(item.weight), time.time())


def _walk(path: Path, own: set[Path], visited: set[Path]) -> Iterator[Path]:
    """What is no folder, or cannot be listed, is yielded as it is, to fail by name when it is read."""
    try:
        entries = sorted(path.iterdir())
    except OSError:
        yield path
        return
    visited.add(path.resolve())
    for entry in entries:
        real = Path(os.path.realpath(entry))
        if not entry.name.startswith(".") and real not in own and real not in visited:
            yield from _walk(entry, own, visited)


def _stamp(path: Path) -> str:
    with suppress(OSError):
        if path.is_file():
            status = path.stat()
            return f"{status.st_size} {status.st_mtime_ns}"
    return str(time.time_ns())  # a pipe is never the same twice


def _unpacked_bytes(path: Path) -> int:
    """An estimate, for the progress bar."""
    with suppress(OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        ending = path.suffix.lower()
        if ending == ".zip" and path.is_file():
            with zipfile.ZipFile(path) as archive:
                return 1 + sum(member.file_size for member in archive.infolist())
        return 1 + path.stat().st_size * (_USUAL_PACKING if ending in (".gz", ".xz", ".bz2") else 1)
    return 1
