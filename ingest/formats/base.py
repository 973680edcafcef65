"""`Format`, which every file format declares, and `LazyBatch`, which lets a format delay its parsing."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from sondecast.ingest.document import Document
from sondecast.models import batches
from sondecast.models.arrays import Index
from sondecast.models.soundings import Soundings

GRID, BINARY, LAYOUT, NAMED_COLUMNS, ANY_TABLE = range(5)
"""The ranks of formats. A strict test of the content has a low rank, and is tried before a loose one."""


class Format(NamedTuple):
    """One file format. A module of this package lists its formats in a tuple named `FORMATS`.

    Attributes
    ----------
    title
        The name that users see in the list of readable formats.
    recognises
        Returns whether a document has this format. It also sees files of other formats, so it should look only at
        the start (`document.head` or `document.head_text`), never at the file name.
    parse
        Yields batches of soundings, in the units that the column names give and with NaN for missing values. If one
        sounding is damaged, give it a `reject_reason` and continue. If the whole file is unreadable, raise
        `document.error(...)`. For very long files, yield `LazyBatch` objects, which a backfill parses in parallel.
    rank
        Decides between formats that recognise the same document: the lowest rank wins. The default suits a text
        format with a layout of its own.
    """

    title: str
    recognises: Callable[[Document], bool]
    parse: Callable[[Document], Iterator["Soundings | LazyBatch"]]
    rank: int = LAYOUT


Step = Callable[[Soundings], Soundings]


@dataclass(frozen=True)
class LazyBatch:
    """Soundings that have been counted but not yet parsed, so that another process can parse them.

    `sizes` is the approximate number of levels in each sounding, and `read` parses them. A lazy batch can be pickled if
    `read` can.
    """

    sizes: Index
    read: Callable[[], Soundings]

    @classmethod
    def from_soundings(cls, batch: Soundings) -> Self:
        return cls(np.diff(batch.offsets), partial(Soundings.concat, [batch]))

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def weight(self) -> int:
        return int(batches.weights(self.sizes).sum())

    def then(self, step: Step) -> Self:
        """Return a lazy batch that applies `step` to the soundings after it reads them."""
        return replace(self, read=partial(_read_then, self.read, step))

    def after(self, count: int) -> Self:
        """Return a lazy batch without the first `count` soundings."""
        return replace(self, sizes=self.sizes[count:]).then(partial(_after, count)) if count else self


def _read_then(read: Callable[[], Soundings], step: Step) -> Soundings:
    return step(read())


def _after(count: int, batch: Soundings) -> Soundings:
    return batch.take(np.arange(count, len(batch)))
