"""Delete rows, forecast fields and product files: those that the settings call old, or those that a user selects."""

import re
import time
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from pathlib import Path
from typing import get_args

import sqlalchemy as sa

from sondecast.db import Database, grids, retention, schema
from sondecast.db.queries import conditions
from sondecast.db.schema import naive_utc
from sondecast.models.selection import Selection
from sondecast.service.errors import UserError
from sondecast.service.export.forecasts import prune_runs
from sondecast.service.formatting import counted
from sondecast.service.pipeline.grids import delete_old_fields
from sondecast.service.products.formats import FORMATS
from sondecast.service.settings import Settings

_PRODUCT = re.compile(r"guidance-([0-9]{8}T[0-9]{2})Z(?:-r[0-9]+)?\.(.+)")
# SQLite has no queue of writers. A waiting writer polls, so it needs a gap between our transactions.
_GAP_S = 0.02


class Kind(StrEnum):
    """The kinds of stored things that can be deleted."""

    OBSERVED = "observed"
    MODEL = "model"
    REJECTS = "rejects"
    RUNS = "runs"
    FIELDS = "fields"
    PRODUCTS = "products"


_ROW_KINDS: tuple[retention.RowKind, ...] = get_args(retention.RowKind)
_NOUNS = {
    "observed": "observed sounding",
    "model": "model sounding",
    "rejects": "reject",
    "runs": "run record",
    "files": "product file",
    "fields": "field",
}


@dataclass(frozen=True)
class Pruned:
    """The numbers of deleted items. It is false if nothing was deleted."""

    observed: int = 0
    model: int = 0
    rejects: int = 0
    runs: int = 0
    files: int = 0
    fields: int = 0

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def __str__(self) -> str:
        return ", ".join(counted(count, _NOUNS[name]) for name, count in vars(self).items() if count) or "nothing"


def prune(
    database: Database,
    settings: Settings,
    now: datetime,
    stop: Callable[[], bool] = lambda: False,
    *,
    kinds: Collection[str] = tuple(Kind),
    dry_run: bool = False,
) -> Pruned:
    """Delete what is too old. `stop` is checked between transactions, and the next call deletes the rest."""
    now, ages = naive_utc(now).replace(tzinfo=UTC), settings.retention
    counts: dict[str, int] = {}
    with database.reading() as connection:
        newest = retention.newest_data(connection, now)
    old_fields: sa.ColumnElement[bool] = sa.false()
    if Kind.FIELDS in kinds and dry_run:
        old_fields = grids.old_fields(database, now, timedelta(days=settings.grids.keep_days))
        counts["fields"] = sum(grids.fields_by_run(database, old_fields).values())
    elif Kind.FIELDS in kinds:
        counts["fields"] = delete_old_fields(database, settings, now)
    if newest is None:
        return Pruned(**counts)
    for kind in _ROW_KINDS:
        days = (ages.model_days or ages.days) if kind == "model" else ages.days
        if days and kind in kinds:
            old = retention.older_than(kind, newest - timedelta(days=days))
            counts[kind] = _delete_rows(database, kind, old, dry_run, stop)
    if Kind.PRODUCTS in kinds:
        counts["files"] = prune_runs(settings, grids.fields_by_run(database, ~old_fields), newest, dry_run=dry_run)
        if ages.product_days:
            before = newest - timedelta(days=ages.product_days)
            counts["files"] += _delete_products(settings.out, lambda cycle: cycle < before, dry_run)
    return Pruned(**counts)


def delete_selected(
    database: Database, settings: Settings, selection: Selection, kinds: Collection[str], *, dry_run: bool
) -> Pruned:
    """Delete the selected things, whatever their age. Only soundings and rejects can be selected by station."""
    if selection == Selection():
        raise ValueError("An empty selection would delete everything. Select stations or a period.")
    counts: dict[str, int] = {
        kind: _delete_rows(database, kind, retention.selected(kind, selection), dry_run)
        for kind in _ROW_KINDS
        if kind in kinds
    }
    if Kind.FIELDS in kinds:
        chosen = sa.and_(*conditions(selection, schema.forecasts))
        counts["fields"] = (
            sum(grids.fields_by_run(database, chosen).values()) if dry_run else grids.delete_fields(database, chosen)
        )
    if Kind.PRODUCTS in kinds:
        counts["files"] = _delete_products(
            settings.out, lambda cycle: (selection.start or cycle) <= cycle <= (selection.end or cycle), dry_run
        )
    return Pruned(**counts)


def _delete_rows(
    database: Database,
    kind: retention.RowKind,
    chosen: sa.ColumnElement[bool],
    dry_run: bool,
    stop: Callable[[], bool] = lambda: False,
) -> int:
    if dry_run:
        return retention.count(database, kind, chosen)
    return _total(retention.delete(database, kind, chosen), stop)


def _total(transactions: Iterator[int], stop: Callable[[], bool]) -> int:
    total = 0
    while not stop() and (count := next(transactions, None)) is not None:
        total += count
        time.sleep(_GAP_S)
    return total


def _delete_products(out: Path, is_chosen: Callable[[datetime], bool], dry_run: bool) -> int:
    """Delete the product files of some cycles. The name gives the cycle, because copying changes a file's time."""
    linked = {path.resolve() for path in out.glob("latest.*")}
    deleted, failure = 0, None
    for path in sorted(out.glob("guidance-*")):
        cycle = _cycle(path.name)
        if cycle and is_chosen(cycle) and path.is_file() and path.resolve() not in linked:
            try:
                if not dry_run:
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
