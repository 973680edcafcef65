"""`sondecast status`: how the service has been doing, and whether its products are stale."""

import json
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from sondecast.service.cli.options import Db
from sondecast.service.formatting import counted, label, minute, printable
from sondecast.service.settings import Settings, load

if TYPE_CHECKING:
    from sondecast.service.monitoring.findings import Finding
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
    check_sources: Annotated[
        bool,
        typer.Option(
            "--check-sources", help="Instead, send one small request to each configured source. Exit 1 if any fails."
        ),
    ] = False,
) -> None:
    """Say what is wrong and what to do, what is stored, and how the fetching goes. Exit 1 when products are stale."""
    from sondecast.db.database import Database
    from sondecast.service.monitoring.findings import findings
    from sondecast.service.monitoring.status import report

    settings = load(db=db)
    if check_sources:
        _check_sources(settings, format)
        return
    with Database.open(settings.db, create=False) as database:
        current = report(database, settings, datetime.now(UTC))
    found = findings(current)
    if format == StatusFormat.JSON:
        print(json.dumps(current.as_json() | {"findings": [asdict(one) for one in found]}, indent=2))
    else:
        sections = [[_verdict(current, found)], *map(_finding, found)]
        sections += [list(section(current)) for section in (_stored, _sources, _cycles, _rejects)]
        print("\n\n".join("\n".join(lines) for lines in sections if lines))
    if current.stale:
        raise typer.Exit(1)


def _check_sources(settings: Settings, format: StatusFormat) -> None:
    from sondecast.service.monitoring.source_checks import check_sources

    checks = check_sources(settings, datetime.now(UTC))
    ok = all(check.ok for check in checks)
    if format == StatusFormat.JSON:
        print(json.dumps({"ok": ok, "sources": [asdict(check) for check in checks]}, indent=2))
    elif not checks:
        print("There is no source to check, because run.sources is empty.")
    else:
        rows = [(one.source, "OK" if one.ok else "FAILED", f"{one.seconds:.2f} s", one.host) for one in checks]
        for check, line in zip(checks, _aligned(rows, "<<><"), strict=True):
            texts = [f"It sent {check.detail}."] if check.ok else [check.detail, f"What to do: {check.advice}"]
            print(line, *(f"  {printable(text)}" for text in texts), sep="\n")
        print(f"\n{sum(check.ok for check in checks)} of {counted(len(checks), 'source')} answered as expected.")
    if not ok:
        raise typer.Exit(1)


def _verdict(report: "StatusReport", found: Sequence["Finding"]) -> str:
    if report.demo and not report.fetching.active:
        return f"DEMO at {minute(report.now)}."
    needs_action = any(one.level != "note" for one in found)
    word = "STALE" if report.stale else "WARNING" if needs_action else "OK"
    return f"{word} at {minute(report.now)}: {report.summary}."


def _finding(finding: "Finding") -> list[str]:
    advice = finding.advice if finding.level == "note" else f"What to do: {finding.advice}"
    texts = (textwrap.wrap(printable(text), _WIDTH, break_on_hyphens=False) for text in (finding.detail, advice))
    return [printable(f"{finding.level.upper()}: {finding.title}"), *(f"  {line}" for lines in texts for line in lines)]


def _stored(report: "StatusReport") -> Iterator[str]:
    for one in report.stored:
        period = minute(one.first) if one.first == one.last else f"{minute(one.first)} to {minute(one.last)}"
        count = counted(one.soundings, f"{one.kind} sounding")
        yield printable(f"Stored from {one.source or 'an unknown source'}: {count}, {period}")
    yield from (printable(str(one)) for one in report.fields)


def _sources(report: "StatusReport") -> Iterator[str]:
    if not (report.fetching.active and report.sources):
        return
    rows = [("source", "last fetch", "next fetch", "newest data")]
    for one in report.sources:
        run, upcoming = one.last_fetch, "by `sondecast run`"
        last = f"{minute(run.started_at)} for {label(run.cycle)}, {run.status.replace('_', ' ')}" if run else "never"
        if one.next_fetch:
            upcoming = minute(one.next_fetch) if one.next_fetch > report.now else "now"
        rows.append((one.name, last, upcoming, label(one.delivered) if one.delivered else "none"))
    yield from _aligned(rows, "<<<<")


def _cycles(report: "StatusReport") -> Iterator[str]:
    if not report.cycles:
        return
    heads = ("cycle", "revision", "issued", "stations", "observed", "missing", "coverage", "sources")
    yield from _aligned([heads, *map(_row, report.cycles)], "<><>>>><")
    if notes := [f"{label(cycle.cycle)}  {note}" for cycle in report.cycles for note in _notes(cycle)]:
        yield ""
        yield from (textwrap.fill(printable(note), _WIDTH, subsequent_indent=" " * 18) for note in notes)


def _rejects(report: "StatusReport") -> Iterator[str]:
    from sondecast.service.monitoring.status import REJECT_DAYS

    yield f"Rejects in the last {REJECT_DAYS} days: {sum(count for *_, count in report.rejects) or 'none'}"
    rows = [(f"  {count}", source or "-", reason) for source, reason, count in report.rejects[:_REASONS_SHOWN]]
    if rest := report.rejects[_REASONS_SHOWN:]:
        rows.append((f"  {sum(count for *_, count in rest)}", "", "for other reasons, which --format json lists"))
    yield from _aligned(rows, "><<")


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
