"""Running duties in threads of their own until the process is told to stop."""

import logging
import threading
from collections.abc import Callable, Mapping
from datetime import UTC, datetime

from sondecast.service.stopping import shutdown_deadline

_log = logging.getLogger(__name__)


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
