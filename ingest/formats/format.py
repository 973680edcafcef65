"""What a format declares."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from sondecast.ingest.document import Document
from sondecast.ingest.pending import LazyBatch
from sondecast.models.soundings import Soundings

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
