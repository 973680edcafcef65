"""sondecast's stages one at a time, on one core, and the floor: the driver alone inserting the same rows."""

from functools import partial
from pathlib import Path

import scratch
from measure import in_turns, seconds

from sondecast.db import Database, schema
from sondecast.ingest import read
from sondecast.ingest.reading import raw_batches
from sondecast.models import Soundings, analyze
from sondecast.models.stations import StationCatalogue
from sondecast.service.pipeline.prepare import prepare_batch
from sondecast.service.pipeline.store import Pipeline
from sondecast.service.settings import Settings

_TABLES = (schema.soundings, schema.inputs, *schema.results.values())
_FRAMES = ("soundings", "layers", "cat_guidance", "boundary_layer", "turbulence_profiles", "outlook")


def computing(path: Path, rounds: int) -> dict[str, float]:
    """Seconds to `parse`; to `read`, which adds quality control; and to `analyze` and build every DataFrame."""
    stages = {
        "parse": lambda: list(raw_batches(path)),
        "read": partial(read, path),
        "analyze": partial(_frames, read(path)),
    }
    return in_turns(stages, rounds)


def _frames(soundings: Soundings) -> list[object]:
    result = analyze(soundings)
    return [getattr(result, name) for name in _FRAMES]


def storing(path: Path, server: str | None) -> tuple[float, float]:
    """Our seconds and the floor's. They take turns, with a transaction for each batch."""
    ours_s = floor_s = 0.0
    stored = 0
    with scratch.database(server) as ours, scratch.database(server) as theirs:
        pipeline = Pipeline(ours, Settings())
        for raw in raw_batches(path):
            ours_s += seconds(partial(pipeline.store, prepare_batch(raw, StationCatalogue(), Settings())))
            rows = _rows_after(ours, stored)
            floor_s += seconds(partial(_insert, theirs, rows))
            stored += len(rows[schema.soundings.name])
    return ours_s, floor_s


def _rows_after(database: Database, sounding_id: int) -> dict[str, list[tuple]]:
    with database.reading() as connection:
        run = connection.connection.driver_connection.execute
        return {t.name: run(f"SELECT * FROM {t.name} WHERE sounding_id > {sounding_id}").fetchall() for t in _TABLES}


def _insert(database: Database, rows: dict[str, list[tuple]]) -> None:
    """Ready tuples into the same tables: by `executemany` on SQLite, and by COPY on PostgreSQL."""
    with database.writing() as connection:
        cursor = connection.connection.driver_connection.cursor()
        for name, tuples in rows.items():
            if not database.path:
                with cursor.copy(f"COPY {name} FROM STDIN") as copy:
                    for row in tuples:
                        copy.write_row(row)
            elif tuples:
                cursor.executemany(f"INSERT INTO {name} VALUES ({','.join('?' * len(tuples[0]))})", tuples)
