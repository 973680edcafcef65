"""A client's waits, noted and not waited."""

import time
from types import SimpleNamespace

from sondecast.ingest.sources import rate_limit
from sondecast.ingest.sources.transport import CancelToken


def skip_waits(monkeypatch):
    """The list of the waits, in seconds. The client's own clock moves on by each."""
    waits = []
    monkeypatch.setattr(CancelToken, "sleep", lambda self, seconds: waits.append(seconds) if seconds else None)
    monkeypatch.setattr(rate_limit, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + sum(waits)))
    return waits
