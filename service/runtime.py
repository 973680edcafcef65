"""Memory management to suit this work. For processes of our own, never for a program that imports sondecast."""

import gc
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
