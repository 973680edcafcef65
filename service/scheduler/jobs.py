"""The periodic jobs of `serve`. They find their work in the database, so a restart loses nothing."""

import logging
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from functools import partial

from sondecast.db import arrivals, status
from sondecast.db.runs import attempts
from sondecast.ingest.sources.registry import SOURCES
from sondecast.ingest.sources.replies import Stopped
from sondecast.models.errors import SondecastError
from sondecast.service.export.forecasts import publish_run
from sondecast.service.monitoring import alerts
from sondecast.service.monitoring.fetching import Heartbeat
from sondecast.service.pipeline import schedule, sources
from sondecast.service.pipeline.fetch import CycleFetcher
from sondecast.service.pipeline.memory import ScheduledTry
from sondecast.service.pipeline.report import FetchReport
from sondecast.service.pipeline.sources import checked_sources, uses_stations
from sondecast.service.process import shutdown_deadline
from sondecast.service.products.publish import publish, publish_all
from sondecast.service.scheduler import retention
from sondecast.service.scheduler.watch import Watcher

_log = logging.getLogger(__name__)

_CLEAN_UP_EVERY = timedelta(hours=1)
_AMENDMENT_PERIOD = timedelta(days=3)  # how long after the catch-up period a late source can still amend products


class Jobs:
    """The jobs that the settings call for. `all` maps their names to functions, which may run in parallel."""

    def __init__(self, fetcher: CycleFetcher) -> None:
        self._fetcher, self._database, self._settings = fetcher, fetcher.database, fetcher.settings
        settings = fetcher.settings
        self._sources = checked_sources(settings, settings.run.sources) if settings.run.sources else []
        self._cleaned_at: datetime | None = None
        self._errors: dict[str, str] = {}
        self.heartbeat = Heartbeat(self._database, settings)

        work: dict[str, Callable[[], object]] = {
            name: partial(self._fetch_reports if SOURCES[name].kind == "reports" else self._fetch, name)
            for name in self._sources
        }
        for source, fallback in settings.run.fallback.items():
            if source in self._sources and fallback not in self._sources:
                work[f"{fallback} for {source}"] = partial(self._fetch_fallback, source, fallback)
        if settings.watch.folder:
            work["folder"] = partial(Watcher(self._database, settings).scan, stopping=fetcher.stopping.is_set)
        work |= {
            "heartbeat": lambda: self.heartbeat.beat(fetcher.clock()),
            "maps": self._publish_fields,
            "products": self._publish,
            "alerts": self._alert,
            "clean-up": self._clean_up,
        }
        self.all = {name: partial(self._run_job, name, job) for name, job in work.items()}

    def _run_job(self, name: str, job: Callable[[], object]) -> None:
        """Run a job and log its error. An error that repeats is logged once; the next tick tries again."""
        try:
            if not self._fetcher.stopping.is_set():
                job()
        except Stopped:
            pass
        except Exception as error:
            if self._errors.get(name) != str(error):
                _log.error("%s: %s", name, error, exc_info=not isinstance(error, SondecastError | OSError))
            self._errors[name] = str(error)
        else:
            if self._errors.pop(name, None) is not None:
                _log.info("%s: working again", name)

    def _fetch_reports(self, source: str) -> None:
        with self._fetcher.lock_source(source, wait=False) as acquired:
            if acquired and self._fetcher.pireps.is_due():
                report = self._fetcher.pireps.run()
                level = {"failed": logging.ERROR, "partial": logging.WARNING}.get(report.status, logging.INFO)
                _log.log(level, "%s", report, extra={"source": source, "status": report.status})

    def _fetch(self, source: str) -> None:
        for cycle, scheduled in self._due_cycles(source, lambda _: True):
            self._log_and_publish(self._fetcher.run(source, cycle, whole=True, scheduled=scheduled))
        if uses_stations(self._settings, [source], ()):
            self._fetcher.refresh_lists()

    def _fetch_fallback(self, source: str, fallback: str) -> None:
        gaps: dict[datetime, list[str] | None] = {}

        def has_gaps(cycle: datetime) -> bool:
            if cycle not in gaps:
                gaps[cycle] = (
                    self._fetcher.gaps(source, cycle)
                    if attempts(self._database, source, cycle, self._fetcher.clock())[cycle]
                    else None
                )
            return gaps[cycle] is not None

        for cycle, scheduled in self._due_cycles(fallback, has_gaps):
            stations = gaps.pop(cycle) or ()
            self._log_and_publish(self._fetcher.run(fallback, cycle, stations, whole=True, scheduled=scheduled))

    def _due_cycles(
        self, source: str, is_wanted: Callable[[datetime], bool]
    ) -> Iterator[tuple[datetime, ScheduledTry]]:
        """Yield each due cycle while holding the source's lock. A cycle that falls due meanwhile goes first."""
        fetcher = self._fetcher
        while not fetcher.stopping.is_set():
            with fetcher.lock_source(source, wait=False) as acquired:
                due = schedule.due_cycles(self._database, self._settings, source, fetcher.clock()) if acquired else {}
                cycle = next(filter(is_wanted, due), None)
                if cycle is None:
                    return
                # A try after the cut-off is only for the downloads that failed.
                fresh_after = min(due[cycle], schedule.cutoff_at(self._settings.sources[source], cycle))
                yield cycle, ScheduledTry(fresh_after, oldest_open=min(due))

    def _log_and_publish(self, report: FetchReport) -> None:
        expected = report.status == "no_data" and report.cycle.hour not in self._settings.schedule.hours
        counts = report.counts
        expected |= bool(counts.waiting) and not (counts.failures or counts.absent)
        level = {"complete": logging.INFO, "failed": logging.ERROR}.get(report.status, logging.WARNING)
        facts = {"source": report.source, "cycle": f"{report.cycle:%Y-%m-%dT%HZ}", "status": report.status}
        _log.log(logging.INFO if expected else level, "%s", report, extra=facts)
        # A full disk must not stop the fetching. The "products" job writes the files later.
        self._run_job("publishing", lambda: _log_written(publish_reports(self._fetcher, [report])))

    def _publish(self) -> None:
        now = self._fetcher.clock()
        since = now - timedelta(days=self._settings.schedule.catch_up_days) - _AMENDMENT_PERIOD
        ages = self._settings.retention
        # A cycle must not be amended merely because retention has deleted its soundings.
        for kept_days in filter(None, (ages.product_days or ages.days, ages.model_days)):
            since = max(since, now - timedelta(days=kept_days))
        _log_written(publish_all(self._database, self._settings, since, now))

    def _publish_fields(self) -> None:
        """Complete the products of each model's newest run, which a crash or a full disk may have left undone."""
        with self._database.reading() as connection:
            newest = status.newest_field_runs(connection, self._fetcher.clock())
        for model, run_time in newest.items():
            _log_written(publish_run(self._database, self._settings, model, run_time))

    def _alert(self) -> None:
        alerts.check(self._database, self._settings, self._fetcher.clock())

    def _clean_up(self) -> None:
        now = self._fetcher.clock()
        if self._cleaned_at is None or abs(now - self._cleaned_at) >= _CLEAN_UP_EVERY:
            if pruned := retention.prune(self._database, self._settings, now, self._fetcher.stopping.is_set):
                _log.info("retention: deleted %s", pruned)
            sources.sweep(self._settings, timedelta(days=self._settings.schedule.catch_up_days) + _AMENDMENT_PERIOD)
            arrivals.forget_old(self._database)
            self._cleaned_at = now


def _log_written(paths: Sequence[object]) -> None:
    if paths:
        _log.info("wrote %s%s", paths[0], f" and {len(paths) - 1} more" if len(paths) > 1 else "")


def run_until_interrupted(jobs: Mapping[str, Callable[[], None]], tick_s: float, stop: Callable[[], None]) -> None:
    """Start each job now and at every tick, unless it is still running. At the end, call `stop` and wait for them."""
    from apscheduler.executors.pool import ThreadPoolExecutor
    from apscheduler.schedulers.background import BackgroundScheduler

    # A long job is meant to skip ticks, so APScheduler need not warn about it.
    logging.getLogger("apscheduler.scheduler").setLevel(logging.ERROR)
    scheduler = BackgroundScheduler(timezone=UTC, executors={"default": ThreadPoolExecutor(len(jobs))})
    for name, job in jobs.items():
        now = datetime.now(UTC)
        scheduler.add_job(
            job, "interval", seconds=tick_s, name=name, next_run_time=now, misfire_grace_time=None, coalesce=True
        )
    try:
        scheduler.start()
        while True:
            # Wake often: a signal that reaches another thread is handled only when the main thread runs.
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
    cycles = {cycle for report in reports for cycle in report.counts.cycles}
    cycles |= {report.cycle for report in reports if SOURCES[report.source].kind == "observed"}
    now = fetcher.clock()
    paths = [path for cycle in sorted(cycles) for path in publish(fetcher.database, fetcher.settings, cycle, now)]
    for report in reports:
        if report.counts.fields:
            paths += publish_run(fetcher.database, fetcher.settings, report.source, report.cycle)
    return list(map(str, paths))
