"""Invented ascents to store, and ways to look at what a database then holds."""

from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from sondecast.db import Database, views
from sondecast.db.queries import read_view
from sondecast.db.url import DatabaseUrl
from sondecast.models.soundings import Soundings
from sondecast.service.pipeline.store import Pipeline
from sondecast.service.settings import Settings

NOON = datetime(2016, 1, 1, 12, tzinfo=UTC)
STERLING = {"latitude": 38.98, "longitude": -77.49}


def ascent(station="72403", time="2016-01-01T12", *, levels=40, source="igra", wind=1.0, **header):
    """A standard atmosphere up to 11 km, whose wind jumps by 25 m/s between 8000 and 8500 m."""
    height = np.linspace(100, 11000, levels)
    temperature = 288.15 - 0.0065 * height
    columns = {
        "height_m": height,
        "pressure_hpa": 1013.25 * (temperature / 288.15) ** 5.25588,
        "temperature_k": temperature,
        "dewpoint_k": temperature - 8,
        "wind_direction_deg": np.full(levels, 270.0),
        "wind_speed_m_s": wind * np.interp(height, [100, 8000, 8500, 11000], [5, 15, 40, 42]),
        "surface": np.where(height == 100, 1, np.nan),
    }
    return Soundings.build([levels], columns, station_id=station, valid_time=time, source=source, **header)


def together(*ascents):
    return [Soundings.concat(ascents)]


@cache
def _migrated_file():
    with TemporaryDirectory() as folder:
        path = Path(folder, "new.db")
        Database.open(path).close()
        return path.read_bytes()


@contextmanager
def opened(url, **settings):
    """A database and its pipeline. A new SQLite file starts as a copy, which saves running every migration again."""
    path = DatabaseUrl.parse(url).path
    if path and path.parent.is_dir() and not path.exists():
        content = _migrated_file()
        with TemporaryDirectory(dir=path.parent) as folder, suppress(FileExistsError):
            copy = Path(folder, "copy.db")
            copy.write_bytes(content)
            path.hardlink_to(copy)  # The file appears whole or not at all, for writers that start together.
    with Database.open(url) as database:
        yield database, Pipeline(database, Settings(**settings))


def query(database, sql):
    with database.reading() as connection:
        return [tuple(row) for row in connection.exec_driver_sql(sql)]


def execute(database, *statements):
    with database.writing() as connection:
        for statement in statements:
            connection.exec_driver_sql(statement)


def snapshot(database, **filters):
    names = [name for name in views.COLUMNS if not filters or name not in ("stations", "runs", "skill")]
    return {name: read_view(database, name, **filters) for name in names}


def assert_same(one, other, *, ids=True):
    assert one.keys() == other.keys()
    for name in one:
        pair = (held[name].drop(columns=[] if ids else "sounding_id", errors="ignore") for held in (one, other))
        pd.testing.assert_frame_equal(*pair, check_exact=True, obj=name)
