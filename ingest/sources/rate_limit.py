"""Whose turn it is to ask a provider.

A turn is taken when it has come, and never booked ahead, so a process that is killed leaves no queue behind it. What is
noted is when things happened, not when the next request may go, so a new interval applies at once.
"""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import NamedTuple, Protocol

from sondecast.ingest.sources.transport import CancelToken

LONGEST_PAUSE_S = 86_400.0
"""A Retry-After is remembered, so an absurd one would otherwise silence a source for good."""

_LEDGER_PATIENCE_S = 30.0


class RateLimitStore(Protocol):
    """A line of text that everyone who asks one provider shares."""

    def revise(self, change: Callable[[str, float], str]) -> bool:
        """Replace it, atomically, with `change(text, Unix time)`. False if it cannot be reached."""


class Delay(NamedTuple):
    """Seconds left of our own interval, and of the pause that the provider asked for."""

    interval_s: float = 0.0
    pause_s: float = 0.0


class _State(NamedTuple):
    last_request: float = -math.inf
    pause_began: float = -math.inf
    pause_s: float = 0.0

    @classmethod
    def read(cls, text: str, now: float) -> "_State":
        try:
            last_request, pause_began, pause_s = map(float, text.split())
        except ValueError:
            return cls()
        # A time in the future means that the clock was set back.
        return cls(min(now, last_request), min(now, pause_began), min(LONGEST_PAUSE_S, pause_s))

    def __str__(self) -> str:
        return " ".join(map(repr, self))

    def delay(self, interval_s: float, now: float) -> Delay:
        return Delay(max(0.0, self.last_request + interval_s - now), max(0.0, self.pause_began + self.pause_s - now))

    def pausing(self, pause_s: float, now: float) -> "_State":
        return self._replace(pause_began=now, pause_s=pause_s) if pause_s > self.delay(0, now).pause_s else self


class RateLimiter:
    """The shared notes, and our own on the monotonic clock, which hold if the ledger is down or its clock leaps."""

    def __init__(self, interval_s: float, waiter: CancelToken, ledger: RateLimitStore | None = None) -> None:
        self._interval_s, self._waiter, self._ledger = interval_s, waiter, ledger
        self._own = _State()
        self._lock = threading.Lock()
        self._revision: Future[bool] | None = None

    def acquire(self) -> Delay:
        """No delay if the turn is now the caller's. Otherwise, how long until it is worth trying again."""
        delay = Delay()

        def take(notes: _State, now: float) -> _State:
            nonlocal delay
            delay = notes.delay(self._interval_s, now)
            return notes if any(delay) else notes._replace(last_request=now)

        with self._lock:
            if any(own := self._own.delay(self._interval_s, time.monotonic())):
                return own
            self._share(take)
            if not any(found := delay):
                self._own = self._own._replace(last_request=time.monotonic())
            return found

    def release(self, pause_s: float = 0.0) -> None:
        """The interval counts from the end of a request, as does any pause that its reply asked for."""

        def end(notes: _State, now: float) -> _State:
            return notes._replace(last_request=now).pausing(min(pause_s, LONGEST_PAUSE_S), now)

        with self._lock:
            self._own = end(self._own, time.monotonic())
            if self._interval_s or pause_s > 0:
                self._share(end)

    def _share(self, change: Callable[[_State, float], _State]) -> None:
        ledger = self._ledger
        if ledger is None or (self._revision and not self._revision.done()):
            return
        self._revision = self._waiter.call(
            lambda: ledger.revise(lambda text, now: str(change(_State.read(text, now), now))), _LEDGER_PATIENCE_S
        )
        if self._revision.done():
            self._revision.result()
