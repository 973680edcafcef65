"""What a folder of Parquet remembers of its backfills: a small hidden file that only one process has open."""

import sqlite3
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from sondecast.service.errors import UserError

FILE = ".backfill"

_SCHEMA = """
PRAGMA locking_mode = EXCLUSIVE;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
BEGIN EXCLUSIVE;
CREATE TABLE IF NOT EXISTS notes (kind TEXT, key TEXT, value TEXT, PRIMARY KEY (kind, key));
CREATE TABLE IF NOT EXISTS extents (station_id TEXT, first_s INTEGER, last_s INTEGER, part TEXT);
CREATE INDEX IF NOT EXISTS extents_by_station ON extents (station_id, last_s);
CREATE INDEX IF NOT EXISTS extents_by_part ON extents (part);
COMMIT;
"""


class Extent(NamedTuple):
    """The valid times, in Unix seconds, between which a part may hold a station's soundings."""

    station_id: str
    first_s: int
    last_s: int


class Manifest:
    """Notes, each a text under a kind and a key, and the extents of the parts that are settled."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._lock = folder, threading.RLock()
        folder.mkdir(parents=True, exist_ok=True)
        with self._explained():
            self._connection = sqlite3.connect(folder / FILE, timeout=1, check_same_thread=False)
            self._connection.executescript(_SCHEMA)

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    @contextmanager
    def changing(self) -> Iterator[None]:
        """All the changes made inside, or none."""
        with self._explained(), self._connection:
            yield

    def notes(self, kind: str) -> dict[str, str]:
        with self._explained():
            return dict(self._connection.execute("SELECT key, value FROM notes WHERE kind = ?", [kind]))

    def note(self, kind: str, values: Mapping[str, str]) -> None:
        self._connection.executemany("REPLACE INTO notes VALUES (?, ?, ?)", [(kind, *pair) for pair in values.items()])

    def forget(self, kind: str, key: str) -> None:
        self._connection.execute("DELETE FROM notes WHERE kind = ? AND key = ?", [kind, key])

    def set_extents(self, part: str, extents: Iterable[Extent]) -> None:
        self._connection.execute("DELETE FROM extents WHERE part = ?", [part])
        self._connection.executemany("INSERT INTO extents VALUES (?, ?, ?, ?)", [(*one, part) for one in extents])

    def overlapping(self, extents: Iterable[Extent]) -> list[str]:
        query = "SELECT part FROM extents WHERE station_id = ? AND last_s >= ? AND first_s <= ?"
        with self._explained():
            return sorted({part for one in extents for (part,) in self._connection.execute(query, one)})

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except sqlite3.DatabaseError as error:
            if "locked" in str(error):
                raise UserError(f"{self._folder}: another backfill is writing here. Wait for it to end.") from None
            raise UserError(f"{self._folder / FILE}: {error}. Check the folder's permissions and room.") from None
