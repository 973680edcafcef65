"""Overlap the making of a stream's items with their use."""

import queue
import threading
from collections.abc import Iterator
from typing import Any, TypeVar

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
