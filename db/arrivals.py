"""Remember what each download delivered, so that the scheduler need not ask for it again, even after a restart."""

import json
from datetime import datetime, timedelta
from typing import NamedTuple

import sqlalchemy as sa

from sondecast.db import schema, state
from sondecast.db.database import Database

_KIND = "arrived"  # This kind is stored, so it must not change.
KEPT_FOR = timedelta(days=30)
_MARKS = schema.marks.c


class Arrival(NamedTuple):
    """What one download delivered. It is recorded after its soundings are stored."""

    checked_at: datetime  # when the provider was last asked
    since: datetime  # the oldest cycle that was taken from it
    stations: list[str]
    soundings: dict[datetime, int]  # the number for each cycle, or for a model's run
    version: str = ""  # the provider's mark of this state of the file, for a conditional request


def read(database: Database, group: str) -> dict[str, Arrival]:
    """Return the arrivals of a group, such as one run of one source, by the label of their download."""
    prefix = f"{group}/"
    chosen = (_MARKS.kind == _KIND, _MARKS.key.startswith(prefix, autoescape=True))
    with database.reading() as connection:
        rows = connection.execute(sa.select(_MARKS.key, _MARKS.value).where(*chosen))
        return {row.key.removeprefix(prefix): _from_json(row.value) for row in rows}


def record(database: Database, group: str, label: str, arrival: Arrival) -> None:
    soundings = {cycle.isoformat(): count for cycle, count in arrival.soundings.items()}
    text = json.dumps(arrival._asdict() | {"soundings": soundings}, default=datetime.isoformat)
    with database.writing() as connection:
        state.put(connection, _KIND, f"{group}/{label}", text)


def forget_old(database: Database) -> None:
    """Delete the records that no schedule needs any more. A forgotten download is only fetched again."""
    with database.writing() as connection:
        state.forget_old(connection, _KIND, KEPT_FOR)


def _from_json(text: str) -> Arrival:
    saved, time = json.loads(text), datetime.fromisoformat
    soundings = {time(cycle): count for cycle, count in saved["soundings"].items()}
    return Arrival(time(saved["checked_at"]), time(saved["since"]), saved["stations"], soundings, saved["version"])
