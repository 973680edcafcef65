"""A folder of Parquet as the target of a backfill."""

import json
import sqlite3
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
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

# What a folder of Parquet remembers of its backfills: a small hidden file that only one process has open.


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


# One row per ascent across the parts of a Parquet folder: which rows must go when two parts overlap.


_PLACE = ["station_id", "valid_time", "source"]
_MERIT = ["source", "usable_levels", "analysis_version"]
_Merit = tuple[str, int, str]
_NO_TIME = np.iinfo(np.int64).min


class Removal(NamedTuple):
    """Soundings by id, and rejects by station, time and source."""

    sounding_ids: Sequence[int] = ()
    rejects: Sequence[Sequence[Any]] = ()


class ParquetPart:
    """Whose rows the files of one name hold."""

    def __init__(self, folder: Path, name: str) -> None:
        self.soundings = _read(folder, "soundings", name, ["sounding_id", *_PLACE[:2], *_MERIT])
        self.rejects = _read(folder, "rejects", name, _PLACE)

    def __len__(self) -> int:
        return len(self.soundings) + len(self.rejects)

    @property
    def places(self) -> set[tuple[Any, ...]]:
        return {*_places(self.soundings), *_places(self.rejects)}

    @property
    def extents(self) -> list[Extent]:
        times: dict[tuple[str, bool], list[int]] = {}
        for station_id, time_s, _ in self.places:
            times.setdefault((station_id, time_s == _NO_TIME), []).append(time_s)
        return [Extent(station_id, min(found), max(found)) for (station_id, _), found in times.items()]

    def contest(self, earlier: "ParquetPart") -> tuple[list[int], Removal]:
        """The soundings that this part loses to an earlier one, and what that one loses, by the database's rule."""
        mine, theirs = _merits(self.soundings), _merits(earlier.soundings)
        won = {key for key in mine.keys() & theirs.keys() if _replaces(mine[key], theirs[key])}
        lost = (mine.keys() & theirs.keys()) - won
        return sorted(lost), Removal(sorted(won), sorted(self.places.intersection(_places(earlier.rejects))))


def remove(folder: Path, name: str, removal: Removal) -> None:
    """Take rows out of a part. After an interruption, doing it again finishes the job."""
    places = set(map(tuple, removal.rejects))
    for view in TABLES:
        if not (places if view == "rejects" else removal.sounding_ids):
            continue
        for path in _files(folder, view, name):
            with pq.ParquetFile(path) as file:
                if view == "rejects":
                    gone = np.array([place in places for place in _places(file.read(_PLACE).to_pandas())])
                else:
                    gone = np.isin(file.read(["sounding_id"])[0].to_numpy(), removal.sounding_ids)
                rest = file.read().filter(pa.array(~gone)) if gone.any() and not gone.all() else None
                empty = file.schema_arrow.empty_table()
            if rest is not None:
                _write(folder, path, rest)
            elif gone.all():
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


def _places(frame: pd.DataFrame) -> list[tuple[str, int, str]]:
    stations, sources = (frame[name].fillna("").tolist() for name in ("station_id", "source"))
    times_s = frame["valid_time"].to_numpy("datetime64[s]").astype(np.int64).tolist()
    return list(zip(stations, times_s, sources, strict=True))


def _merits(soundings: pd.DataFrame) -> dict[int, _Merit]:
    merits = zip(*(soundings[name].fillna("").tolist() for name in _MERIT), strict=True)
    return dict(zip(soundings["sounding_id"].tolist(), merits, strict=True))


def _replaces(later: _Merit, earlier: _Merit) -> bool:
    from sondecast.db.identity import Version  # brings SQLAlchemy, which a first load can do without

    # Parquet keeps no input to compare, so the same source under another analysis version is taken for the same input.
    again = later[0] == earlier[0] and later[2] != earlier[2]
    return again or Version(*later, b"later", b"", 0).replaces(Version(*earlier, b"earlier", b"", 0))


if TYPE_CHECKING:
    from sondecast.ingest.sources.client import Client

_BOOKMARK, _BEGUN, _OWED, _LIST = "bookmark", "begun", "owed", "list"
_DAY_S = 86_400


class ParquetSink:
    """Each change to the files is noted in the manifest first, so that the next run can undo or finish it."""

    def __init__(self, folder: Path, settings: Settings) -> None:
        self._folder, self._settings = folder.resolve(), settings
        self._manifest = Manifest(self._folder)
        for name in self._manifest.notes(_BEGUN):
            self._undo(name)
        self._remove_owed()
        parquet.upgrade_parts(self._folder)
        self.catalogue = self._listed()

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
        with self._manifest.changing():
            self._manifest.note(_BEGUN, {name: ""})
            self._manifest.set_extents(name, [])

    def settle(self, name: str, written: StoreResult | None, bookmarks: Mapping[str, str]) -> StoreResult:
        if written is None:
            if name in self._manifest.notes(_BEGUN):
                self._undo(name)
            with self._manifest.changing():
                self._manifest.note(_BOOKMARK, bookmarks)
            return StoreResult()
        part = ParquetPart(self._folder, name)
        if not len(part):
            raise UserError(f"{self._folder}: what the workers wrote is not here. They must all share this folder.")
        extents, owed, lost = part.extents, {}, []
        for existing in self._manifest.overlapping(extents):
            beaten, owed[existing] = part.contest(ParquetPart(self._folder, existing))
            lost += beaten
        replaced = sum(len(removal.sounding_ids) for removal in owed.values())
        owed[name] = Removal(lost)
        with self._manifest.changing():
            self._manifest.note(_OWED, {key: json.dumps(removal) for key, removal in owed.items() if any(removal)})
            self._manifest.set_extents(name, extents)
            self._manifest.forget(_BEGUN, name)
            self._manifest.note(_BOOKMARK, bookmarks)
        self._remove_owed()
        new = len(part.soundings) - replaced - len(lost)
        return replace(written, new=new, replaced=replaced, kept=len(lost), rejected=len(part.rejects))

    def bookmarks(self) -> Mapping[str, str]:
        return self._manifest.notes(_BOOKMARK)

    def record_failure(self, item: Input, reason: str) -> None:
        """The folder's rejects are soundings. A file or station that failed is named by every run until it loads."""

    def igra_client(self, say: Callable[[str], None]) -> "Client":
        from sondecast.ingest.sources.client import Client

        network = self._settings.network
        proxy = network.proxy.get_secret_value() if network.proxy else None
        return Client("igra", self._settings.sources.igra, say, proxy=proxy, contact=network.contact)

    def refresh_list(self, client: "Client", *, patient: bool) -> None:
        from sondecast.ingest.sources.igra import IGRA

        if (
            time.time() - float(self._manifest.notes(_LIST).get("at", 0))
            > self._settings.run.catalogue_max_age_days * _DAY_S
        ):
            text = client.get(str(IGRA.station_list), _checked_list, patient=patient)
            with self._manifest.changing():
                self._manifest.note(_LIST, {"text": text, "at": str(time.time())})
            self.catalogue = self._listed()

    def _listed(self) -> StationCatalogue:
        text = self._manifest.notes(_LIST).get("text")
        return StationCatalogue(read_station_list(text.encode("latin-1"), "list") if text else ())

    def _undo(self, name: str) -> None:
        parquet.remove_parts(self._folder, name)
        with self._manifest.changing():
            self._manifest.forget(_BEGUN, name)

    def _remove_owed(self) -> None:
        for name, removal in self._manifest.notes(_OWED).items():
            remove(self._folder, name, Removal(*json.loads(removal)))
            with self._manifest.changing():
                self._manifest.forget(_OWED, name)


def _checked_list(body: bytes) -> str:
    if read_station_list(body, "reply")[0].origin != "igra":
        raise ReadError("reply: not igra's station list")
    return body.decode("latin-1")


def _write_part(folder: Path, name: str, prepared: Analysed) -> StoreResult:
    """The counts are not known until the part is settled."""
    tables = prepared.tables
    parquet.write_analysis(folder, name, Analysis(tables))
    return StoreResult(
        stations=set(tables["soundings"]["station_id"]), reasons=Counter(tables["rejects"]["reason"].tolist())
    )
