"""Fetch one cycle from several sources in parallel and publish its products, for `sondecast run`."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from datetime import datetime

from sondecast.service.pipeline import schedule
from sondecast.service.pipeline.fetch import CycleFetcher
from sondecast.service.pipeline.report import FetchReport
from sondecast.service.pipeline.sources import uses_stations
from sondecast.service.process import shutdown_deadline
from sondecast.service.scheduler.jobs import publish_reports


def run_once(
    fetcher: CycleFetcher,
    sources: Sequence[str],
    stations: Sequence[str],
    cycle: datetime | None,
    *,
    on_report: Callable[[FetchReport], None],
    on_file: Callable[[str], None],
) -> list[FetchReport]:
    """Return each source's report, or the report of its fallback if that filled every gap.

    Sources can end minutes apart, so each report and each written path is also passed on as soon as it exists.
    """

    def publish(reports: Sequence[FetchReport]) -> None:
        for path in publish_reports(fetcher, reports):
            on_file(path)

    def run(source: str, cycle: datetime | None, names: Sequence[str]) -> FetchReport:
        with fetcher.lock_source(source, wait=True):
            report = fetcher.run(source, cycle, names, whole=not stations)
        on_report(report)
        publish([report])
        return report

    def run_with_fallback(source: str) -> FetchReport:
        report = run(source, cycle, stations)
        fallback = fetcher.settings.run.fallback.get(source)
        if not fallback or fallback in sources:
            return report
        gaps = _gaps(fetcher, report, fallback, stations)
        filled = report if gaps is None else run(fallback, report.cycle, gaps)
        return filled if filled.status == "complete" else report

    with ThreadPoolExecutor(len(sources)) as pool:
        futures = [pool.submit(run_with_fallback, source) for source in sources]
        try:
            while wait(futures, timeout=0.2).not_done:  # a short wait lets this thread handle signals
                pass
        except KeyboardInterrupt:
            with shutdown_deadline(1):
                fetcher.stop()
                wait(futures)
            raise
    reports = [future.result() for future in futures]
    answered = any(report.status != "failed" for report in reports)
    if answered and uses_stations(fetcher.settings, sources, stations) and fetcher.refresh_lists():
        publish(reports)  # again, now with the stations' names
    return reports


def _gaps(fetcher: CycleFetcher, report: FetchReport, fallback: str, stations: Sequence[str]) -> list[str] | None:
    """Return the stations to request from the fallback: `[]` for all, or None if it should not be asked."""
    if fetcher.clock() < schedule.due_at(fetcher.settings, fallback, report.cycle):
        return None
    if stations:
        return [station for station in stations if fetcher.key(station) not in report.counts.stations] or None
    return fetcher.gaps(report.source, report.cycle)
