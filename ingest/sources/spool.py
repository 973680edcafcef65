"""Replies kept on disk until what they hold is stored."""

import hashlib
import os
import re
import shutil
import time
import uuid
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Spool:
    """The folders under `root` that are kept for one `owner`, such as a database. Others may share the root."""

    root: Path
    owner: str

    def folder(self, label: str) -> Path:
        legible = re.sub(r"[^A-Za-z0-9_]+", "-", label)[:60]
        return self.root / f"{self._prefix}{legible}-{_digest(label)[:8]}"

    def sweep(self, older_than_s: float) -> None:
        with suppress(OSError):
            for folder in list(self.root.glob(f"{self._prefix}*")):
                with suppress(OSError):
                    if time.time() - folder.stat().st_mtime > older_than_s:
                        shutil.rmtree(folder)

    @property
    def _prefix(self) -> str:
        return f"{_digest(self.owner)[:12]}-"


class Replies:
    """One folder of the spool. A file is a line with the HTTP status and the body's checksum, and then the body."""

    def __init__(self, folder: Path, warn: Callable[[str], None]) -> None:
        self._folder, self._warn = folder, warn
        self._handed_out: set[Path] = set()
        self._warned = False

    def read(self, request: str) -> tuple[int, bytes] | None:
        """The status and body, unless they are absent or damaged."""
        path = self._folder / _digest(request)
        self._handed_out.add(path)
        try:
            with path.open("rb") as file:
                status, checksum = map(int, file.readline(32).split())
                body = file.read()
        except (OSError, ValueError):
            return None
        return (status, body) if zlib.crc32(body) == checksum else None

    def write(self, request: str, status: int, body: bytes) -> None:
        path, draft = self._folder / _digest(request), self._folder / f"{uuid.uuid4().hex}.part"
        self._handed_out.add(path)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with draft.open("wb") as file:
                file.writelines([b"%d %d\n" % (status, zlib.crc32(body)), body])
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        except OSError as error:
            with suppress(OSError):
                draft.unlink()
            if not self._warned:
                self._warn(f"downloads cannot be kept in {self._folder.parent} ({error.strerror}); see setting spool")
            self._warned = True

    def drop_handed_out(self) -> None:
        while self._handed_out:
            with suppress(OSError):
                self._handed_out.pop().unlink()

    def drop_all(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:32]
