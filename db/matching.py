"""Reading `latest_guidance` in two steps, so that only the soundings near an observation are read in full."""

from collections.abc import Sequence
from datetime import datetime

import pandas as pd
import sqlalchemy as sa

from sondecast.db.database import Database
from sondecast.db.queries import read_view
from sondecast.db.times import Time

_IDS_AT_ONCE = 500


def latest_soundings(database: Database, start: datetime, end: datetime) -> pd.DataFrame:
    """The rows of `soundings` that `latest_guidance` draws on between two valid times, both included."""
    soundings = sa.table("soundings", sa.column("sounding_id"), sa.column("valid_time", Time))
    guidance = sa.table("latest_guidance", sa.column("sounding_id"))
    query = sa.select(soundings.c.sounding_id).where(
        soundings.c.valid_time.between(start, end),
        sa.exists().where(guidance.c.sounding_id == soundings.c.sounding_id),
    )
    with database.reading() as connection:
        latest = connection.scalars(query).all()
    rows = read_view(database, "soundings", start=start, end=end)
    return rows[rows["sounding_id"].isin(latest)].reset_index(drop=True)


def guidance_numbers(database: Database, sounding_ids: Sequence[int], columns: Sequence[str]) -> pd.DataFrame:
    """Columns of `latest_guidance` as floats, NaN for NULL, indexed by sounding and flight level."""
    key = ["sounding_id", "flight_level"]
    names = [*key, *columns]
    view = sa.table("latest_guidance", *map(sa.column, names))
    pieces = []
    with database.reading() as connection:
        for at in range(0, len(sounding_ids) or 1, _IDS_AT_ONCE):
            rows = connection.execute(
                sa.select(view).where(view.c.sounding_id.in_(sounding_ids[at : at + _IDS_AT_ONCE]))
            )
            pieces.append(pd.DataFrame([tuple(row) for row in rows], columns=names, dtype=float))
    return pd.concat(pieces).astype(dict.fromkeys(key, int)).set_index(key)
