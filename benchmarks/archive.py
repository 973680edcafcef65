"""What a backfill costs, in time and bytes, in each kind of store."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import scratch
from measure import python, seconds

from sondecast.db import Database

_BYTES = {
    "SQLite": "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size",
    "PostgreSQL": "SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables",
}


def costs(path: Path, server: str | None) -> Iterator[tuple[str, float, int]]:
    """Each store, with the seconds of one process and the bytes. A database's include its indexes and kept input."""
    backfill = partial(python, "-m", "sondecast.service", "backfill", path)
    for kind, address in scratch.kinds(server).items():
        with scratch.url(address) as url:
            taken_s = seconds(partial(backfill, "--db", url))
            with Database.open(url) as database, database.reading() as connection:
                size = int(connection.exec_driver_sql(_BYTES[kind]).scalar_one())
        yield kind, taken_s, size
    folder = Path("archive").resolve()
    taken_s = seconds(partial(backfill, "--parquet", folder))
    yield "Parquet", taken_s, sum(part.stat().st_size for part in folder.rglob("*.parquet"))
