"""`sondecast status`: how the service has been doing, and whether its products are stale."""

import json
import textwrap
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from sondecast.service.cli.options import Db
from sondecast.service.formatting import printable
from sondecast.service.settings import load

if TYPE_CHECKING:
    from sondecast.service.monitoring.status import CycleStatus, StatusReport

_REASONS_SHOWN = 10
_STATIONS_SHOWN = 10
_WIDTH = 110


class StatusFormat(StrEnum):
    TABLE = "table"
    JSON = "json"


def status(
    format: Annotated[
        StatusFormat, typer.Option(case_sensitive=False, help="How to print the result.")
    ] = StatusFormat.TABLE,
    db: Db = None,
) -> None:
    """Show the last cycles, their coverage, rejects and the next run. Exit 1 when products are stale."""
    from sondecast.db.database import Database
    from sondecast.service.monitoring.status import report

    settings = load(db=db)
    with Database.open(settings.db, create=False) as database:
        found = report(database, settings, datetime.now(UTC))
    print(json.dumps(found.as_json(), indent=2) if format == StatusFormat.JSON else "\n".join(_lines(found)))
    if found.stale:
        raise typer.Exit(1)


def _lines(report: "StatusReport") -> Iterator[str]:
    from sondecast.service.monitoring.status import REJECT_DAYS

    yield f"{'STALE' if report.stale else 'OK'} at {report.now:%Y-%m-%dT%H:%MZ}: {report.summary}."
    yield ""
    heads = ("cycle", "revision", "issued", "stations", "observed", "missing", "coverage", "sources")
    yield from _aligned([heads, *map(_row, report.cycles)], "<><>>>><")
    if notes := [f"{cycle.cycle:%Y-%m-%dT%HZ}  {note}" for cycle in report.cycles for note in _notes(cycle)]:
        yield ""
        yield from (textwrap.fill(printable(note), _WIDTH, subsequent_indent=" " * 18) for note in notes)
    yield ""
    yield f"Rejects in the last {REJECT_DAYS} days: {sum(count for *_, count in report.rejects) or 'none'}"
    rows = [(f"  {count}", source or "-", reason) for source, reason, count in report.rejects[:_REASONS_SHOWN]]
    if rest := report.rejects[_REASONS_SHOWN:]:
        rows.append((f"  {sum(count for *_, count in rest)}", "", "for other reasons, which --format json lists"))
    yield from _aligned(rows, "><<")
    yield ""
    yield from (printable(str(one)) for one in report.fields)
    for source, time in report.next_runs.items():
        yield f"Next run of {source}: {f'{time:%Y-%m-%dT%H:%MZ}' if time > report.now else 'due now'}"


def _row(cycle: "CycleStatus") -> tuple[str, ...]:
    tried = ", ".join(
        f"{one.source} {one.status.replace('_', ' ')}" + (f" ({one.tries} tries)" if one.tries > 1 else "")
        for one in cycle.attempts
    )
    when, products = f"{cycle.cycle:%Y-%m-%dT%HZ}", cycle.products
    if products is None:
        return when, "-", "no products", "-", str(cycle.observed), "-", "-", tried or "not tried"
    counts = map(str, (products.stations, cycle.observed, len(cycle.missing)))
    # Rounded down, so that 100 % means that none is missing.
    coverage = "-" if cycle.coverage_pct is None else f"{int(cycle.coverage_pct)} %"
    return when, str(products.revision), f"{products.issued_at:%m-%d %H:%MZ}", *counts, coverage, tried or "-"


def _notes(cycle: "CycleStatus") -> Iterator[str]:
    facts = cycle.as_json()
    if missing := cycle.missing:
        more = len(missing) - _STATIONS_SHOWN
        yield f"missing {', '.join(missing[:_STATIONS_SHOWN])}" + (f" and {more} more" if more > 0 else "")
    if note := facts["note"] or "":
        yield note
    for one in facts["sources"]:
        if one["message"] not in (None, "no data") and one["message"] not in note:
            yield f"{one['source']}: {one['message']}"


def _aligned(rows: Sequence[Sequence[str]], sides: str) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True))
        yield printable("  ".join(cells)).rstrip()
