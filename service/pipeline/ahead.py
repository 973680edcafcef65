"""Overlap the making of a stream's items with their use."""

import multiprocessing
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import TypeVar

from sondecast.service.errors import UserError

T = TypeVar("T")


def prefetch(items: Iterator[T]) -> Iterator[T]:
    """The same items, made by a forked process where forking is safe. An error comes in its turn."""
    if sys.platform != "linux" or threading.active_count() > 1:
        yield from items
        return
    context = multiprocessing.get_context("fork")
    reading, writing = context.Pipe(duplex=False)

    def make() -> None:
        # Without the parent's end, a send fails once the parent is gone, however it went.
        reading.close()
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        with suppress(BrokenPipeError):
            try:
                for item in items:
                    writing.send((item, None))
                    del item  # or it would be held while the next is made
                writing.send((None, StopIteration()))
            except Exception as error:
                writing.send((None, error))

    child = context.Process(target=make, daemon=True)
    child.start()
    writing.close()
    try:
        while True:
            try:
                item, error = reading.recv()
            except (EOFError, OSError):
                raise UserError("the process that reads and analyses was killed. Is memory short?") from None
            if isinstance(error, StopIteration):
                return
            if error:
                raise error
            yield item
            del item
    finally:
        child.kill()
        child.join()
        reading.close()
