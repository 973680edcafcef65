"""Times, in the form that both databases hold alike."""

from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa


class Time(sa.TypeDecorator[datetime]):
    """UTC to the second: `timestamp` on PostgreSQL, and the text `YYYY-MM-DD HH:MM:SS` on SQLite."""

    impl = sa.DateTime
    cache_ok = True

    def load_dialect_impl(self, dialect: sa.Dialect) -> sa.types.TypeEngine[Any]:
        return dialect.type_descriptor(sa.Text() if dialect.name == "sqlite" else sa.DateTime())

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> datetime | str | None:
        if value is None:
            return None
        value = naive_utc(value)
        return value.isoformat(" ") if dialect.name == "sqlite" else value

    def process_result_value(self, value: datetime | str | None, dialect: sa.Dialect) -> datetime | None:
        return datetime.fromisoformat(value) if isinstance(value, str) else value


def naive_utc(time: datetime) -> datetime:
    """A time without a zone is taken to be UTC already, never local."""
    return (time.astimezone(UTC) if time.tzinfo else time).replace(tzinfo=None, microsecond=0)


def aware(time: datetime | None) -> datetime | None:
    return time and time.replace(tzinfo=UTC)
