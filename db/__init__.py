"""The SQL store. Its views are the public interface; the tables behind them are private."""

from typing import TYPE_CHECKING, Any

from sondecast.db.errors import DatabaseError

if TYPE_CHECKING:
    from sondecast.db.database import Database

__all__ = ["Database", "DatabaseError"]


def __getattr__(name: str) -> Any:
    # Catching DatabaseError must not cost a command the import of SQLAlchemy.
    if name == "Database":
        from sondecast.db.database import Database

        return Database
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
