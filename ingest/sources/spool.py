"""Keep replies on disk until their soundings are stored, so that an interrupted run need not download them again."""

import hashlib
import logging
import os
import re
import shutil
import time
import uuid
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Spool:
    """The folders under `root` that belong to one `owner`, such as a database. Owners may share a root."""

    root: Path
    owner: str

    def folder(self, label: str) -> Path:
        readable = re.sub(r"[^A-Za-z0-9_]+", "-", label)[:60]
        return self.root / f"{self._prefix}{readable}-{_digest(label)[:8]}"

    def sweep(self, older_than_s: float) -> None:
        with suppress(OSError):
            for folder in list(self.root.glob(f"{self._prefix}*")):
                with suppress(OSError):
                    if time.time() - folder.stat().st_mtime > older_than_s:
                        shutil.rmtree(folder)

    @property
    def _prefix(self) -> str:
        return f"{_digest(self.owner)[:12]}-"


class ReplyCache:
    """One folder of the spool. A file is a line with the HTTP status and the body's checksum, and then the body."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._used: set[Path] = set()
        self._warned = False

    def read(self, request: str) -> tuple[int, bytes] | None:
        """Return the cached status and body, or None if they are missing or damaged."""
        path = self._folder / _digest(request)
        self._used.add(path)
        try:
            with path.open("rb") as file:
                status, checksum = map(int, file.readline(32).split())
                body = file.read()
        except (OSError, ValueError):
            return None
        return (status, body) if zlib.crc32(body) == checksum else None

    def write(self, request: str, status: int, body: bytes) -> None:
        path, temporary = self._folder / _digest(request), self._folder / f"{uuid.uuid4().hex}.part"
        self._used.add(path)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with temporary.open("wb") as file:
                file.writelines([b"%d %d\n" % (status, zlib.crc32(body)), body])
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(path)
        except OSError as error:
            with suppress(OSError):
                temporary.unlink()
            if not self._warned:
                _log.warning(
                    "downloads cannot be kept in %s (%s); check the setting spool", self._folder.parent, error.strerror
                )
            self._warned = True

    def drop_used(self) -> None:
        while self._used:
            with suppress(OSError):
                self._used.pop().unlink()

    def drop_all(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:32]
