"""When each source's cycles are due, and running them then."""

import queue
from collections.abc import Callable, Mapping
from datetime import UTC, datetime, timedelta
from typing import Any, NoReturn

CYCLE_INTERVAL = timedelta(hours=12)
_A_CYCLE = datetime(2000, 1, 1, tzinfo=UTC)


def utc_now() -> datetime:
    return datetime.now(UTC)


def latest_due(now: datetime, delay: timedelta) -> datetime:
    """The latest 00 or 12 UTC cycle that is at least `delay` old."""
    return _A_CYCLE + (now - delay - _A_CYCLE) // CYCLE_INTERVAL * CYCLE_INTERVAL


def next_due(now: datetime, delay: timedelta) -> datetime:
    """When the data of the following cycle falls due."""
    return latest_due(now, delay) + CYCLE_INTERVAL + delay


def trigger(delay: timedelta) -> Any:
    """An APScheduler trigger that fires `delay` after every 00 and 12 UTC."""
    from apscheduler.triggers.interval import IntervalTrigger

    start = _A_CYCLE + delay
    return IntervalTrigger(seconds=int(CYCLE_INTERVAL.total_seconds()), start_date=start, timezone=UTC)


def run_forever(delays: Mapping[str, timedelta], run: Callable[[str], None]) -> NoReturn:
    """Call `run` with each source's name now, and whenever its data falls due.

    The work is done in the calling thread, where an interrupt can reach it and roll back what is half done.
    """
    from apscheduler.schedulers.background import BackgroundScheduler

    due: queue.SimpleQueue[str] = queue.SimpleQueue()
    scheduler = BackgroundScheduler(timezone=UTC)
    for name, delay in delays.items():
        due.put(name)
        # No limit on lateness: a machine that slept through the moment still owes the cycle.
        scheduler.add_job(due.put, trigger(delay), args=[name], misfire_grace_time=None, coalesce=True)
    scheduler.start()
    try:
        while True:
            run(due.get())
    finally:
        scheduler.shutdown(wait=False)
