"""A question to the database that is given up on in time, even if the database neither answers nor hangs up."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, TypeVar

from sondecast.db.errors import DatabaseError

DEADLINE_S = 2.0

_MOST_STUCK = 8

_T = TypeVar("_T")
_log = logging.getLogger(__name__)


class TimedQuery(Generic[_T]):
    """Callers that come together share one asking, so that an outage piles up neither threads nor connections."""

    def __init__(self, ask: Callable[[], _T]) -> None:
        self._ask = ask
        self._lock = threading.Lock()
        self._pending: list[Future[_T | None]] = []
        self._latest: Future[_T | None] = Future()
        self._deadline = 0.0

    def __call__(self) -> _T | None:
        """The answer, or None if the database gave none in time."""
        with self._lock:
            self._pending = [answer for answer in self._pending if not answer.done()]
            overdue = time.monotonic() > self._deadline
            if not self._pending or ((overdue or self._latest.done()) and len(self._pending) < _MOST_STUCK):
                self._latest = Future()
                self._pending.append(self._latest)
                self._deadline = time.monotonic() + DEADLINE_S
                # A daemon, unlike a pool's worker, does not hold up the exit when it is stuck.
                threading.Thread(target=self._answer, args=[self._latest], name="probe", daemon=True).start()
            answer, wait_s = self._latest, self._deadline - time.monotonic()
        try:
            return answer.result(max(wait_s, 0))
        except TimeoutError:
            return None

    def _answer(self, answer: "Future[_T | None]") -> None:
        try:
            answer.set_result(self._ask())
        except DatabaseError as error:
            _log.debug("%s", error)
            answer.set_result(None)
        except Exception as error:
            answer.set_exception(error)
