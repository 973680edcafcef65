"""One row per ascent across the parts of a Parquet folder: which rows must go when two parts overlap."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sondecast.models.results import TABLES
from sondecast.service import parquet
from sondecast.service.backfill.manifest import Extent
from sondecast.service.parquet import pa, pq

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
