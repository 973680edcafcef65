"""What the service does each time it looks. No duty keeps state that matters: all that is owed is in the database."""

import logging
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from functools import partial

from sondecast.db.runs import attempts
from sondecast.ingest.sources.errors import Stopped
from sondecast.ingest.sources.registry import PROVIDERS
from sondecast.models.errors import SondecastError
from sondecast.service.monitoring import alerts
from sondecast.service.pipeline import schedule, sources
from sondecast.service.pipeline.fetch import CycleFetcher
from sondecast.service.pipeline.report import FetchReport
from sondecast.service.pipeline.sources import checked_sources, uses_stations
from sondecast.service.process import shutdown_deadline
from sondecast.service.products.publish import publish, publish_all
from sondecast.service.scheduler import retention
from sondecast.service.scheduler.watch import Watcher

_log = logging.getLogger(__name__)

_TIDY_EVERY = timedelta(hours=1)
_AMENDED_FOR = timedelta(days=3)  # beyond the catch-up, for sources that are that late


class Jobs:
    """Each of `all` may run in a thread of its own, so that none holds up another."""

    def __init__(self, runner: CycleFetcher) -> None:
        self._runner, self._database, self._settings = runner, runner.database, runner.settings
        settings = runner.settings
        self._sources = checked_sources(settings, settings.run.sources) if settings.run.sources else []
        self._tidied: datetime | None = None
        self._complaints: dict[str, str] = {}

        work: dict[str, Callable[[], object]] = {name: partial(self._fetch, name) for name in self._sources}
        for source, fallback in settings.run.fallback.items():
            if source in self._sources and fallback not in self._sources:
                work[f"{fallback} for {source}"] = partial(self._fill, source, fallback)
        if settings.watch.folder:
            work["folder"] = partial(Watcher(self._database, settings).scan, stopping=runner.stopping.is_set)
        work |= {"products": self._issue, "alerts": self._alert, "tidying": self._tidy}
        self.all = {name: partial(self._guarded, name, duty) for name, duty in work.items()}

    def _guarded(self, name: str, duty: Callable[[], object]) -> None:
        """A failure is logged once, however long it lasts, and the duty is simply tried again."""
        try:
            if not self._runner.stopping.is_set():
                duty()
        except Stopped:
            pass
        except Exception as error:
            if self._complaints.get(name) != str(error):
                _log.error("%s: %s", name, error, exc_info=not isinstance(error, SondecastError | OSError))
            self._complaints[name] = str(error)
        else:
            if self._complaints.pop(name, None) is not None:
                _log.info("%s: working again", name)

    def _fetch(self, source: str) -> None:
        for cycle in self._turns(source, lambda _: True):
            self._report(self._runner.run(source, cycle, whole=True))
        if uses_stations(self._settings, [source], ()):
            self._runner.refresh_lists()

    def _fill(self, source: str, fallback: str) -> None:
        gaps: dict[datetime, list[str] | None] = {}

        def has_gaps(cycle: datetime) -> bool:
            if cycle not in gaps:
                gaps[cycle] = (
                    self._runner.gaps(source, cycle) if attempts(self._database, source, cycle)[cycle] else None
                )
            return gaps[cycle] is not None

        for cycle in self._turns(fallback, has_gaps):
            self._report(self._runner.run(fallback, cycle, gaps.pop(cycle) or (), whole=True))

    def _turns(self, source: str, wanted: Callable[[datetime], bool]) -> Iterator[datetime]:
        """Each cycle that is owed, while holding the source's turn; asked afresh, so a new cycle jumps the queue."""
        runner = self._runner
        while not runner.stopping.is_set():
            with runner.turn(source, wait=False) as ours:
                owed = schedule.due_cycles(self._database, self._settings, source, runner.clock()) if ours else []
                if not (cycle := next(filter(wanted, owed), None)):
                    return
                yield cycle

    def _report(self, report: FetchReport) -> None:
        usual = report.status == "no_data" and report.cycle.hour not in self._settings.schedule.hours
        level = {"complete": logging.INFO, "failed": logging.ERROR}.get(report.status, logging.WARNING)
        facts = {"source": report.source, "cycle": f"{report.cycle:%Y-%m-%dT%HZ}", "status": report.status}
        _log.log(logging.INFO if usual else level, "%s", report, extra=facts)
        # A full disk must not stop the fetching; the products duty says so, and makes up for it later.
        self._guarded("issuing", lambda: _written(publish_reports(self._runner, [report])))

    def _issue(self) -> None:
        now = self._runner.clock()
        since = now - timedelta(days=self._settings.schedule.catch_up_days) - _AMENDED_FOR
        if kept_days := self._settings.retention.product_days or self._settings.retention.days:
            since = max(since, now - timedelta(days=kept_days))
        _written(publish_all(self._database, self._settings, since, now))

    def _alert(self) -> None:
        alerts.check(self._database, self._settings, self._runner.clock())

    def _tidy(self) -> None:
        now = self._runner.clock()
        if self._tidied is None or abs(now - self._tidied) >= _TIDY_EVERY:
            if pruned := retention.prune(self._database, self._settings, now, self._runner.stopping.is_set):
                _log.info("retention: %s", pruned)
            sources.sweep(self._settings, timedelta(days=self._settings.schedule.catch_up_days) + _AMENDED_FOR)
            self._tidied = now


def _written(paths: Sequence[object]) -> None:
    if paths:
        _log.info("wrote %s%s", paths[0], f" and {len(paths) - 1} more" if len(paths) > 1 else "")


# Running duties in threads of their own until the process is told to stop.


def run_until_interrupted(duties: Mapping[str, Callable[[], None]], tick_s: float, stop: Callable[[], None]) -> None:
    """Call each duty now and at every tick, but never while it is still running. `stop` tells them to end."""
    from apscheduler.executors.pool import ThreadPoolExecutor
    from apscheduler.schedulers.background import BackgroundScheduler

    # That a long duty makes it skip ticks is the plan, and nothing to warn of.
    logging.getLogger("apscheduler.scheduler").setLevel(logging.ERROR)
    scheduler = BackgroundScheduler(timezone=UTC, executors={"default": ThreadPoolExecutor(len(duties))})
    for name, duty in duties.items():
        now = datetime.now(UTC)
        scheduler.add_job(
            duty, "interval", seconds=tick_s, name=name, next_run_time=now, misfire_grace_time=None, coalesce=True
        )
    try:
        scheduler.start()
        while True:
            # A signal that lands on another thread is only handled once this one wakes.
            threading.Event().wait(0.2)
    except KeyboardInterrupt:
        _log.info("stopping")
    finally:
        with shutdown_deadline(0):
            stop()
            if scheduler.running:
                scheduler.shutdown(wait=True)


def publish_reports(fetcher: CycleFetcher, reports: Sequence[FetchReport]) -> list[str]:
    """Publish the products of the cycles that these runs changed, and return the paths written."""
    cycles = {cycle for report in reports for cycle in report.tally.cycles}
    cycles |= {report.cycle for report in reports if report.source in PROVIDERS}
    now = fetcher.clock()
    return [str(path) for cycle in sorted(cycles) for path in publish(fetcher.database, fetcher.settings, cycle, now)]
