"""Load a backfill into a folder of Parquet files, with one row for each ascent.

Each batch becomes a part: one file name, used in the folder of every view and year. If two parts have the same ascent,
the worse copy is removed. A hidden manifest records the progress.
"""

import json
import sqlite3
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from sondecast.db.store import StoreResult
from sondecast.ingest.errors import ReadError
from sondecast.ingest.station_lists import read_station_list
from sondecast.models.analysis import Analysis
from sondecast.models.results import TABLES
from sondecast.models.stations import StationCatalogue
from sondecast.service.backfill.batches import Input
from sondecast.service.backfill.sinks import Preparer, Writer
from sondecast.service.errors import UserError
from sondecast.service.export import parquet
from sondecast.service.export.parquet import pa, pq
from sondecast.service.pipeline.prepare import Analysed, analyse_batch
from sondecast.service.settings import Settings

if TYPE_CHECKING:
    from sondecast.ingest.sources.client import Client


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


_KEY = ["station_id", "valid_time", "source"]
_VERSION = ["source", "usable_levels", "analysis_version"]
_Version = tuple[str, int, str]
_NO_TIME = np.iinfo(np.int64).min
# These kinds are stored in the manifest, so they must not change.
_CHECKPOINT, _BEGUN, _TO_REMOVE, _LIST = "bookmark", "begun", "owed", "list"
_DAY_S = 86_400


class ParquetSink:
    """Loads batches into a folder. Each change is first put in the manifest, so a later run can undo or finish it."""

    def __init__(self, folder: Path, settings: Settings) -> None:
        self._folder, self._settings = folder.resolve(), settings
        self._manifest = Manifest(self._folder)
        for name in self._manifest.notes(_BEGUN):
            self._undo(name)
        self._finish_removals()
        parquet.upgrade_parts(self._folder)
        self.catalogue = self._load_catalogue()

    def close(self) -> None:
        self._manifest.close()

    @property
    def preparer(self) -> Preparer:
        return analyse_batch

    @property
    def remote_writer(self) -> Writer:
        return partial(_write_part, self._folder)

    def write(self, name: str, prepared: Analysed) -> StoreResult:
        return _write_part(self._folder, name, prepared)

    def begin(self, name: str) -> None:
        with self._manifest.transaction():
            self._manifest.note(_BEGUN, {name: ""})
            self._manifest.set_extents(name, [])

    def commit(self, name: str, written: StoreResult | None, checkpoints: Mapping[str, str]) -> StoreResult:
        """Remove the ascents that this part and earlier ones both have, and save the checkpoints."""
        if written is None:
            if name in self._manifest.notes(_BEGUN):
                self._undo(name)
            with self._manifest.transaction():
                self._manifest.note(_CHECKPOINT, checkpoints)
            return StoreResult()
        part = ParquetPart(self._folder, name)
        if not len(part):
            raise UserError(f"{self._folder}: the workers' files are not here. All workers must share this folder.")
        extents, removals, lost = part.extents, {}, []
        for existing in self._manifest.overlapping(extents):
            worse, removals[existing] = part.compare(ParquetPart(self._folder, existing))
            lost += worse
        replaced = sum(len(removal.sounding_ids) for removal in removals.values())
        removals[name] = Removal(lost)
        with self._manifest.transaction():
            self._manifest.note(
                _TO_REMOVE, {key: json.dumps(removal) for key, removal in removals.items() if any(removal)}
            )
            self._manifest.set_extents(name, extents)
            self._manifest.forget(_BEGUN, name)
            self._manifest.note(_CHECKPOINT, checkpoints)
        self._finish_removals()
        new = len(part.soundings) - replaced - len(lost)
        return replace(written, new=new, replaced=replaced, kept=len(lost), rejected=len(part.rejects))

    def checkpoints(self) -> Mapping[str, str]:
        return self._manifest.notes(_CHECKPOINT)

    def record_failure(self, item: Input, reason: str) -> None:
        """Do nothing: the folder's rejects are only soundings. Every run reports a failed input until it loads."""

    def igra_client(self) -> "Client":
        from sondecast.ingest.sources.client import Client

        network = self._settings.network
        proxy = network.proxy.get_secret_value() if network.proxy else None
        return Client("igra", self._settings.sources.igra, proxy=proxy, contact=network.contact)

    def refresh_list(self, client: "Client", *, retry: bool) -> None:
        from sondecast.ingest.sources.igra import IGRA

        age_s = time.time() - float(self._manifest.notes(_LIST).get("at", 0))
        if age_s > self._settings.run.catalogue_max_age_days * _DAY_S:
            text = client.get(str(IGRA.station_list), _checked_list, retry=retry)
            with self._manifest.transaction():
                self._manifest.note(_LIST, {"text": text, "at": str(time.time())})
            self.catalogue = self._load_catalogue()

    def _load_catalogue(self) -> StationCatalogue:
        text = self._manifest.notes(_LIST).get("text")
        return StationCatalogue(read_station_list(text.encode("latin-1"), "list") if text else ())

    def _undo(self, name: str) -> None:
        parquet.remove_parts(self._folder, name)
        with self._manifest.transaction():
            self._manifest.forget(_BEGUN, name)

    def _finish_removals(self) -> None:
        for name, removal in self._manifest.notes(_TO_REMOVE).items():
            remove(self._folder, name, Removal(*json.loads(removal)))
            with self._manifest.transaction():
                self._manifest.forget(_TO_REMOVE, name)


def _checked_list(body: bytes) -> str:
    if read_station_list(body, "reply")[0].origin != "igra":
        raise ReadError("reply: not igra's station list")
    return body.decode("latin-1")


def _write_part(folder: Path, name: str, prepared: Analysed) -> StoreResult:
    """Write a batch's files. Its counts are not known until it is committed."""
    tables = prepared.tables
    parquet.write_analysis(folder, name, Analysis(tables))
    return StoreResult(
        stations=set(tables["soundings"]["station_id"]), reasons=Counter(tables["rejects"]["reason"].tolist())
    )


class Extent(NamedTuple):
    """The first and last valid time, in Unix seconds, of a station's soundings in one part."""

    station_id: str
    first_s: int
    last_s: int


class Manifest:
    """A small SQLite file that only one process can have open.

    It holds notes (texts under a kind and a key) and the extents of the committed parts.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._lock = folder, threading.RLock()
        folder.mkdir(parents=True, exist_ok=True)
        with self._locked():
            self._connection = sqlite3.connect(folder / FILE, timeout=1, check_same_thread=False)
            self._connection.executescript(_SCHEMA)

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Save either all the changes made in the block, or none of them."""
        with self._locked(), self._connection:
            yield

    def notes(self, kind: str) -> dict[str, str]:
        with self._locked():
            return dict(self._connection.execute("SELECT key, value FROM notes WHERE kind = ?", [kind]))

    def note(self, kind: str, values: Mapping[str, str]) -> None:
        self._connection.executemany("REPLACE INTO notes VALUES (?, ?, ?)", [(kind, *pair) for pair in values.items()])

    def forget(self, kind: str, key: str) -> None:
        self._connection.execute("DELETE FROM notes WHERE kind = ? AND key = ?", [kind, key])

    def set_extents(self, part: str, extents: Iterable[Extent]) -> None:
        self._connection.execute("DELETE FROM extents WHERE part = ?", [part])
        self._connection.executemany("INSERT INTO extents VALUES (?, ?, ?, ?)", [(*one, part) for one in extents])

    def overlapping(self, extents: Iterable[Extent]) -> list[str]:
        """Return the names of the parts that overlap any of these extents."""
        query = "SELECT part FROM extents WHERE station_id = ? AND last_s >= ? AND first_s <= ?"
        with self._locked():
            return sorted({part for one in extents for (part,) in self._connection.execute(query, one)})

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Keep other threads out, and turn SQLite's errors into messages for the user."""
        try:
            with self._lock:
                yield
        except sqlite3.DatabaseError as error:
            if getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
                raise UserError(f"{self._folder}: another backfill is writing here. Wait for it to end.") from None
            raise UserError(f"{self._folder / FILE}: {error}. Check the folder's permissions and free space.") from None


class Removal(NamedTuple):
    """The rows to remove from a part: soundings by id, and rejects by station, time and source."""

    sounding_ids: Sequence[int] = ()
    rejects: Sequence[Sequence[Any]] = ()


class ParquetPart:
    """The keys of the soundings and rejects in one part."""

    def __init__(self, folder: Path, name: str) -> None:
        self.soundings = _read(folder, "soundings", name, ["sounding_id", *_KEY[:2], *_VERSION])
        self.rejects = _read(folder, "rejects", name, _KEY)

    def __len__(self) -> int:
        return len(self.soundings) + len(self.rejects)

    @property
    def keys(self) -> set[tuple[Any, ...]]:
        return {*_keys(self.soundings), *_keys(self.rejects)}

    @property
    def extents(self) -> list[Extent]:
        times: dict[tuple[str, bool], list[int]] = {}
        for station_id, time_s, _ in self.keys:
            times.setdefault((station_id, time_s == _NO_TIME), []).append(time_s)
        return [Extent(station_id, min(found), max(found)) for (station_id, _), found in times.items()]

    def compare(self, earlier: "ParquetPart") -> tuple[list[int], Removal]:
        """Return the sounding ids to remove from this part, and the rows to remove from an earlier one.

        The rule for replacing a sounding is the same as in the database.
        """
        mine, theirs = _versions(self.soundings), _versions(earlier.soundings)
        won = {key for key in mine.keys() & theirs.keys() if _replaces(mine[key], theirs[key])}
        lost = (mine.keys() & theirs.keys()) - won
        return sorted(lost), Removal(sorted(won), sorted(self.keys.intersection(_keys(earlier.rejects))))


def remove(folder: Path, name: str, removal: Removal) -> None:
    """Remove rows from a part. If this is interrupted, calling it again finishes the work."""
    keys = set(map(tuple, removal.rejects))
    for view in TABLES:
        if not (keys if view == "rejects" else removal.sounding_ids):
            continue
        for path in _files(folder, view, name):
            with pq.ParquetFile(path) as file:
                if view == "rejects":
                    removed = np.array([key in keys for key in _keys(file.read(_KEY).to_pandas())])
                else:
                    removed = np.isin(file.read(["sounding_id"])[0].to_numpy(), removal.sounding_ids)
                rest = file.read().filter(pa.array(~removed)) if removed.any() and not removed.all() else None
                empty = file.schema_arrow.empty_table()
            if rest is not None:
                _write(folder, path, rest)
            elif removed.all():
                if not any(other != path for other in (folder / view).glob("year=*/*.parquet")):
                    _write(folder, parquet.part_path(folder, view, parquet.EMPTY, parquet.NO_YEAR), empty)
                path.unlink()


def _write(folder: Path, path: Path, table: Any) -> None:
    with (
        parquet.staged(folder, path) as partial,
        pq.ParquetWriter(partial, table.schema, compression="snappy", store_schema=False) as file,
    ):
        file.add_key_value_metadata(table.schema.metadata or {})
        file.write_table(table)


def _files(folder: Path, view: str, name: str) -> list[Path]:
    return [path for year in (folder / view).glob("year=*/") if (path := year / f"{name}.parquet").exists()]


def _read(folder: Path, view: str, name: str, columns: list[str]) -> pd.DataFrame:
    tables = []
    for path in _files(folder, view, name):
        with pq.ParquetFile(path) as file:
            tables.append(file.read(columns, use_threads=False))
    return pa.concat_tables(tables).to_pandas(use_threads=False) if tables else pd.DataFrame(columns=columns)


def _keys(frame: pd.DataFrame) -> list[tuple[str, int, str]]:
    stations, sources = (frame[name].fillna("").tolist() for name in ("station_id", "source"))
    times_s = frame["valid_time"].to_numpy("datetime64[s]").astype(np.int64).tolist()
    return list(zip(stations, times_s, sources, strict=True))


def _versions(soundings: pd.DataFrame) -> dict[int, _Version]:
    versions = zip(*(soundings[name].fillna("").tolist() for name in _VERSION), strict=True)
    return dict(zip(soundings["sounding_id"].tolist(), versions, strict=True))


def _replaces(later: _Version, earlier: _Version) -> bool:
    from sondecast.db.identity import Version  # This loads SQLAlchemy, which a first load does not need.

    # Parquet keeps no input. So the same source with another analysis version is assumed to be the same input.
    again = later[0] == earlier[0] and later[2] != earlier[2]
    return again or Version(*later, b"later", b"", 0).replaces(Version(*earlier, b"earlier", b"", 0))
