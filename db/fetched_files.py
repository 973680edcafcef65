"""Remember the files that a source has delivered and what each held, so that none is downloaded twice."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import NamedTuple

from sondecast.db import state
from sondecast.db.database import Database

KEPT_FOR = timedelta(days=7)
"""How long a file is remembered. The WIS2 cache drops its files after three days at most."""


class FetchedFile(NamedTuple):
    """What became of the soundings in one file. A cycle is written in ISO 8601, to the hour."""

    stored: Sequence[Sequence[str]] = ()  # the cycle and station of each usable sounding
    rejected: Sequence[Sequence[str]] = ()  # the same for the others
    left_out: Sequence[str] = ()  # the stations that the run did not ask for
    failures: int = 0  # if not 0, the file has not arrived, and was requested in vain in this many runs


class FetchedFiles:
    """The files of one source, as the database remembers them. Hold the source's lock while you use this."""

    def __init__(self, database: Database, source: str) -> None:
        self._database, self._kind = database, f"file from {source}"
        with database.writing() as connection:
            state.forget_old(connection, self._kind, KEPT_FOR)
            texts = state.every(connection, self._kind)
        self._files = {key: FetchedFile(**json.loads(text)) for key, text in texts.items()}

    def get(self, file_id: str) -> FetchedFile | None:
        return self._files.get(_key(file_id))

    def every(self) -> list[FetchedFile]:
        return list(self._files.values())

    def remember(self, files: Mapping[str, FetchedFile]) -> None:
        """Save these files, given by their ids, in one transaction."""
        by_key = {_key(file_id): file for file_id, file in files.items()}
        with self._database.writing() as connection:
            for key, file in by_key.items():
                state.put(connection, self._kind, key, json.dumps(file._asdict()))
        self._files |= by_key


def _key(file_id: str) -> str:
    """Return a digest of the id, which is made of a provider's text and so may have any length or character."""
    return hashlib.sha256(file_id.encode()).hexdigest()[:32]
