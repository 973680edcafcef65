"""Finding what is to be analysed again, in batches that fit in memory."""

from collections.abc import Iterable, Iterator
from typing import Any

import sqlalchemy as sa

from sondecast.db import schema
from sondecast.db.database import Database
from sondecast.db.selection import Selection

BATCH_SOUNDINGS = 400
BATCH_BYTES = 1_000_000
"""Of packed levels: one high-resolution ascent weighs as much as dozens of others."""


def count_outdated(database: Database, selection: Selection, version: str | None) -> int:
    """How many selected soundings have another version than this; with None, how many there are."""
    query = sa.select(sa.func.count()).select_from(schema.soundings).where(*_wanted(selection, version))
    with database.reading() as connection:
        return connection.scalar(query) or 0


def outdated_soundings(database: Database, selection: Selection, version: str | None) -> Iterator[list[int]]:
    """Their ids. Each batch is looked up when it is asked for, so work that another writer has done is left out."""
    sounding_id, kept = schema.soundings.c.sounding_id, schema.inputs.c
    query = (
        sa.select(sounding_id, sa.func.length(kept.levels))
        .where(kept.sounding_id == sounding_id, *_wanted(selection, version))
        .order_by(sounding_id)
        .limit(BATCH_SOUNDINGS)
    )
    last = 0
    while True:
        with database.reading() as connection:
            rows = connection.execute(query.where(sounding_id > last)).all()
        if not rows:
            return
        ids = next(_batches(rows))
        yield ids
        last = ids[-1]


def reject_fingerprints(database: Database, selection: Selection) -> list[list[bytes]]:
    """The fingerprints of the selected rejects that have their input, in order of arrival."""
    table = schema.rejects
    query = (
        sa.select(table.c.fingerprint, sa.func.length(table.c.levels))
        .where(table.c.levels.is_not(None), *selection.conditions(table))
        .order_by(table.c.recorded_at, table.c.station_id, table.c.valid_time, table.c.fingerprint)
    )
    with database.reading() as connection:
        return list(_batches(connection.execute(query)))


def _wanted(selection: Selection, version: str | None) -> Iterator[sa.ColumnElement[bool]]:
    yield from selection.conditions(schema.soundings)
    if version is not None:
        yield schema.soundings.c.analysis_version.is_distinct_from(version)


def _batches(sized: Iterable[Any]) -> Iterator[list[Any]]:
    batch, total = [], 0
    for name, size in sized:
        batch.append(name)
        total += size
        if len(batch) == BATCH_SOUNDINGS or total >= BATCH_BYTES:
            yield batch
            batch, total = [], 0
    if batch:
        yield batch
