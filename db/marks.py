"""Small facts that must outlive a process, such as which files are done: a text value under a kind and a key."""

from collections.abc import Mapping
from datetime import UTC, datetime

import sqlalchemy as sa

from sondecast.db import bulk, schema

_TABLE = schema.marks


def get(connection: sa.Connection, kind: str, key: str) -> str | None:
    value: str | None = connection.scalar(sa.select(_TABLE.c.value).where(_TABLE.c.kind == kind, _TABLE.c.key == key))
    return value


def every(connection: sa.Connection, kind: str) -> Mapping[str, str]:
    rows = connection.execute(sa.select(_TABLE.c.key, _TABLE.c.value).where(_TABLE.c.kind == kind))
    return {row.key: row.value for row in rows}


def put(connection: sa.Connection, kind: str, key: str, value: str) -> None:
    news = {"value": value, "marked_at": datetime.now(UTC)}
    insert = bulk.upsert(connection, _TABLE).values(kind=kind, key=key, **news)
    connection.execute(insert.on_conflict_do_update(index_elements=["kind", "key"], set_=news))


def forget(connection: sa.Connection, kind: str, key: str) -> None:
    connection.execute(_TABLE.delete().where(_TABLE.c.kind == kind, _TABLE.c.key == key))
