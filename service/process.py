"""Tune memory management and handle stop signals. Only for sondecast's own processes, not for library use."""

import gc
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_KEPT_BYTES = 30 * 2**20
_TIMEOUT_S = 8.0  # A container engine kills the process after ten seconds.


@contextmanager
def starting() -> Iterator[None]:
    """Pause garbage collection while modules are imported. They live as long as the process, so none is garbage."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        gc.enable()
        # After it has freed a block this large, glibc keeps smaller blocks for reuse instead of returning them to
        # the system. That saves page faults in every batch. The block itself is never touched, so it costs nothing.
        bytes(_KEPT_BYTES)


@contextmanager
def interruptible() -> Iterator[None]:
    """Make SIGTERM raise KeyboardInterrupt, as Ctrl-C does, so that unfinished work is rolled back."""
    previous = {stop: signal.signal(stop, signal.default_int_handler) for stop in (signal.SIGTERM, signal.SIGINT)}
    try:
        yield
    finally:
        for stop, handler in previous.items():
            signal.signal(stop, handler)


@contextmanager
def shutdown_deadline(exit_code: int) -> Iterator[None]:
    """End the process if the block takes too long. The database rolls back any open transaction."""

    def give_up() -> None:
        print("stopped without waiting longer; unfinished work is rolled back", file=sys.stderr, flush=True)
        os._exit(exit_code)

    timer = threading.Timer(_TIMEOUT_S, give_up)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
