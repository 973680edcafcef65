"""Record the soundings and files that were refused. Each is recorded once, however often it arrives."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from itertools import count
from typing import Any, NamedTuple

import pandas as pd
import sqlalchemy as sa

from sondecast.db import bulk, identity, inputs, schema
from sondecast.db.database import Database
from sondecast.db.identity import Key, Version
from sondecast.db.schema import naive_utc, sanitise
from sondecast.models.soundings import Soundings

_TABLE = schema.rejects


class Reject(NamedTuple):
    """A reject with its stored input. `received_us` is exact only to the second."""

    fingerprint: bytes
    reason: str
    received_us: int
    header: str
    levels: bytes
    file: str


def record_reject(
    database: Database,
    *,
    source: str,
    reason: str,
    station_id: str | None = None,
    valid_time: datetime | None = None,
    file: str = "",
) -> None:
    """Record a file or a reply that gave no sounding."""
    with database.writing() as connection:
        record_whole(connection, source=source, reason=reason, station_id=station_id, valid_time=valid_time, file=file)


def record_whole(
    connection: sa.Connection,
    *,
    source: str,
    reason: str,
    station_id: str | None = None,
    valid_time: datetime | None = None,
    file: str = "",
) -> bytes:
    """Record a file or a reply that gave no sounding, in the caller's transaction. Return its fingerprint."""
    batch = Soundings.build(
        [0],
        {},
        source=sanitise(source),
        file=sanitise(file),
        station_id=sanitise(station_id or ""),
        valid_time=valid_time and naive_utc(valid_time),
    )
    return record(connection, batch.header, inputs.pack(batch, batch).assign(levels=None), {0: reason}).pop()


def record(
    connection: sa.Connection,
    header: pd.DataFrame,
    packed: pd.DataFrame,
    reasons: Mapping[int, str],
    *,
    already_stored: bool = False,
) -> set[bytes]:
    """Record soundings as rejects, with their input, and return their fingerprints.

    `reasons` is keyed by position in the batch. Set `already_stored` for input that comes from the database, so that it
    is never merged with a reject that has other levels.
    """
    if not reasons:
        return set()
    positions = sorted(reasons)
    header, seen = header.iloc[positions], Counter[bytes]()
    rows: list[dict[str, Any]] = []
    for position, key, source, file, given in zip(
        positions,
        identity.keys(header),
        header["source"],
        header["file"],
        packed.iloc[positions].to_dict("records"),
        strict=True,
    ):
        reason = sanitise(reasons[position])
        # The header identifies a reject, even if more levels arrive. If it has no time, the levels must do so.
        identifying_bytes = (given["header"].encode() if key.valid_time else given["digest"]) + reason.encode()
        received = datetime.fromtimestamp(given["received_us"] // 1_000_000, UTC)
        for number in count(seen[identifying_bytes] + 1):
            fingerprint = inputs.digest(b"%d %b" % (number, identifying_bytes))
            if not (already_stored and _used_by_another(connection, fingerprint, given["levels"], received)):
                break
        seen[identifying_bytes] = number
        rows.append(
            {
                **_key_columns(key),
                "fingerprint": fingerprint,
                "recorded_at": received,
                "source": source or None,
                "reason": reason,
                "file": file or None,
                "header": given["header"],
                "levels": given["levels"],
            }
        )
    rows.sort(key=lambda row: row["fingerprint"])
    insert = bulk.upsert(connection, _TABLE)
    # Keep the largest input, because it has the best chance when it is analysed again.
    keep_fullest = insert.on_conflict_do_update(
        index_elements=["fingerprint"],
        set_={name: insert.excluded[name] for name in ("levels", "recorded_at", "file")},
        where=sa.func.length(insert.excluded.levels) > sa.func.length(_TABLE.c.levels),
    )
    connection.execute(keep_fullest, rows)
    return {row["fingerprint"] for row in rows}


def _used_by_another(connection: sa.Connection, fingerprint: bytes, levels: bytes, received: datetime) -> bool:
    """Return whether a different reject already has this fingerprint.

    Equal levels are the same reject arriving again. But if both arrived in the same second, one file held them twice.
    """
    query = sa.select(_TABLE.c.levels, _TABLE.c.recorded_at).where(_TABLE.c.fingerprint == fingerprint)
    existing = connection.execute(query).first()
    return existing is not None and (existing.levels != levels or existing.recorded_at == naive_utc(received))


def load(connection: sa.Connection, fingerprints: Sequence[bytes]) -> list[Reject]:
    """Return those of these rejects that are still recorded, in the order given."""
    found = {
        row.fingerprint: row
        for chunk in bulk.chunks(fingerprints)
        for row in connection.execute(sa.select(_TABLE).where(_TABLE.c.fingerprint.in_(chunk)))
    }
    rows = [found[fingerprint] for fingerprint in fingerprints if fingerprint in found]
    return [
        Reject(row.fingerprint, row.reason, _microseconds(row.recorded_at), row.header, row.levels, row.file or "")
        for row in rows
    ]


def with_levels(connection: sa.Connection, keys: Sequence[Key], *, except_reason: str) -> dict[Key, list[Reject]]:
    """Return the rejects of these ascents that have their input, oldest first."""
    query = (
        sa.select(_TABLE.c.fingerprint)
        .where(_TABLE.c.levels.is_not(None), _TABLE.c.reason != except_reason)
        .order_by(_TABLE.c.recorded_at, _TABLE.c.fingerprint)
    )
    key_of = {fingerprint: key for key, (fingerprint,) in identity.find(connection, _TABLE, query, keys)}
    found: dict[Key, list[Reject]] = {}
    for reject in load(connection, list(key_of)):
        found.setdefault(key_of[reject.fingerprint], []).append(reject)
    return found


def forget(connection: sa.Connection, fingerprints: Sequence[bytes]) -> None:
    """Delete the rejects that have these fingerprints."""
    for chunk in bulk.chunks(fingerprints):
        connection.execute(_TABLE.delete().where(_TABLE.c.fingerprint.in_(chunk)))


def clear(connection: sa.Connection, delivered: Mapping[Key, str | None], *, keep: set[bytes]) -> None:
    """Delete the rejects of ascents for which the same source has now delivered a usable sounding."""
    found = identity.find(connection, _TABLE, sa.select(_TABLE.c.fingerprint, _TABLE.c.source), list(delivered))
    superseded = {fingerprint for key, (fingerprint, source) in found if source == delivered[key]}
    forget(connection, sorted(superseded - keep))


def clear_earlier(connection: sa.Connection, key: Key, version: Version) -> None:
    """Delete the rejects that this delivery would have cleared if it had been usable when it arrived."""
    connection.execute(
        _TABLE.delete().where(
            *(_TABLE.c[name] == value for name, value in key._asdict().items()),
            _TABLE.c.source == version.source,
            _TABLE.c.recorded_at < datetime.fromtimestamp(version.received_us // 1_000_000, UTC),
        )
    )


def rekey(connection: sa.Connection, identify: Callable[[Soundings], Soundings], moves: Callable[[str], bool]) -> None:
    """Identify the rejects again, for each station id for which `moves` is true."""
    names = connection.scalars(sa.select(_TABLE.c.station_id).distinct())
    station_ids = [name for name in names if name and moves(name)]
    query = sa.select(_TABLE.c.fingerprint, _TABLE.c.header)
    rows = [
        row
        for chunk in bulk.chunks(station_ids)
        for row in connection.execute(query.where(_TABLE.c.station_id.in_(chunk)))
    ]
    if rows:
        keys = identity.keys(identify(inputs.unpack([row.header for row in rows])).header)
        connection.execute(
            _TABLE.update().where(_TABLE.c.fingerprint == sa.bindparam("mark")),
            [{"mark": row.fingerprint, **_key_columns(key)} for row, key in zip(rows, keys, strict=True)],
        )


def _key_columns(key: Key) -> dict[str, Any]:
    return {**key._asdict(), "station_id": key.station_id or None}


def _microseconds(time: datetime) -> int:
    return int(time.replace(tzinfo=UTC).timestamp()) * 1_000_000
