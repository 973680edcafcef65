"""Reading a view of any size, a few rows at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
import sqlalchemy as sa

from sondecast.db import views
from sondecast.db.database import Database
from sondecast.db.queries import typed_frame

_ROWS_AT_ONCE = 5000
_TIMES = ("sounding_time", "valid_time", "cycle")
_WITHIN_A_TIME = (
    *("station_id", "model", "run_time"),
    *("bottom_m", "flight_level", "z_m", "hours_ahead"),
    *("revision", "run_id", "source", "reason"),
)


def time_column(view: str) -> str | None:
    """The time that a view's rows are streamed in order of."""
    return next((name for name in _TIMES if name in views.COLUMNS[view]), None)


@contextmanager
def stream(database: Database, view: str, query: sa.Select[Any]) -> Iterator[Iterator[pd.DataFrame]]:
    """The rows of a query from `queries.filtered`, in order of time, station and height, typed as in `read_view`."""
    kinds, columns = views.COLUMNS[view], query.selected_columns
    # Time leads, so that its index gives the order and only one time's rows are sorted at once. Saying where NULL goes
    # would keep PostgreSQL from using that index, and only a reject can lack a time.
    order = [columns[time].nulls_first() if view == "rejects" else columns[time]] if (time := time_column(view)) else []
    order += [columns[name].nulls_first() for name in _WITHIN_A_TIME if name in kinds]
    # On PostgreSQL, `yield_per` leaves the rows on the server, behind a cursor.
    query = query.order_by(*order).execution_options(yield_per=_ROWS_AT_ONCE)
    with database.reading() as connection, connection.execute(query) as result:
        yield (typed_frame(kinds, rows) for rows in result.partitions(_ROWS_AT_ONCE))
