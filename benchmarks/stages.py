"""sondecast's stages one at a time, on one core, and the floor: the driver alone inserting the same rows."""

import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from sondecast.db import Database, schema
from sondecast.ingest.quality import screen
from sondecast.ingest.reading import raw_batches
from sondecast.ingest.stations import Catalogue, identify
from sondecast.models import analyze
from sondecast.service.pipeline.preparation import prepare_batch
from sondecast.service.pipeline.storing import Pipeline
from sondecast.service.settings import Settings

_TABLES = (schema.soundings, schema.inputs, *schema.results.values())


def best(work: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def measure(path: Path, folder: Path, server: str | None, repeats: int) -> dict[str, float]:
    """Seconds by stage."""
    seconds = {}
    seconds["parse"], batches = best(lambda: list(raw_batches(path)), repeats)
    seconds["screen"], screened = best(lambda: [screen(identify(raw)) for raw in batches], repeats)
    seconds["analyze"], _ = best(lambda: [len(analyze(batch).tables) for batch in screened], repeats)
    prepared = [prepare_batch(raw, Catalogue(), Settings()) for raw in batches]
    for kind, url in {"SQLite": None, **({"PostgreSQL": server} if server else {})}.items():
        with _empty(folder, url) as ours, _empty(folder, url) as theirs:
            store = Pipeline(ours, Settings()).store
            seconds[f"store {kind}"], _ = best(lambda store=store: [store(batch) for batch in prepared], 1)
            seconds[f"floor {kind}"] = _floor_s(ours, theirs)
    return seconds


def _floor_s(source: Database, target: Database) -> float:
    """`executemany` on SQLite and COPY on PostgreSQL, of ready tuples, into the same tables, in one transaction."""
    with source.reading() as connection:
        driver = connection.connection.driver_connection
        rows = {table.name: driver.execute(f"SELECT * FROM {table.name}").fetchall() for table in _TABLES}
    start = time.perf_counter()
    with target.writing() as connection:
        cursor = connection.connection.driver_connection.cursor()
        for name, tuples in rows.items():
            if target.path:
                cursor.executemany(f"INSERT INTO {name} VALUES ({','.join('?' * len(tuples[0]))})", tuples)
            else:
                with cursor.copy(f"COPY {name} FROM STDIN") as copy:
                    for row in tuples:
                        copy.write_row(row)
    return time.perf_counter() - start


@contextmanager
def _empty(folder: Path, server: str | None) -> Iterator[Database]:
    name = f"sondecast_bench_{uuid.uuid4().hex}"
    if not server:
        with Database.open(folder / f"{name}.db") as database:
            yield database
        return
    url = sa.make_url(server).set(drivername="postgresql+psycopg")
    with sa.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool).connect() as admin:
        admin.exec_driver_sql(f"CREATE DATABASE {name}")
        try:
            with Database.open(url.set(database=name).render_as_string(hide_password=False)) as database:
                yield database
        finally:
            admin.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")
