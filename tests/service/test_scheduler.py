from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from sondecast.service.scheduler import latest_due, trigger

IEM_DELAY = timedelta(minutes=80)


@pytest.mark.parametrize(
    ("now", "delay", "cycle"),
    [
        ("2026-01-01 01:19", IEM_DELAY, "2025-12-31 12:00"),
        ("2026-01-01 01:20", IEM_DELAY, "2026-01-01 00:00"),
        ("2026-01-01 20:00", IEM_DELAY, "2026-01-01 12:00"),
        ("2026-01-03 11:00", timedelta(days=2), "2026-01-01 00:00"),
    ],
)
def test_the_default_cycle_is_the_latest_whose_data_is_due(now, delay, cycle):
    assert latest_due(datetime.fromisoformat(f"{now}Z"), delay) == datetime.fromisoformat(f"{cycle}Z")


def test_the_schedule_keeps_to_utc_when_local_clocks_change():
    schedule, now = trigger(IEM_DELAY), datetime(2026, 3, 7, 12, tzinfo=ZoneInfo("America/Chicago"))
    times = [schedule.get_next_fire_time(None, now)]
    for _ in range(2):
        times.append(schedule.get_next_fire_time(times[-1], times[-1]))
    assert times == [datetime(2026, 3, day, hour, 20, tzinfo=UTC) for day, hour in [(8, 1), (8, 13), (9, 1)]]
