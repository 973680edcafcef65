"""Running duties in threads of their own until the process is told to stop."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime

_log = logging.getLogger(__name__)

_PATIENCE_S = 8.0  # within the ten that a container engine allows


@contextmanager
def interruptible() -> Iterator[None]:
    """SIGTERM raises KeyboardInterrupt, as Ctrl-C does, so that what is half done is rolled back."""
    previous = {stop: signal.signal(stop, signal.default_int_handler) for stop in (signal.SIGTERM, signal.SIGINT)}
    try:
        yield
    finally:
        for stop, handler in previous.items():
            signal.signal(stop, handler)


@contextmanager
def winding_up(exit_code: int) -> Iterator[None]:
    """End the process if the block outlasts our patience. The database rolls back whatever is left open."""

    def give_up() -> None:
        print("stopped without waiting longer; unfinished work is rolled back", file=sys.stderr, flush=True)
        os._exit(exit_code)

    timer = threading.Timer(_PATIENCE_S, give_up)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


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
        with winding_up(0):
            stop()
            if scheduler.running:
                scheduler.shutdown(wait=True)
