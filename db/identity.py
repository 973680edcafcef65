"""Decide whether two deliveries are the same ascent, and which of them to keep."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import pandas as pd
import sqlalchemy as sa

from sondecast.db import bulk


class Key(NamedTuple):
    """What identifies a sounding. `run_key` names the model and its run, and is empty for an observation."""

    station_id: str
    valid_time: datetime
    run_key: str


class Version(NamedTuple):
    """One delivery of an ascent, either stored or newly received.

    `digest` is a hash of its input, and `context` is a hash of what the station catalogue added to it.
    """

    source: str | None
    usable_levels: int
    analysis_version: str
    digest: bytes
    context: bytes
    received_us: int

    def same_as(self, other: "Version") -> bool:
        return (self.digest, self.context, self.analysis_version) == (
            other.digest,
            other.context,
            other.analysis_version,
        )

    def replaces(self, earlier: "Version") -> bool:
        """Return whether this delivery replaces an earlier one.

        A correction from the same source needs 90 % as many usable levels. Another source needs more levels.
        """
        if self.digest == earlier.digest:
            return True
        if self.source == earlier.source:
            return 10 * self.usable_levels >= 9 * earlier.usable_levels
        return self.usable_levels > earlier.usable_levels


def keys(header: pd.DataFrame) -> list[Key]:
    """Return the key of each row of an identified header or a table of soundings."""
    names, models = (header[name].fillna("").tolist() for name in ("station_id", "model"))
    valid, runs = (header[name].to_numpy("datetime64[s]").tolist() for name in ("valid_time", "run_time"))
    return [
        Key(name, time, model and f"{model} {run}")
        for name, time, model, run in zip(names, valid, models, runs, strict=True)
    ]


def find(connection: sa.Connection, table: sa.Table, query: Any, wanted: Sequence[Key]) -> Iterator[Any]:
    """Yield the key and the columns of `query` for each row of `table` that has one of the wanted keys."""
    query = query.add_columns(table.c.station_id, table.c.valid_time, table.c.run_key)
    for chunk in bulk.chunks(sorted(set(wanted))):
        exact = set(chunk)
        stations, times = sorted({key.station_id for key in chunk}), sorted({key.valid_time for key in chunk})
        for row in connection.execute(query.where(table.c.station_id.in_(stations), table.c.valid_time.in_(times))):
            if (key := Key._make(row[-3:])) in exact:
                yield key, row[:-3]
