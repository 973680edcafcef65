"""Which cycles lie on either side of one, for leafing through the store."""

from datetime import datetime

import sqlalchemy as sa

from sondecast.db import schema
from sondecast.db.database import Database
from sondecast.db.text import sanitise
from sondecast.db.times import aware


def neighbours(
    database: Database, cycle: datetime, station_id: str | None = None
) -> tuple[datetime | None, datetime | None]:
    """The nearest earlier and later cycles with a sounding, of this station or of any."""
    table = schema.soundings.c
    query = sa.select(table.cycle).limit(1)
    if station_id is not None:
        query = query.where(table.station_id == sanitise(station_id))
    with database.reading() as connection:
        earlier = connection.scalar(query.where(table.cycle < cycle).order_by(table.cycle.desc()))
        later = connection.scalar(query.where(table.cycle > cycle).order_by(table.cycle))
    return aware(earlier), aware(later)
