"""Store soundings in SQL and read them back. The views are public; the tables behind them are private."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sondecast.db.errors import DatabaseError

if TYPE_CHECKING:
    from sondecast.db.database import Database
    from sondecast.db.reader import Reader, connect

__all__ = ["Database", "DatabaseError", "Reader", "connect"]

_MODULES = {"Database": "database", "Reader": "reader", "connect": "reader"}


def __getattr__(name: str) -> Any:
    # These are imported on first use, so that a command can catch DatabaseError without loading SQLAlchemy.
    if name in _MODULES:
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
