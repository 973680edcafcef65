"""Whether a lookup stays quick as history grows."""

import statistics
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from functools import partial
from pathlib import Path

import scratch
import sqlalchemy as sa
from measure import seconds

from sondecast.db import Database, schema
from sondecast.ingest.reading import raw_batches
from sondecast.service.pipeline.store import Pipeline
from sondecast.service.settings import Settings

SIZES = (10_000, 100_000)
_LOOKUP = sa.text(
    "SELECT * FROM cat_guidance WHERE station_id = :station AND valid_time >= :start AND valid_time < :end"
)


def lookups_s(path: Path, server: str | None) -> list[float]:
    """The seconds to fetch a station-month of `cat_guidance` at each of `SIZES`.

    Only the file is analysed. A database is grown by copying its rows of `soundings` and `cat_guidance`, the two tables
    that the lookup reads, under other station ids; so a station's rows lie together, as after a backfill. Each figure
    is the median of 30 lookups, at ten stations, with a warm cache.
    """
    with scratch.database(server) as small, scratch.database(server) as large:
        for database in (small, large):
            first = min(Pipeline(database, Settings()).ingest(raw_batches(path)).cycles)
        later = first.replace(day=1) + timedelta(days=31)
        month = {"start": f"{first:%Y-%m}-01 00:00:00", "end": f"{later:%Y-%m}-01 00:00:00"}
        with ThreadPoolExecutor() as pool:
            copies = list(pool.map(_grow, (small, large), SIZES))
        turns = [
            [
                seconds(partial(_look_up, database, {"station": f"copy{1 + (count - 2) * turn // 10}", **month}))
                for database, count in zip((small, large), copies, strict=True)
            ]
            for turn in 3 * [*range(10)]
        ]
    return [statistics.median(times) for times in zip(*turns, strict=True)]


def _grow(database: Database, size: int) -> int:
    """Copy the soundings until there are `size`, and return how many whole sets that makes."""
    with database.reading() as connection:
        run = connection.exec_driver_sql
        real = run("SELECT count(*) FROM soundings").scalar_one()
        if database.path:
            run("PRAGMA synchronous = OFF").close()
            run("PRAGMA journal_mode = OFF").close()
        else:
            run("ALTER TABLE sc_cat_guidance SET UNLOGGED")  # quicker to fill, and read in the same way
        for copy in range(1, -(-size // real)):
            last = min(size - copy * real, real)
            changed = {"sounding_id": f"sounding_id + {copy * real}", "station_id": f"'copy{copy}'"}
            for table in (schema.soundings, schema.results["cat_guidance"]):
                values = ", ".join(changed.get(column.name, f'"{column.name}"') for column in table.c)
                columns = ", ".join(f'"{column.name}"' for column in table.c)
                rows = f"SELECT {values} FROM {table.name} WHERE sounding_id BETWEEN 1 AND {last}"
                run(f"INSERT INTO {table.name} ({columns}) {rows}")
        if database.path:
            run("PRAGMA journal_mode = WAL").close()
        else:
            run("ANALYZE sc_soundings, sc_cat_guidance")  # as autovacuum would have by now
        connection.commit()
        if (count := run("SELECT count(*) FROM soundings").scalar()) != size:
            raise RuntimeError(f"expected {size} soundings, and there are {count}")
    return size // real


def _look_up(database: Database, parameters: dict[str, str]) -> None:
    with database.reading() as connection:
        if not connection.execute(_LOOKUP, parameters).all():
            raise RuntimeError(f"the lookup found nothing for {parameters}")
