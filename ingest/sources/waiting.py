"""Waits that another thread can end."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from sondecast.ingest.sources.errors import Stopped

T = TypeVar("T")


class CancelToken:
    """Once `interrupt` has been called, every wait, present or future, raises Stopped."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._stopped = False

    def interrupt(self) -> None:
        with self._changed:
            self._stopped = True
            self._changed.notify_all()

    def check(self) -> None:
        if self._stopped:
            raise Stopped("interrupted")

    def sleep(self, seconds: float) -> None:
        self._wait(lambda: False, seconds)

    def call(self, work: Callable[[], T], seconds: float) -> Future[T]:
        """Do the work in a thread, and wait so long for it. If it is not done by then, it is left to run on.

        A name look-up or a connect cannot be broken off, and a pool's thread would hold up the process's exit.
        """
        self.check()
        future: Future[T] = Future()

        def run() -> None:
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error)
            with self._changed:
                self._changed.notify_all()

        threading.Thread(target=run, name="sondecast-request", daemon=True).start()
        self._wait(future.done, seconds)
        return future

    def _wait(self, is_over: Callable[[], bool], seconds: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._stopped or is_over(), min(seconds, threading.TIMEOUT_MAX))
        if not is_over():
            self.check()
