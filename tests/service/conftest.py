from datetime import UTC, datetime, timedelta

import pytest

from support.made_up import iem_list, igra_list
from support.migrations import replayed_migrations  # noqa: F401
from support.replay import IEM_LIST, IGRA_LIST, Replay


@pytest.fixture
def replay(monkeypatch):
    with Replay() as replay:
        replay.point_providers_here(monkeypatch)
        replay.on(IEM_LIST, iem_list())
        replay.on(IGRA_LIST, igra_list())
        yield replay


@pytest.fixture
def latest(monkeypatch):
    """A main cycle that fell due a minute ago, so that no other does during the test."""
    now = datetime.now(UTC)
    cycle = now.replace(hour=now.hour // 12 * 12, minute=0, second=0, microsecond=0) - timedelta(hours=12)
    monkeypatch.setenv("SONDECAST_SOURCES__IEM__DUE_AFTER_MIN", str((now - cycle).total_seconds() / 60 - 1))
    return cycle
