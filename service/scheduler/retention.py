"""Delete old forecast fields and, if the `retention` settings ask for it, old rows and product files."""

import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from sondecast.db import Database, retention
from sondecast.db.schema import naive_utc
from sondecast.service.errors import UserError
from sondecast.service.export.forecasts import prune_runs
from sondecast.service.pipeline.grids import delete_old_fields
from sondecast.service.products.formats import FORMATS
from sondecast.service.settings import Settings

_PRODUCT = re.compile(r"guidance-([0-9]{8}T[0-9]{2})Z(?:-r[0-9]+)?\.(.+)")
# SQLite has no queue of writers. A waiting writer polls, so it needs a gap between our transactions.
_GAP_S = 0.02


@dataclass(frozen=True)
class Pruned:
    """The numbers of deleted items. It is false if nothing was deleted."""

    soundings: int = 0
    rejects: int = 0
    runs: int = 0
    files: int = 0
    fields: int = 0

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def __str__(self) -> str:
        return ", ".join(f"{name}: {count}" for name, count in vars(self).items())


def prune(database: Database, settings: Settings, now: datetime, stop: Callable[[], bool] = lambda: False) -> Pruned:
    """Delete what is too old. `stop` is checked between transactions, and the next call deletes the rest."""
    now, ages, counts = naive_utc(now).replace(tzinfo=UTC), settings.retention, {}
    if ages.days is not None:
        before = now - timedelta(days=ages.days)
        for delete in (retention.soundings, retention.rejects, retention.runs):
            counts[delete.__name__] = _total(delete(database, before), stop)
    counts["fields"] = delete_old_fields(database, settings, now)
    counts["files"] = prune_runs(database, settings, now)
    if ages.product_days is not None:
        counts["files"] += _delete_products(settings.out, now - timedelta(days=ages.product_days))
    return Pruned(**counts)


def _total(transactions: Iterator[int], stop: Callable[[], bool]) -> int:
    total = 0
    while not stop() and (count := next(transactions, None)) is not None:
        total += count
        time.sleep(_GAP_S)
    return total


def _delete_products(out: Path, before: datetime) -> int:
    """Delete old product files. Their age comes from the name, because copying a file changes its time."""
    linked = {path.resolve() for path in out.glob("latest.*")}
    deleted, failure = 0, None
    for path in sorted(out.glob("guidance-*")):
        cycle = _cycle(path.name)
        if cycle and cycle < before and path.is_file() and path.resolve() not in linked:
            try:
                path.unlink(missing_ok=True)
                deleted += 1
            except OSError as error:
                failure = f"{path}: cannot delete the old product: {error.strerror}. Check the folder's permissions."
    if failure:
        raise UserError(failure)
    return deleted


def _cycle(name: str) -> datetime | None:
    match = _PRODUCT.fullmatch(name)
    try:
        return datetime.strptime(match[1], "%Y%m%dT%H").replace(tzinfo=UTC) if match and match[2] in FORMATS else None
    except ValueError:
        return None
