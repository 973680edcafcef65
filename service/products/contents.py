"""What a cycle's products would show, in brief: enough to tell whether they are up to date."""

import hashlib
from dataclasses import dataclass
from datetime import datetime

from sondecast.db import revisions
from sondecast.db.database import Database
from sondecast.service.formatting import printable
from sondecast.service.products.expected import missing_of
from sondecast.service.settings import Settings

_WITHOUT_MESSAGE = {"failed": "failed", "partial": "incomplete"}


@dataclass(frozen=True)
class ProductInputs:
    stations: int
    observed: bool
    tried: bool
    shortest_lead_h: float
    missing: list[str]
    note: str
    digest: str


def summarise_inputs(database: Database, settings: Settings, cycle: datetime, listed: set[str]) -> ProductInputs:
    soundings, runs = revisions.shown_soundings(database, cycle), revisions.last_runs(database, cycle)
    observed = any(row.model is None for row in soundings)
    # Nobody has looked for observations yet at a time that only a model's lead has reached.
    looked_for = observed or not soundings or any(run.source != "folder" for run in runs)
    missing = missing_of(database, settings, cycle, listed) if looked_for else []
    reasons = [
        f"{run.source}: {run.message or _WITHOUT_MESSAGE.get(run.status, 'no data')}"
        for run in runs
        if not soundings or (missing and run.status != "complete")
    ]
    note = printable("; ".join(reasons))
    return ProductInputs(
        stations=len({row.station_id for row in soundings}),
        observed=observed,
        tried=bool(runs),
        shortest_lead_h=min((row.lead_h or 0 for row in soundings), default=0),
        missing=missing,
        note=note,
        digest=hashlib.sha256(ascii((list(map(tuple, soundings)), missing, note)).encode()).hexdigest(),
    )
