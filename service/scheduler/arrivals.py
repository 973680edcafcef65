"""Which files of a folder have stopped changing."""

import os
import stat
from dataclasses import dataclass, field
from datetime import datetime
from fnmatch import fnmatch
from pathlib import Path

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
