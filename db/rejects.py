"""Soundings and files that were refused, each on record once however often it is offered."""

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
    """A reject with its kept input. When it was received is known only to the second."""

    fingerprint: bytes
    reason: str
    received_us: int
    header: str
    levels: bytes


def record_reject(
    database: Database, *, source: str, reason: str, station_id: str | None = None, valid_time: datetime | None = None
) -> None:
    """Record a file or a reply that gave no sounding."""
    with database.writing() as connection:
        record_whole(connection, source=source, reason=reason, station_id=station_id, valid_time=valid_time)


def record_whole(
    connection: sa.Connection,
    *,
    source: str,
    reason: str,
    station_id: str | None = None,
    valid_time: datetime | None = None,
) -> bytes:
    """The same in the caller's transaction. Returns the fingerprint that `forget` takes."""
    batch = Soundings.build(
        [0],
        {},
        source=sanitise(source),
        station_id=sanitise(station_id or ""),
        valid_time=valid_time and naive_utc(valid_time),
    )
    return record(connection, batch.header, inputs.pack(batch, batch).assign(levels=None), {0: reason}).pop()


def record(
    connection: sa.Connection,
    header: pd.DataFrame,
    kept: pd.DataFrame,
    reasons: Mapping[int, str],
    *,
    beside: bool = False,
) -> set[bytes]:
    """Record the soundings at these places in a batch, with their input, and return their fingerprints.

    `beside` is for input that the database already held: it is never merged with a reject that has other levels.
    """
    if not reasons:
        return set()
    places = sorted(reasons)
    header, seen = header.iloc[places], Counter[bytes]()
    rows: list[dict[str, Any]] = []
    for place, key, source, given in zip(
        places, identity.keys(header), header["source"], kept.iloc[places].to_dict("records"), strict=True
    ):
        reason = sanitise(reasons[place])
        # An ascent that is still unusable when it has grown is the same reject; with no time, only its levels name it.
        what = (given["header"].encode() if key.valid_time else given["digest"]) + reason.encode()
        received = datetime.fromtimestamp(given["received_us"] // 1_000_000, UTC)
        for number in count(seen[what] + 1):
            fingerprint = inputs.digest(b"%d %b" % (number, what))
            if not (beside and _held_by_another(connection, fingerprint, given["levels"], received)):
                break
        seen[what] = number
        rows.append(
            {
                **_key_columns(key),
                "fingerprint": fingerprint,
                "recorded_at": received,
                "source": source or None,
                "reason": reason,
                "header": given["header"],
                "levels": given["levels"],
            }
        )
    rows.sort(key=lambda row: row["fingerprint"])
    insert = bulk.upsert(connection, _TABLE)
    # The fullest input has the best chance when it is tried again.
    keep_fullest = insert.on_conflict_do_update(
        index_elements=["fingerprint"],
        set_={name: insert.excluded[name] for name in ("levels", "recorded_at")},
        where=sa.func.length(insert.excluded.levels) > sa.func.length(_TABLE.c.levels),
    )
    connection.execute(keep_fullest, rows)
    return {row["fingerprint"] for row in rows}


def _held_by_another(connection: sa.Connection, fingerprint: bytes, levels: bytes, received: datetime) -> bool:
    """The same levels are the same reject offered again, unless they came together: then a file held them twice."""
    query = sa.select(_TABLE.c.levels, _TABLE.c.recorded_at).where(_TABLE.c.fingerprint == fingerprint)
    held = connection.execute(query).first()
    return held is not None and (held.levels != levels or held.recorded_at == naive_utc(received))


def load(connection: sa.Connection, fingerprints: Sequence[bytes]) -> list[Reject]:
    """Those of these rejects that are still on record, in the order asked for."""
    found = {
        row.fingerprint: row
        for chunk in bulk.chunks(fingerprints)
        for row in connection.execute(sa.select(_TABLE).where(_TABLE.c.fingerprint.in_(chunk)))
    }
    return [
        Reject(
            mark, row.reason, int(row.recorded_at.replace(tzinfo=UTC).timestamp()) * 1_000_000, row.header, row.levels
        )
        for mark in fingerprints
        if (row := found.get(mark))
    ]


def forget(connection: sa.Connection, fingerprints: Sequence[bytes]) -> None:
    for chunk in bulk.chunks(fingerprints):
        connection.execute(_TABLE.delete().where(_TABLE.c.fingerprint.in_(chunk)))


def clear(connection: sa.Connection, delivered: Mapping[Key, str | None], *, spare: set[bytes]) -> None:
    """Forget the rejects of ascents that the same source has now delivered usable."""
    found = identity.find(connection, _TABLE, sa.select(_TABLE.c.fingerprint, _TABLE.c.source), list(delivered))
    forget(connection, [mark for key, (mark, source) in found if source == delivered[key] and mark not in spare])


def clear_earlier(connection: sa.Connection, key: Key, version: Version) -> None:
    """Forget the rejects that this delivery would have cleared, had it been usable when it arrived."""
    connection.execute(
        _TABLE.delete().where(
            *(_TABLE.c[name] == value for name, value in key._asdict().items()),
            _TABLE.c.source == version.source,
            _TABLE.c.recorded_at < datetime.fromtimestamp(version.received_us // 1_000_000, UTC),
        )
    )


def rekey(connection: sa.Connection, identify: Callable[[Soundings], Soundings], moves: Callable[[str], bool]) -> None:
    """Identify afresh the rejects of each station that `moves`."""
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
