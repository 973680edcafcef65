"""The stored shear of every flight level, in batches that fit in memory."""

from collections.abc import Iterator

import pandas as pd
import sqlalchemy as sa

from sondecast.db import schema
from sondecast.db.database import Database
from sondecast.db.selection import Selection
from sondecast.models.cat.edr import NEEDED

BATCH_SOUNDINGS = 400


def shear_history(database: Database, selection: Selection) -> Iterator[pd.DataFrame]:
    """The columns that a calibration needs, for whole soundings."""
    sounding_id, guidance = schema.soundings.c.sounding_id, schema.results["cat_guidance"].c
    page = sa.select(sounding_id).where(*selection.conditions(schema.soundings)).order_by(sounding_id)
    shear = sa.select(*(guidance[name] for name in NEEDED)).where(guidance.shear_kt_per_1000ft.is_not(None))
    last = -1
    while True:
        with database.reading() as connection:
            if not (ids := connection.scalars(page.where(sounding_id > last).limit(BATCH_SOUNDINGS)).all()):
                return
            rows = connection.execute(shear.where(guidance.sounding_id.in_(ids))).all()
        last = ids[-1]
        yield pd.DataFrame(list(map(tuple, rows)), columns=list(NEEDED), dtype=float)
