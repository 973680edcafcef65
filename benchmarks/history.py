"""Whether a lookup stays quick as history grows, and the bytes that a sounding takes in each kind of store."""

import argparse
import os
import tempfile
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import sqlalchemy as sa

from sondecast.db import Database, schema
from sondecast.ingest import read
from sondecast.ingest.reading import raw_batches
from sondecast.models import analyze
from sondecast.service.parquet import write_analysis
from sondecast.service.pipeline.storing import Pipeline
from sondecast.service.settings import Settings

STERLING = Path(__file__).parents[2] / "shared/corpus/igra/USM00072403-data-beg2016.txt.zip"
SIZES = (10_000, 100_000)
LOOKUP = sa.text(
    "SELECT * FROM cat_guidance WHERE station_id = :station"
    " AND valid_time >= '2016-03-01 00:00:00' AND valid_time < '2016-04-01 00:00:00'"
)


def lookup_ratio(folder: Path, postgres_url: str | None = None) -> dict[str, tuple[float, float]]:
    """By database, the seconds to fetch a station-month of `cat_guidance` at 10,000 and at 100,000 soundings.

    Only Sterling's year is analysed. The databases are grown by copying its rows of `soundings` and `cat_guidance`, the
    two tables that the lookup reads, in SQL under other station ids; so a station's rows lie together, as after a
    backfill. Each figure is the best of 30 lookups, at ten stations, with a warm cache. On the server of `postgres_url`
    a database is made and dropped.
    """
    with ExitStack() as stack:
        small, large = (_sterling_databases(stack, folder, postgres_url) for _ in SIZES)
        with ThreadPoolExecutor() as pool:
            sizes = [size for size in SIZES for _ in small]
            list(pool.map(_grow, [*small.values(), *large.values()], sizes))
        return {name: _lookups_s(small[name], large[name]) for name in small}


def bytes_per_sounding(folder: Path, postgres_url: str | None = None) -> dict[str, float]:
    """For Sterling's year. A database's figure includes its indexes and the kept input, which Parquet has none of."""
    analysis = analyze(read(STERLING))
    with tempfile.TemporaryDirectory(dir=folder) as parts:
        write_analysis(Path(parts), "sterling", analysis)
        sizes = {"parquet": sum(path.stat().st_size for path in Path(parts).rglob("*.parquet"))}
    queries = {
        "sqlite": "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size",
        "postgresql": "SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables",
    }
    with ExitStack() as stack:
        for name, database in _sterling_databases(stack, folder, postgres_url).items():
            with database.reading() as connection:
                sizes[name] = int(connection.scalar(sa.text(queries[name])))
    return {name: size / len(analysis.soundings) for name, size in sizes.items()}


def _sterling_databases(stack: ExitStack, folder: Path, postgres_url: str | None) -> dict[str, Database]:
    urls = {"sqlite": f"{stack.enter_context(tempfile.TemporaryDirectory(dir=folder))}/history.db"}
    if postgres_url:
        urls["postgresql"] = stack.enter_context(_scratch_server(postgres_url))
    databases = {name: stack.enter_context(Database.open(url)) for name, url in urls.items()}
    for database in databases.values():
        Pipeline(database, Settings()).ingest(raw_batches(STERLING))
    return databases


@contextmanager
def _scratch_server(server: str) -> Iterator[str]:
    url, name = sa.make_url(server), f"sondecast_history_{uuid.uuid4().hex}"
    admin = sa.create_engine(url.set(drivername="postgresql+psycopg"), isolation_level="AUTOCOMMIT")
    with admin.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
        try:
            yield url.set(database=name).render_as_string(hide_password=False)
        finally:
            connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")
    admin.dispose()


def _grow(database: Database, size: int) -> None:
    """Copy the soundings until there are `size`."""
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


def _lookups_s(small: Database, large: Database) -> tuple[float, float]:
    """Taken in turns, so that whatever else the machine is doing weighs on both alike."""
    pairs = [
        (_lookup_s(small, f"copy{1 + turn}"), _lookup_s(large, f"copy{1 + 15 * turn}")) for turn in 3 * [*range(10)]
    ]
    return min(pair[0] for pair in pairs), min(pair[1] for pair in pairs)


def _lookup_s(database: Database, station: str) -> float:
    with database.reading() as connection:
        began = time.perf_counter()
        if not connection.execute(LOOKUP, {"station": station}).all():
            raise RuntimeError(f"the lookup found nothing for {station}")
        return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgres", default=os.environ.get("TEST_POSTGRES_URL"), help="a server's URL")
    server = parser.parse_args().postgres
    with tempfile.TemporaryDirectory() as folder:
        for name, size in bytes_per_sounding(Path(folder), server).items():
            print(f"{name:10} {size:7,.0f} bytes a sounding", flush=True)
        for name, (small, large) in lookup_ratio(Path(folder), server).items():
            print(f"{name:10} {1000 * small:.1f} ms at {SIZES[0]:,} soundings, {1000 * large:.1f} ms at {SIZES[1]:,}")


if __name__ == "__main__":
    main()
