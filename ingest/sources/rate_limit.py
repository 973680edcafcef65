"""Limit the rate of requests to a provider, across all processes that share a database.

The state holds only the times of past events, and nothing is reserved in advance. So a killed process leaves no queue,
and a changed interval applies at once.
"""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import NamedTuple, Protocol

from sondecast.ingest.sources.transport import CancelToken
from sondecast.models.cycles import CLOCK_ERROR

LONGEST_PAUSE_S = 86_400.0
"""The limit on Retry-After. It is stored, so an absurd value would otherwise block a source for ever."""

_STORE_TIMEOUT_S = 30.0


class RateLimitStore(Protocol):
    """Storage for one line of text, shared by all clients of one provider."""

    def revise(self, change: Callable[[str, float], str]) -> bool:
        """Replace the text atomically with `change(text, unix_time)`. Return False if the store is unreachable."""


class Delay(NamedTuple):
    """The seconds that remain of our own interval, and of the pause that the provider asked for."""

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
        # A time in the future means that the clock was set back. After a large step, the pause counts for nothing.
        if pause_began > now + CLOCK_ERROR.total_seconds():
            pause_s = 0.0
        return cls(min(now, last_request), min(now, pause_began), min(LONGEST_PAUSE_S, pause_s))

    def __str__(self) -> str:
        return " ".join(map(repr, self))

    def delay(self, interval_s: float, now: float) -> Delay:
        return Delay(max(0.0, self.last_request + interval_s - now), max(0.0, self.pause_began + self.pause_s - now))

    def with_pause(self, pause_s: float, now: float) -> "_State":
        return self._replace(pause_began=now, pause_s=pause_s) if pause_s > self.delay(0, now).pause_s else self


class RateLimiter:
    """A rate limiter with shared state, and a local copy that still works if the store fails or its clock jumps."""

    def __init__(self, interval_s: float, cancel: CancelToken, store: RateLimitStore | None = None) -> None:
        self._interval_s, self._cancel, self._store = interval_s, cancel, store
        self._own = _State()
        self._lock = threading.Lock()
        self._update: Future[bool] | None = None

    def acquire(self) -> Delay:
        """Try to start a request. Return a zero delay on success, and otherwise the time to wait."""
        delay = Delay()

        def take(state: _State, now: float) -> _State:
            nonlocal delay
            delay = state.delay(self._interval_s, now)
            return state if any(delay) else state._replace(last_request=now)

        with self._lock:
            own = self._own.delay(self._interval_s, time.monotonic())
            if any(own):
                return own
            self._share(take)
            found = delay  # a store that answers late may still change `delay`
            if not any(found):
                self._own = self._own._replace(last_request=time.monotonic())
            return found

    def release(self, pause_s: float = 0.0) -> None:
        """Record the end of a request. The interval, and any pause that the provider asked for, start now."""

        def end(state: _State, now: float) -> _State:
            return state._replace(last_request=now).with_pause(min(pause_s, LONGEST_PAUSE_S), now)

        with self._lock:
            self._own = end(self._own, time.monotonic())
            if self._interval_s or pause_s > 0:
                self._share(end)

    def _share(self, change: Callable[[_State, float], _State]) -> None:
        store = self._store
        if store is None or (self._update and not self._update.done()):
            return
        self._update = self._cancel.call(
            lambda: store.revise(lambda text, now: str(change(_State.read(text, now), now))), _STORE_TIMEOUT_S
        )
        if self._update.done():
            self._update.result()
