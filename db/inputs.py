"""Keep soundings as they were delivered, and find those that need to be analysed again.

A header is a JSON object of its non-blank values. The levels are a format byte and then a zlib stream. In format 1
the stream holds little-endian 32-bit integers: the number of levels, a bit mask of the columns present, then each of
those columns in steps of 1e-4. The smallest integer stands for a missing value.
"""

import hashlib
import json
import time
import zlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import sqlalchemy as sa

from sondecast.db import bulk, schema
from sondecast.db.database import Database
from sondecast.db.queries import conditions
from sondecast.models.selection import Selection
from sondecast.models.soundings import HEADER, Soundings

FORMAT = b"\x01"
STEPS = 10_000
COLUMNS = (
    "pressure_hpa",
    "height_m",
    "temperature_k",
    "potential_temperature_k",
    "dewpoint_k",
    "relative_humidity_pct",
    "wind_direction_deg",
    "wind_speed_m_s",
    "u_m_s",
    "v_m_s",
    "surface",
    "deformation_1e6_per_s",
)
"""A column's position here is its bit in the stored masks, so add new columns only at the end."""

BATCH_SOUNDINGS = 400
BATCH_BYTES = 1_000_000
"""The limit on a batch's packed levels. One high-resolution ascent is as large as dozens of others."""

_MISSING = np.iinfo(np.int32).min
_FROM_CATALOGUE = ("station_id", "station_name", "latitude", "longitude", "catalogue_elevation_m")


class StoredInput(NamedTuple):
    """The input of a stored sounding."""

    sounding_id: int
    received_us: int
    header: str
    levels: bytes


def digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()[:16]


def pack(raw: Soundings, identified: Soundings) -> pd.DataFrame:
    """Return the row of `sc_inputs` for each sounding, without its id."""
    headers, levels = pack_headers(raw), _pack_levels(raw)
    return pd.DataFrame(
        {
            "received_us": np.full(len(raw), time.time_ns() // 1000),
            # The digest is taken before compression, because builds of zlib differ in their output.
            "digest": [digest(header.encode() + body) for header, body in zip(headers, levels, strict=True)],
            "context": station_digests(identified),
            "header": pd.Series(headers, dtype=object),
            "levels": [FORMAT + zlib.compress(body, 1) for body in levels],
        }
    )


def station_digests(identified: Soundings) -> list[bytes]:
    """Return, for each sounding, a digest of the values that can come from the station catalogue."""
    rows = zip(*(identified.column(name).tolist() for name in _FROM_CATALOGUE), strict=True)
    return [digest(ascii(row).encode()) for row in rows]


def pack_headers(raw: Soundings) -> list[str]:
    headers: list[dict[str, Any]] = [{} for _ in range(len(raw))]
    # The same sounding in another file is the same input.
    for name in sorted(HEADER.keys() - {"file"}):
        values = raw.column(name)
        rows = np.flatnonzero(pd.notna(values) & (values != HEADER[name]))
        given = np.datetime_as_string(values[rows], unit="s") if values.dtype.kind == "M" else values[rows]
        for row, value in zip(rows.tolist(), given.tolist(), strict=True):
            headers[row][name] = value
    return list(map(json.JSONEncoder(separators=(",", ":")).encode, headers))


def _pack_levels(raw: Soundings) -> list[bytes]:
    steps = np.rint(np.stack([raw.levels[name] for name in COLUMNS]) * STEPS)
    missing = np.isnan(steps)
    present = np.column_stack([raw.segments.count_true(~column) > 0 for column in missing])
    starts = np.column_stack([np.diff(raw.offsets), present @ (1 << np.arange(len(COLUMNS)))]).astype("<i4")
    matrix = np.where(missing, _MISSING, steps).astype("<i4")
    return [
        starts[i].tobytes() + matrix[present[i], start:end].tobytes()
        for i, (start, end) in enumerate(pairwise(raw.offsets.tolist()))
    ]


def unpack(headers: Sequence[str], levels: Sequence[bytes] | None = None) -> Soundings:
    """Return the soundings as they were delivered. Without `levels`, return only their headers."""
    parsed = [json.loads(header) for header in headers]
    header = {name: [values.get(name, blank) for values in parsed] for name, blank in HEADER.items()}
    if not levels:
        return Soundings.build(np.zeros(len(parsed)), {}, **header)
    blocks = [_unpack_levels(blob) for blob in levels]
    matrix = np.concatenate(blocks, axis=1)
    columns = dict(zip(COLUMNS, np.where(matrix == _MISSING, np.nan, matrix / STEPS), strict=True))
    return Soundings.build([block.shape[1] for block in blocks], columns, **header)


def _unpack_levels(blob: bytes) -> np.ndarray:
    if blob[:1] != FORMAT:
        raise ValueError(f"the stored levels are in format {blob[0]}, which this release does not know")
    numbers = np.frombuffer(zlib.decompress(blob[1:]), "<i4")
    present = np.flatnonzero(numbers[1] >> np.arange(len(COLUMNS)) & 1)
    block = np.full((len(COLUMNS), numbers[0]), _MISSING)
    block[present] = numbers[2:].reshape(len(present), numbers[0])
    return block


def load(connection: sa.Connection, sounding_ids: Sequence[int]) -> tuple[Soundings, list[int]]:
    """Return stored soundings as they were delivered, in the order given, and the time when each was received."""
    found = {row.sounding_id: row for row in fetch(connection, sounding_ids)}
    rows = [found[sounding_id] for sounding_id in sounding_ids]
    return unpack([row.header for row in rows], [row.levels for row in rows]), [row.received_us for row in rows]


def fetch(connection: sa.Connection, sounding_ids: Sequence[int]) -> list[StoredInput]:
    """Return the packed input of these soundings. Ids that are no longer stored are skipped."""
    stored = schema.inputs.c
    query = sa.select(*(stored[name] for name in StoredInput._fields)).order_by(stored.sounding_id)
    return [
        StoredInput(*row)
        for ids in bulk.chunks(sounding_ids)
        for row in connection.execute(query.where(stored.sounding_id.in_(ids)))
    ]


def headers_at(connection: sa.Connection, station_id: str) -> Sequence[Any]:
    """Return the `sounding_id`, `received_us`, `context` and `header` of each of a station's soundings."""
    stored = schema.inputs.c
    query = sa.select(stored.sounding_id, stored.received_us, stored.context, stored.header).where(
        stored.sounding_id == schema.soundings.c.sounding_id, schema.soundings.c.station_id == station_id
    )
    return connection.execute(query).all()


def count_outdated(database: Database, selection: Selection, version: str | None) -> int:
    """Count the selected soundings that have another analysis version. If `version` is None, count them all."""
    query = sa.select(sa.func.count()).select_from(schema.soundings).where(*_outdated(selection, version))
    with database.reading() as connection:
        return connection.scalar(query) or 0


def outdated_soundings(database: Database, selection: Selection, version: str | None) -> Iterator[list[int]]:
    """Yield the ids of the selected soundings that have another analysis version, in batches.

    Each batch is looked up only when it is needed, so soundings that another writer has just updated are skipped.
    """
    sounding_id, stored = schema.soundings.c.sounding_id, schema.inputs.c
    query = (
        sa.select(sounding_id, sa.func.length(stored.levels))
        .where(stored.sounding_id == sounding_id, *_outdated(selection, version))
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
    """Return the fingerprints of the selected rejects that have their input, in batches, oldest first."""
    table = schema.rejects
    query = (
        sa.select(table.c.fingerprint, sa.func.length(table.c.levels))
        .where(table.c.levels.is_not(None), *conditions(selection, table))
        .order_by(table.c.recorded_at, table.c.station_id, table.c.valid_time, table.c.fingerprint)
    )
    with database.reading() as connection:
        return list(_batches(connection.execute(query)))


def _outdated(selection: Selection, version: str | None) -> Iterator[sa.ColumnElement[bool]]:
    yield from conditions(selection, schema.soundings)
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
