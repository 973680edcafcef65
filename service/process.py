"""Memory management to suit this work. For processes of our own, never for a program that imports sondecast."""

import gc
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_KEPT_BYTES = 30 * 2**20


@contextmanager
def starting() -> Iterator[None]:
    """Import inside this. Modules live as long as the process, so searching them for garbage is wasted."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        gc.enable()
        # Once it has freed a block this large, glibc keeps smaller ones for reuse instead of returning them to the
        # system, to be faulted in again for the next batch. The block's own pages are never touched.
        bytes(_KEPT_BYTES)


# Ending a command promptly when it is told to stop.


_PATIENCE_S = 8.0  # within the ten that a container engine allows


@contextmanager
def interruptible() -> Iterator[None]:
    """SIGTERM raises KeyboardInterrupt, as Ctrl-C does, so that what is half done is rolled back."""
    previous = {stop: signal.signal(stop, signal.default_int_handler) for stop in (signal.SIGTERM, signal.SIGINT)}
    try:
        yield
    finally:
        for stop, handler in previous.items():
            signal.signal(stop, handler)


@contextmanager
def shutdown_deadline(exit_code: int) -> Iterator[None]:
    """End the process if the block outlasts our patience. The database rolls back whatever is left open."""

    def give_up() -> None:
        print("stopped without waiting longer; unfinished work is rolled back", file=sys.stderr, flush=True)
        os._exit(exit_code)

    timer = threading.Timer(_PATIENCE_S, give_up)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
