"""Turn the status report into findings: what is wrong, and what the operator can do about it.

`sondecast status` and the status page show the same list. To add a check, write a function that yields findings, and
name it in `findings`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal, get_args

from sondecast.db.runs import INTERRUPTED
from sondecast.service.formatting import counted, label, minute
from sondecast.service.logs import scrub
from sondecast.service.monitoring.status import FOLDER, REJECT_DAYS, SourceStatus, StatusReport
from sondecast.service.pipeline.report import USUAL_SHARE

Level = Literal["problem", "warning", "note"]
"""With a problem, guidance is late or missing. With a warning, it is incomplete or may be. A note needs no action."""

_NEXT_MAIN_CYCLE = timedelta(hours=12)


@dataclass(frozen=True)
class Finding:
    """One thing that the operator should know. Commands and settings in its text stand between backticks."""

    level: Level
    check: str  # a fixed word, for programs
    title: str
    detail: str
    advice: str


def findings(report: StatusReport) -> list[Finding]:
    """Return the findings, the most serious first. The list is empty if all is well."""
    checks = (_fetching, _folder, _sources, _pireps, _products, _refusals, _coverage, _files, _fields, _results)
    found = (finding for check in checks for finding in check(report))
    return sorted(found, key=lambda finding: get_args(Level).index(finding.level))


def all_is_well(report: StatusReport, found: list[Finding]) -> bool:
    """Return whether data is arriving, the products are fresh, and no finding needs action."""
    return report.fetching.active and not report.stale and all(one.level == "note" for one in found)


def _fetching(report: StatusReport) -> Iterator[Finding]:
    if report.fetching.active:
        return
    start = "To fetch each cycle, run `sondecast serve` without `--no-schedule`."
    if report.demo:
        detail = "Its soundings and its model run are real, but they are of two past dates. Nothing is fetched."
        yield Finding("note", "demo", "This is the demo", detail, "For today's weather, run `sondecast serve`.")
    elif ended := report.fetching.ended_at:
        detail = f"Nothing has fetched into this database since about {minute(ended)}."
        advice = f"If the service should be running, its log says why it stopped. {start}"
        yield Finding("problem" if report.stale else "warning", "not_fetching", "Not fetching", detail, advice)
    elif report.stored or report.fields:
        detail = "No process fetches into this database. It holds what was stored from files."
        yield Finding("note", "not_fetching", "Not fetching", detail, f"`sondecast ingest FILE` adds more. {start}")
    else:
        advice = f"`sondecast ingest FILE` stores a file. {start}"
        yield Finding("warning", "not_fetching", "Not fetching", "Nothing is stored yet.", advice)


def _pireps(report: StatusReport) -> Iterator[Finding]:
    if report.fetching.active and report.pirep_failures:
        yield Finding(
            "warning",
            "pireps_fail",
            "Pilot reports are not arriving in full",
            f"The last try failed: {scrub('; '.join(report.pirep_failures))}. Only the scores are affected.",
            "Check the network, `sources.pireps.base_url` and, for the archive, `sources.iem.base_url`.",
        )


def _folder(report: StatusReport) -> Iterator[Finding]:
    if report.fetching.active and report.folder_error:
        advice = "Check that `watch.folder` exists, that it is mounted, and that the service's user may read it."
        yield Finding("problem", "folder", "The watched folder cannot be read", f"{report.folder_error}.", advice)


def _sources(report: StatusReport) -> Iterator[Finding]:
    """Yield at most one finding for each source: it fails, it is overdue, or it comes thin."""
    if not report.fetching.active:
        return
    for source in report.sources:
        name, tried = source.name, source.latest
        message = scrub(tried.message or "") if tried else ""
        again = f" It is asked again {_when(report, source)}." if source.next_fetch else ""
        if tried and tried.status == "failed" and tried.message != INTERRUPTED:
            advice = f"Check the network, `network.proxy` and `sources.{name}.base_url`. The provider may be down."
            if tried.rejected:
                advice = "Its data arrives but is refused. `sondecast export rejects` says why."
            yield Finding(
                "warning" if source.delivered and source.delivered >= tried.cycle else "problem",
                "source_fails",
                f"{name} is failing",
                f"The last try for {label(tried.cycle)} failed: {message.rstrip('.')}. {_newest(source)}",
                advice + again,
            )
        elif source.delivered is None or source.delivered < source.due:
            answer = "The provider has no data yet" if tried and tried.status == "no_data" else "It is not fetched yet"
            yield Finding(
                "problem" if report.stale else "warning",
                "source_overdue",
                f"{name} is overdue",
                f"The cycle {label(source.due)} should be here by now. {answer}. {_newest(source)}",
                f"If this lasts, look for a notice from the provider, or add another to `run.sources`.{again}",
            )
        elif tried and tried.status == "partial":
            yield Finding(
                "warning",
                "source_thin",
                f"{name} sent only part of {label(tried.cycle)}",
                f"The last try reported: {message.rstrip('.')}.",
                f"Tell forecasters that the guidance has gaps. Late data is added by itself.{again}",
            )


def _when(report: StatusReport, source: SourceStatus) -> str:
    return f"at {minute(source.next_fetch)}" if source.next_fetch and source.next_fetch > report.now else "now"


def _newest(source: SourceStatus) -> str:
    return f"Its newest data is of {label(source.delivered)}." if source.delivered else "It has never delivered data."


def _products(report: StatusReport) -> Iterator[Finding]:
    """Yield the stale products that no late source explains."""
    delivered = {source.name: source.delivered for source in report.sources}
    for one in report.freshness:
        if not (one.stale and report.fetching.active):
            continue
        detail = f"{str(one)[0].upper()}{str(one)[1:]}."
        if one.source == FOLDER:
            advice = "Check the program that writes files to `watch.folder`, and that `out` has free space."
            yield Finding(
                "problem", "folder", f"The watched folder has given nothing for {label(one.due)}", detail, advice
            )
        elif (newest := delivered[one.source]) and newest >= one.due:
            folder = "`grids.directory`" if one.kind == "grid" else "`out`"
            advice = f"The source answered, so read the log. Check that {folder} is writable and has free space."
            yield Finding("problem", "products", f"The products of {label(one.due)} are missing", detail, advice)


def _refusals(report: StatusReport) -> Iterator[Finding]:
    """Yield, for each source, the newest cycle in which many soundings were refused."""
    for one in {one.source: one for one in reversed(report.refusals)}.values():
        times = [held.last for held in report.stored if held.source == one.source]
        passed = one.cycle and times and max(times) >= one.cycle + _NEXT_MAIN_CYCLE
        cycle = f"of {label(one.cycle)}" if one.cycle else "with no time"
        source, reason = one.source or "an unknown source", scrub(one.reason).rstrip(".")
        yield Finding(
            "note" if passed else "warning",
            "refused",
            f"{one.refused} of {one.refused + one.stored} soundings {cycle} were refused",
            f"They came from {source}. The commonest reason: {reason}.",
            "`sondecast export rejects` lists each one. If the data is good, correct the `quality` settings and run "
            "`sondecast reprocess`.",
        )


def _coverage(report: StatusReport) -> Iterator[Finding]:
    """Yield a warning if the newest observed cycle lacks many stations, and no source has reported it."""
    if not report.fetching.active or any(one.latest and one.latest.status == "partial" for one in report.sources):
        return
    newest = next((one.newest for one in report.freshness if one.kind == "observed"), None)
    for one in report.cycles:
        if one.cycle == newest and one.observed < USUAL_SHARE * (expected := one.observed + len(one.missing)):
            yield Finding(
                "warning",
                "coverage",
                f"Only {one.observed} of {expected} stations reported for {label(one.cycle)}",
                "The others have no guidance. The table of recent cycles names them.",
                "Tell forecasters that the guidance has gaps. Late data is added by itself.",
            )


def _files(report: StatusReport) -> Iterator[Finding]:
    if report.unread_files:
        yield Finding(
            "warning",
            "unread_files",
            f"{counted(report.unread_files, 'file')} could not be read in the last {REJECT_DAYS} days",
            "`sondecast export rejects` gives each file and the reason.",
            "Correct the file or copy it again. A file in the watched folder is read again when it changes.",
        )


def _fields(report: StatusReport) -> Iterator[Finding]:
    for one in report.fields:
        if one.missing_files:
            yield Finding(
                "problem",
                "fields_missing",
                f"Forecast fields of {one.model} are missing",
                f"{counted(one.missing_files, 'file')} cannot be found, so maps and routes have gaps.",
                "Check that `grids.directory` is mounted and readable. Otherwise fetch or ingest the run again.",
            )
        elif one.valid_until < report.now and not report.demo:
            yield Finding(
                "warning",
                "fields_old",
                f"The forecast of {one.model} has run out",
                f"Its newest run, {label(one.run_time)}, ends at {minute(one.valid_until)}.",
                "Fetch or ingest a newer run. To have that done for you, give a model in `run.sources` a `region`.",
            )


def _results(report: StatusReport) -> Iterator[Finding]:
    if outdated := sum(one.outdated for one in report.stored):
        yield Finding(
            "warning",
            "outdated",
            f"The results of {counted(outdated, 'sounding')} are out of date",
            "They were computed by an earlier release, or with other settings.",
            "Run `sondecast reprocess` with the service's settings. It downloads nothing.",
        )
