"""One cycle from several sources at once, as `sondecast run` does it."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from datetime import datetime

from sondecast.service.pipeline import schedule
from sondecast.service.pipeline.fetch import CycleFetcher
from sondecast.service.pipeline.report import FetchReport
from sondecast.service.pipeline.sources import uses_stations
from sondecast.service.process import shutdown_deadline
from sondecast.service.scheduler.jobs import publish_reports


@dataclass(frozen=True)
class Once:
    """`announce` takes each result, with whether it tells of something amiss."""

    runner: CycleFetcher
    sources: Sequence[str]
    stations: Sequence[str]
    cycle: datetime | None
    announce: Callable[[str, bool], None]

    def run(self) -> list[FetchReport]:
        """Each source's report, or its fallback's where that filled every gap."""
        with ThreadPoolExecutor(len(self.sources)) as pool:
            futures = [pool.submit(self._with_fallback, source) for source in self.sources]
            try:
                while wait(futures, timeout=0.2).not_done:
                    pass
            except KeyboardInterrupt:
                with shutdown_deadline(1):
                    self.runner.stop()
                    wait(futures)
                raise
        reports = [future.result() for future in futures]
        answered = any(report.status != "failed" for report in reports)
        if (
            answered
            and uses_stations(self.runner.settings, self.sources, self.stations)
            and self.runner.refresh_lists()
        ):
            self._issue(reports)  # now with the stations' names
        return reports

    def _with_fallback(self, source: str) -> FetchReport:
        runner, settings = self.runner, self.runner.settings
        report = self._run(source, self.cycle, self.stations)
        fallback = settings.run.fallback.get(source)
        if (
            not fallback
            or fallback in self.sources
            or runner.clock() < report.cycle + schedule.delay(settings, fallback)
        ):
            return report
        if self.stations:
            gaps = [station for station in self.stations if runner.key(station) not in report.tally.stations] or None
        else:
            gaps = runner.gaps(source, report.cycle)
        filled = report if gaps is None else self._run(fallback, report.cycle, gaps)
        return filled if filled.status == "complete" else report

    def _run(self, source: str, cycle: datetime | None, stations: Sequence[str]) -> FetchReport:
        with self.runner.turn(source, wait=True):
            report = self.runner.run(source, cycle, stations, whole=not self.stations)
        self.announce(str(report), report.status != "complete")
        self._issue([report])
        return report

    def _issue(self, reports: Sequence[FetchReport]) -> None:
        for path in publish_reports(self.runner, reports):
            self.announce(f"wrote {path}", False)
