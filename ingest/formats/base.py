"""What a format declares."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from sondecast.ingest.document import Document
from sondecast.models import batches
from sondecast.models.arrays import Index
from sondecast.models.soundings import Soundings

# Soundings that are counted but need not be parsed yet, so that the parsing can be left to another process.


Step = Callable[[Soundings], Soundings]


@dataclass(frozen=True)
class LazyBatch:
    """`sizes` are roughly each sounding's levels in the file. It can be pickled if its steps can."""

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
        """The same, to be put through this step once it is read."""
        return replace(self, read=partial(_read_then, self.read, step))

    def after(self, count: int) -> Self:
        """Without so many of its first soundings."""
        return replace(self, sizes=self.sizes[count:]).then(partial(_after, count)) if count else self


def _read_then(read: Callable[[], Soundings], step: Step) -> Soundings:
    return step(read())


def _after(count: int, batch: Soundings) -> Soundings:
    return batch.take(np.arange(count, len(batch)))


GRID, BINARY, LAYOUT, NAMED_COLUMNS, ANY_TABLE = range(5)
"""Ranks, from the narrowest test of content to the loosest."""


class Format(NamedTuple):
    """The format of lowest rank that recognises a document reads it.

    One whose files are long can yield `Pending` batches, which a backfill's workers then parse side by side.
    """

    title: str
    recognises: Callable[[Document], bool]
    parse: Callable[[Document], Iterator[Soundings | LazyBatch]]
    rank: int = LAYOUT
