"""Soundings and files that were refused, each on record once however often it is offered."""

from collections import Counter
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from typing import Any

import pandas as pd
import sqlalchemy as sa

from sondecast.db import bulk, identity, inputs, schema
from sondecast.db.database import Database
from sondecast.db.identity import Key
from sondecast.db.values import naive_utc, storable
from sondecast.models.soundings import Soundings

_TABLE = schema.rejects


def record_reject(
    database: Database, *, source: str, reason: str, station_id: str | None = None, valid_time: datetime | None = None
) -> None:
    """Record a file or a reply that gave no sounding."""
    batch = Soundings.build(
        [0],
        {},
        source=storable(source),
        station_id=storable(station_id or ""),
        valid_time=valid_time and naive_utc(valid_time),
    )
    with database.writing() as connection:
        record(connection, batch.header, inputs.pack(batch, batch).assign(levels=None), {0: reason})


def record(
    connection: sa.Connection, header: pd.DataFrame, kept: pd.DataFrame, reasons: Mapping[int, str]
) -> set[bytes]:
    """Record the soundings at these places in a batch, with their input, and return their fingerprints."""
    if not reasons:
        return set()
    places = sorted(reasons)
    header, seen, now = header.iloc[places], Counter[bytes](), datetime.now(UTC)
    rows: list[dict[str, Any]] = []
    for place, key, source, given in zip(
        places, identity.keys(header), header["source"], kept.iloc[places].to_dict("records"), strict=True
    ):
        reason = storable(reasons[place])
        # An ascent that is still unusable when it has grown is the same reject; with no time, only its levels name it.
        what = (given["header"].encode() if key.valid_time else given["digest"]) + reason.encode()
        seen[what] += 1
        rows.append(
            {
                **_key_columns(key),
                "fingerprint": inputs.digest(b"%d %b" % (seen[what], what)),
                "recorded_at": now,
                "source": source or None,
                "reason": reason,
                "header": given["header"],
                "levels": given["levels"],
            }
        )
    rows.sort(key=lambda row: row["fingerprint"])
    connection.execute(bulk.upsert(connection, _TABLE).on_conflict_do_nothing(), rows)
    return {row["fingerprint"] for row in rows}


def clear(connection: sa.Connection, delivered: Mapping[Key, str | None], *, spare: set[bytes]) -> None:
    """Forget the rejects of ascents that the same source has now delivered usable."""
    found = identity.find(connection, _TABLE, sa.select(_TABLE.c.fingerprint, _TABLE.c.source), list(delivered))
    cleared = [mark for key, (mark, source) in found if source == delivered[key] and mark not in spare]
    for chunk in bulk.chunks(cleared):
        connection.execute(_TABLE.delete().where(_TABLE.c.fingerprint.in_(chunk)))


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
