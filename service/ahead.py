"""Overlap the making of a stream's items with their use."""

import multiprocessing
import queue
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, TypeVar

from sondecast.service.errors import UserError

T = TypeVar("T")

_END = object()


def ahead(items: Iterator[T]) -> Iterator[T]:
    """The same items, each made in another thread while the one before it is in use. An error comes in its turn."""
    made: queue.SimpleQueue[tuple[Any, BaseException | None]] = queue.SimpleQueue()
    wanted: queue.SimpleQueue[bool] = queue.SimpleQueue()

    def make() -> None:
        try:
            while wanted.get():
                made.put((next(items, _END), None))
        except BaseException as error:
            made.put((None, error))

    # A daemon, so that an interrupt need not wait for a batch that nobody will use.
    threading.Thread(target=make, daemon=True).start()
    wanted.put(True)
    try:
        while True:
            item, error = made.get()
            if error:
                raise error
            if item is _END:
                return
            wanted.put(True)
            yield item
    finally:
        wanted.put(False)


def ahead_in_process(items: Iterator[T]) -> Iterator[T]:
    """Like `ahead`, for work that holds the interpreter's lock. Where forking is not safe, it is `ahead`."""
    if sys.platform != "linux" or threading.active_count() > 1:
        yield from ahead(items)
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
    finally:
        child.kill()
        child.join()
        reading.close()
