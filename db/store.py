"""Write analysed soundings in the caller's transaction: one row for each ascent, with all its results and its input."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd
import sqlalchemy as sa

from sondecast.db import bulk, identity, inputs, rejects, schema
from sondecast.db.database import lock_stations
from sondecast.db.identity import Key, Version
from sondecast.db.schema import sanitise
from sondecast.models.segments import Segments

T = TypeVar("T")

DUPLICATE = "the same delivery holds this ascent again, with at least as many usable levels"


@dataclass(frozen=True)
class StoreResult:
    """What happened to a set of soundings. Each one is counted once.

    `stations` and `cycles` (UTC) are those of the soundings that were not rejected.
    """

    new: int = 0
    replaced: int = 0
    unchanged: int = 0
    kept: int = 0
    """Soundings that were not stored, because a better delivery of the same ascent is already there."""
    rejected: int = 0
    stations: set[str] = field(default_factory=set)
    cycles: set[datetime] = field(default_factory=set)
    reasons: Counter[str] = field(default_factory=Counter, compare=False)
    """The number of rejected soundings for each reason."""

    @property
    def stored(self) -> int:
        return self.new + self.replaced + self.unchanged

    def __str__(self) -> str:
        """Return a summary such as `660 stored (600 new, 60 unchanged), 2 rejected`."""
        kinds = {"new": self.new, "replaced": self.replaced, "unchanged": self.unchanged}
        detail = ", ".join(f"{count} {kind}" for kind, count in kinds.items() if count)
        stored = f"{self.stored} stored ({detail})" if detail else "0 stored"
        kept = f", {self.kept} no better than what is stored" if self.kept else ""
        return f"{stored}{kept}, {self.rejected} rejected"

    def __add__(self, other: "StoreResult") -> "StoreResult":
        return StoreResult(
            self.new + other.new,
            self.replaced + other.replaced,
            self.unchanged + other.unchanged,
            self.kept + other.kept,
            self.rejected + other.rejected,
            self.stations | other.stations,
            self.cycles | other.cycles,
            self.reasons + other.reasons,
        )


@dataclass(frozen=True)
class AnalysedBatch:
    """A batch that is ready to store. `header` and `inputs` have a row for every sounding, even a rejected one."""

    header: pd.DataFrame
    inputs: pd.DataFrame
    tables: Mapping[str, pd.DataFrame]

    @cached_property
    def keys(self) -> list[Key]:
        return identity.keys(self.header)

    @cached_property
    def usable(self) -> dict[int, Version]:
        """The soundings that have results, by position in the batch."""
        table = self.tables["soundings"]
        rows = table["sounding_id"].to_numpy() - 1
        columns = (
            [source or None for source in table["source"].fillna("").tolist()],
            *(table[name].tolist() for name in ("usable_levels", "analysis_version")),
            *(self.inputs[name].to_numpy()[rows].tolist() for name in ("digest", "context", "received_us")),
        )
        return dict(zip(rows.tolist(), map(Version, *columns), strict=True))

    @property
    def refused(self) -> dict[int, str]:
        """The reasons for rejecting soundings, by position in the batch."""
        table = self.tables["rejects"]
        return dict(zip((table["sounding_id"] - 1).tolist(), table["reason"].tolist(), strict=True))


def store(
    connection: sa.Connection, batch: AnalysedBatch, *, replace: bool = False, skip: Collection[int] = ()
) -> StoreResult:
    """Store the soundings that are new or better, and record the rejects. With `replace`, store worse ones too.

    The soundings at the positions in `skip` are neither stored nor counted.
    """
    keys, usable, refused = batch.keys, _without(batch.usable, skip), _without(batch.refused, skip)
    lock_stations(connection, (key.station_id for key in keys))
    best: dict[Key, int] = {}
    for row in sorted(usable, key=lambda row: _rank(usable[row]), reverse=True):
        if best.setdefault(keys[row], row) != row:
            refused[row] = DUPLICATE

    stored = stored_versions(connection, list(best))
    counts: Counter[str] = Counter()
    ids, new = {}, []
    for key, row in best.items():
        if key not in stored:
            new.append(row)
        elif usable[row].same_as(stored[key][1]):
            counts["unchanged"] += 1
        elif replace or usable[row].replaces(stored[key][1]):
            ids[row] = stored[key][0]
        else:
            counts["kept"] += 1
    replaced = len(ids)
    _delete(connection, list(ids.values()))
    ids.update(zip(sorted(new), _new_ids(connection, len(new)), strict=True))
    _write(connection, batch, ids)

    recorded = rejects.record(connection, batch.header, batch.inputs, refused)
    rejects.clear(connection, {key: usable[row].source for key, row in best.items()}, keep=recorded)
    cycles = np.unique(batch.tables["soundings"]["cycle"].to_numpy("datetime64[s]")).tolist()
    return StoreResult(
        new=len(new),
        replaced=replaced,
        unchanged=counts["unchanged"],
        kept=counts["kept"],
        rejected=len(refused),
        stations={keys[row].station_id for row in batch.usable},
        cycles={cycle.replace(tzinfo=UTC) for cycle in cycles},
        reasons=Counter(refused.values()),
    )


def release_keys(connection: sa.Connection, sounding_ids: Sequence[int]) -> None:
    """Give soundings temporary keys until `store_reanalysed` stores them again.

    Otherwise one could be merged with a sounding that is itself about to move to another station.
    """
    table = schema.soundings
    for ids in bulk.chunks(sounding_ids):
        connection.execute(
            table.update().where(table.c.sounding_id.in_(ids)).values(run_key=sa.cast(table.c.sounding_id, sa.Text))
        )


def store_reanalysed(
    connection: sa.Connection, batch: AnalysedBatch, sounding_ids: Sequence[int], skip: Collection[int] = ()
) -> None:
    """Store soundings that were analysed again from their stored input. The caller must lock their stations.

    Soundings that now have the same key are merged, as if they had arrived with it. Those that are now unusable become
    rejects, and keep their input. Those at the positions in `skip` are only deleted.
    """
    _delete(connection, sounding_ids)
    keys = batch.keys
    stored = stored_versions(connection, [keys[row] for row in batch.usable])
    current, winners = dict(stored), {}
    for row, version in sorted(_without(batch.usable, skip).items(), key=lambda item: item[1].received_us):
        sounding_id, existing = current.get(keys[row], (sounding_ids[row], None))
        if existing is None or _wins(version, existing):
            current[keys[row]], winners[keys[row]] = (sounding_id, version), row
    _delete(connection, [stored[key][0] for key in winners if key in stored])
    _write(connection, batch, {row: current[key][0] for key, row in winners.items()})
    rejects.record(connection, batch.header, batch.inputs, _without(batch.refused, skip), already_stored=True)


def retry_rejects(connection: sa.Connection, batch: AnalysedBatch, earlier: Sequence[rejects.Reject]) -> StoreResult:
    """Store the rejects that are usable after a new analysis. The caller must lock their stations.

    The result is the same as if they had been usable when they arrived.
    """
    keys, usable, refused = batch.keys, batch.usable, batch.refused
    stored = stored_versions(connection, [keys[row] for row in usable])
    current = {key: version for key, (_, version) in stored.items()}
    winners: dict[Key, int] = {}
    replaced: dict[int, pd.DataFrame] = {}
    for row in sorted(usable, key=lambda row: (usable[row].received_us, row)):
        key, version, duplicate = keys[row], usable[row], earlier[row].reason == DUPLICATE
        existing = current.get(key)
        if existing is None:
            wins = True
        elif existing.source == version.source and (duplicate or _same_second(version, existing)):
            # These are two copies from one delivery, so the worse one is a reject.
            wins = _rank(version) > _rank(existing)
            if not wins:
                refused[row] = DUPLICATE
            elif key in winners:
                refused[winners[key]] = DUPLICATE
            else:
                replaced[row] = pd.DataFrame(inputs.fetch(connection, [stored[key][0]]))
        elif duplicate:
            wins, refused[row] = False, DUPLICATE
        else:
            wins = _wins(version, existing)
        if wins:
            current[key], winners[key] = version, row

    ids = {row: stored[key][0] for key, row in winners.items() if key in stored}
    new = sorted(set(winners.values()) - set(ids))
    _delete(connection, list(ids.values()))
    ids.update(zip(new, _new_ids(connection, len(new)), strict=True))
    _write(connection, batch, ids)

    changed = [row for row, reject in enumerate(earlier) if sanitise(refused.get(row, "")) != reject.reason]
    rejects.forget(connection, [earlier[row].fingerprint for row in changed])
    reasons = {row: refused[row] for row in changed if row in refused}
    header = batch.header.assign(file=[reject.file for reject in earlier])
    rejects.record(connection, header, batch.inputs, reasons, already_stored=True)
    for row, copy in replaced.items():
        rejects.record(connection, batch.header.iloc[[row]], copy, {0: DUPLICATE}, already_stored=True)
    for row in usable.keys() - refused.keys():
        rejects.clear_earlier(connection, keys[row], usable[row])
    kept = len(earlier) - len(ids) - len(refused)
    return StoreResult(new=len(new), replaced=len(ids) - len(new), kept=kept, rejected=len(refused))


def _without(by_position: dict[int, T], skip: Collection[int]) -> dict[int, T]:
    return {row: value for row, value in by_position.items() if row not in skip}


def _rank(version: Version) -> tuple[int, bytes]:
    """Rank the copies of an ascent in one delivery. The digest breaks a tie, so their order does not matter."""
    return version.usable_levels, version.digest


def _wins(version: Version, existing: Version) -> bool:
    """Return whether `version` is the one that is kept when the two are stored in their order of arrival."""
    return version.replaces(existing) if version.received_us >= existing.received_us else not existing.replaces(version)


def _same_second(one: Version, other: Version) -> bool:
    return one.received_us // 1_000_000 == other.received_us // 1_000_000


def stored_versions(connection: sa.Connection, keys: Sequence[Key]) -> dict[Key, tuple[int, Version]]:
    """Return the sounding id and the version that is stored under each of these keys."""
    soundings, packed = schema.soundings, schema.inputs
    columns = [soundings.c[name] if name in soundings.c else packed.c[name] for name in Version._fields]
    query = sa.select(soundings.c.sounding_id, *columns).where(packed.c.sounding_id == soundings.c.sounding_id)
    return {key: (row[0], Version(*row[1:])) for key, row in identity.find(connection, soundings, query, keys)}


def _new_ids(connection: sa.Connection, count: int) -> Sequence[int]:
    if connection.dialect.name == "sqlite":
        last = connection.scalar(sa.text("SELECT seq FROM sqlite_sequence WHERE name = 'sc_soundings'")) or 0
        return range(last + 1, last + 1 + count)
    query = "SELECT nextval(pg_get_serial_sequence('sc_soundings', 'sounding_id')) FROM generate_series(1, :count)"
    return sorted(connection.scalars(sa.text(query), {"count": count}))


def _delete(connection: sa.Connection, sounding_ids: Sequence[int]) -> None:
    for ids in bulk.chunks(sounding_ids):
        for table in (*schema.results.values(), schema.inputs, schema.soundings):
            connection.execute(table.delete().where(table.c.sounding_id.in_(ids)))


def _write(connection: sa.Connection, batch: AnalysedBatch, ids: Mapping[int, int]) -> None:
    """Insert soundings. `ids` maps each one's position in the batch to its sounding id."""
    if not ids:
        return
    id_of = np.zeros(len(batch.header), dtype=np.int64)
    id_of[list(ids)] = list(ids.values())

    def insert(table: sa.Table, frame: pd.DataFrame, index: np.ndarray, **more: np.ndarray) -> None:
        frame, chosen = frame.assign(sounding_id=id_of[index], **more), id_of[index] > 0
        bulk.insert(connection, table, frame if chosen.all() else frame[chosen])

    indices = {name: frame["sounding_id"].to_numpy() - 1 for name, frame in batch.tables.items()}
    run_keys = np.array([key.run_key for key in batch.keys], dtype=object)
    insert(schema.soundings, batch.tables["soundings"], indices["soundings"], run_key=run_keys[indices["soundings"]])
    stored_at = np.full(len(id_of), np.datetime64(schema.naive_utc(datetime.now(UTC)), "s"))
    insert(schema.inputs, batch.inputs, np.arange(len(id_of)), stored_at=stored_at)
    for name, table in schema.results.items():
        frame, index = batch.tables[name], indices[name]
        if name == "low_level_profiles":
            # Its view takes the other rows from `turbulence_profiles`.
            above_zi = frame["above_zi"].to_numpy(bool)
            frame, index = frame[above_zi], index[above_zi]
        insert(table, frame, index, position=Segments(index, len(id_of)).position)
