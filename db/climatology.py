"""Read earlier soundings, to compare a cycle with its history and to calibrate EDR.

Every query finds its soundings by index, and reads the levels of a limited number of them.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import Any

import pandas as pd
import sqlalchemy as sa

from sondecast.db import bulk, schema
from sondecast.db.database import Database
from sondecast.db.queries import conditions, typed_frame
from sondecast.models.cat.edr import CALIBRATION_COLUMNS
from sondecast.models.cycles import HALF_CYCLE
from sondecast.models.results import CONFIDENCES, TABLES, ColumnType
from sondecast.models.selection import Selection

_SOUNDINGS, _LEVELS = schema.soundings.c, schema.results["cat_guidance"].c
BATCH_SOUNDINGS = 400


def recent(database: Database, stations: Sequence[str], cycle: datetime, period: timedelta) -> pd.DataFrame:
    """Return the ids, times, model runs and versions of the stations' soundings in the `period` before a cycle."""
    names = ("station_id", "valid_time", "cycle", "kind", "model", "run_time", "analysis_version")
    kinds = {"sounding_id": int, **{name: TABLES["soundings"][name] for name in names}}
    query = sa.select(*(_SOUNDINGS[name] for name in kinds)).where(
        _SOUNDINGS.valid_time >= cycle - period - HALF_CYCLE, _SOUNDINGS.valid_time < cycle - HALF_CYCLE
    )
    return _read(database, query, _SOUNDINGS.station_id, stations, kinds)


def levels_with_edr(database: Database, sounding_ids: Sequence[int], base: int, top: int) -> pd.DataFrame:
    """Return the levels that have an EDR, with their confidence and severity."""
    names = ("flight_level", "edr", "severity")
    columns: dict[str, tuple[ColumnType, sa.ColumnElement[Any]]] = {
        "sounding_id": (int, _LEVELS.sounding_id),
        **{name: (TABLES["cat_guidance"][name], _LEVELS[name]) for name in names},
        "confident": (bool, _LEVELS.confidence == CONFIDENCES.index("high")),
    }
    query = sa.select(*(column for _, column in columns.values()))
    query = query.where(_LEVELS.flight_level.between(base, top), _LEVELS.edr.is_not(None))
    kinds = {name: kind for name, (kind, _) in columns.items()}
    return _read(database, query, _LEVELS.sounding_id, sounding_ids, kinds)


def same_month(
    database: Database, stations: Sequence[str], cycle: datetime, *, limit: int, years: int
) -> dict[str, list[int]]:
    """Return the ids of each station's newest observations before a cycle, in the same month of recent years."""
    found: dict[str, list[int]] = defaultdict(list)
    with database.reading() as connection:
        for year in range(cycle.year, max(cycle.year - years, 1), -1):
            start = cycle.replace(year=year, day=1, hour=0)
            end = min((start + timedelta(days=32)).replace(day=1), cycle - HALF_CYCLE)
            query = sa.select(_SOUNDINGS.station_id, _SOUNDINGS.sounding_id).order_by(_SOUNDINGS.valid_time.desc())
            query = query.where(_SOUNDINGS.valid_time >= start, _SOUNDINGS.valid_time < end, _SOUNDINGS.run_key == "")
            for chunk in bulk.chunks([station for station in stations if len(found[station]) < limit]):
                for station, sounding_id in connection.execute(query.where(_SOUNDINGS.station_id.in_(chunk))):
                    found[station].append(sounding_id)
    return {station: ids[:limit] for station, ids in found.items()}


def peaks(database: Database, sounding_ids: Sequence[int], base: int, top: int) -> pd.DataFrame:
    """Return each sounding's highest EDR, its number of levels with an EDR, their mean resolution, and its version."""
    columns: dict[str, tuple[ColumnType, sa.ColumnElement[Any]]] = {
        "sounding_id": (int, _LEVELS.sounding_id),
        "edr": (float, sa.func.max(_LEVELS.edr)),
        "levels": (int, sa.func.count(_LEVELS.edr)),
        "resolution_m": (float, sa.func.avg(_LEVELS.resolution_m)),
    }
    query = sa.select(*(column for _, column in columns.values())).where(_LEVELS.flight_level.between(base, top))
    kinds = {name: kind for name, (kind, _) in columns.items()}
    found = _read(database, query.group_by(_LEVELS.sounding_id), _LEVELS.sounding_id, sounding_ids, kinds)
    query = sa.select(_SOUNDINGS.sounding_id, _SOUNDINGS.analysis_version)
    kinds = {"sounding_id": int, "analysis_version": str}
    return found.merge(_read(database, query, _SOUNDINGS.sounding_id, sounding_ids, kinds), on="sounding_id")


def shear_history(database: Database, selection: Selection) -> Iterator[pd.DataFrame]:
    """Yield the columns that a calibration needs, and `is_model`, in batches of whole soundings that fit in memory."""
    sounding_id, guidance = schema.soundings.c.sounding_id, schema.results["cat_guidance"].c
    page = sa.select(sounding_id).where(*conditions(selection, schema.soundings)).order_by(sounding_id)
    shear = sa.select(*(guidance[name] for name in CALIBRATION_COLUMNS), schema.soundings.c.kind == "model").where(
        guidance.sounding_id == sounding_id, guidance.shear_kt_per_1000ft.is_not(None)
    )
    last = -1
    while True:
        with database.reading() as connection:
            ids = connection.scalars(page.where(sounding_id > last).limit(BATCH_SOUNDINGS)).all()
            if not ids:
                return
            rows = connection.execute(shear.where(guidance.sounding_id.in_(ids))).all()
        last = ids[-1]
        yield pd.DataFrame(list(map(tuple, rows)), columns=[*CALIBRATION_COLUMNS, "is_model"], dtype=float)


def _read(
    database: Database,
    query: sa.Select[Any],
    key: sa.ColumnElement[Any],
    keys: Sequence[Any],
    kinds: dict[str, ColumnType],
) -> pd.DataFrame:
    """Run a query for the rows whose `key` is one of `keys`, a few hundred keys at a time."""
    with database.reading() as connection:
        rows = [row for chunk in bulk.chunks(keys) for row in connection.execute(query.where(key.in_(chunk))).all()]
    return typed_frame(kinds, rows)
