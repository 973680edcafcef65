"""One file or station to load, and the batches that its soundings travel in."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from sondecast.ingest.formats.base import LazyBatch
from sondecast.models.errors import SondecastError
from sondecast.models.selection import Selection
from sondecast.models.soundings import Soundings
from sondecast.models.stations import StationCatalogue, identify

# Which soundings a backfill is for.


# How far each file or station has got, in a form that outlives the process.


class Checkpoint(NamedTuple):
    content: str = ""  # what `done` counts the soundings of
    done: int = 0
    finished_at: float | None = None  # the Unix time of the copy that was last loaded to its end


class Checkpoints:
    """One text for each input, with a bookmark for each selection that was loaded from it.

    A new `stamp` (another analysis version, or a changed file) voids them all, since its rows take the place of theirs.
    """

    def __init__(self, texts: Mapping[str, str]) -> None:
        self._texts = dict(texts)

    def get(self, key: str, stamp: str, selection: str) -> Checkpoint:
        return Checkpoint(*self._valid(key, stamp).get(selection, ()))

    def move(self, key: str, stamp: str, selection: str, bookmark: Checkpoint) -> str:
        """Returns the input's new text, for the caller to keep."""
        self._texts[key] = json.dumps({stamp: {**self._valid(key, stamp), selection: bookmark}})
        return self._texts[key]

    def _valid(self, key: str, stamp: str) -> Mapping[str, Checkpoint]:
        found: Mapping[str, Checkpoint] = json.loads(self._texts.get(key, "{}")).get(stamp, {})
        return found


Ascent = tuple[object, ...]

_FULL_LEVELS = 50_000
_MOST_PIECES = 500
# IGRA's. For another format the progress within one file is rough.
_BYTES_PER_LEVEL = 52


@dataclass(frozen=True)
class Input:
    """`key`, `stamp` and `asked` find its bookmark; `selection` is what is still wanted of it."""

    label: str
    key: str
    stamp: str
    asked: str
    selection: Selection
    bookmark: Checkpoint
    weight: float
    station_id: str | None = None


@dataclass(frozen=True)
class Content:
    """An item's soundings. Whatever keeps them from being read is raised as `batches` is walked."""

    item: Input
    batches: Iterable[LazyBatch]
    digest: str
    unpacked_bytes: int
    read_at: float


@dataclass(frozen=True)
class Chunk:
    """A step through an item: where its bookmark then stands, and the share of its work that is then done."""

    item: Input
    bookmark: Checkpoint
    share: float
    failure: str = ""


@dataclass
class Batch:
    pieces: list[Chunk] = field(default_factory=list)
    soundings: list[LazyBatch] = field(default_factory=list)
    weight: int = 0

    @property
    def name(self) -> str:
        """The same whenever the same work is done again."""
        steps = [(p.item.key, p.item.stamp, p.item.asked, str(p.item.selection), p.bookmark[:2]) for p in self.pieces]
        return f"part-{hashlib.sha256(ascii(steps).encode()).hexdigest()[:24]}"


def batches(contents: Iterable[Content], catalogue: StationCatalogue) -> Iterator[Batch]:
    """What is left to do, in order. Small files share a batch, which costs about as much as one alone would."""
    batch = Batch()
    held: set[Ascent] = set()
    for content in contents:
        for piece, pending, ascents in _pieces(content, catalogue):
            if pending:
                # Within one batch a second copy would be a reject, where it should be a second delivery.
                if batch.soundings and (ascents is None or not held.isdisjoint(ascents)):
                    yield batch
                    batch, held = Batch(), set()
                batch.soundings.append(pending)
                batch.weight += pending.weight
                held |= ascents or set()
            batch.pieces.append(piece)
            full = batch.weight >= _FULL_LEVELS or len(batch.pieces) >= _MOST_PIECES
            # A station does not wait for the next one's download.
            downloaded = piece.item.station_id is not None and piece.share == 1
            if full or downloaded or not batch.soundings:
                yield batch
                batch, held = Batch(), set()
    if batch.pieces:
        yield batch


def _pieces(
    content: Content, catalogue: StationCatalogue
) -> Iterator[tuple[Chunk, LazyBatch | None, set[Ascent] | None]]:
    """Soundings that fill a batch are left for a worker to parse. Fewer are parsed here, to learn their ascents."""
    item = content.item
    bookmark = item.bookmark._replace(content=content.digest)
    done = item.bookmark.done if item.bookmark.content == content.digest else 0
    count, read_bytes, left_bytes = 0, 0, content.unpacked_bytes
    try:
        for pending in content.batches:
            first, count = max(done - count, 0), count + len(pending)
            size = int(pending.sizes.sum()) * _BYTES_PER_LEVEL
            if count <= done:
                left_bytes -= size
                continue
            read_bytes += size
            piece = Chunk(item, bookmark._replace(done=count), min(read_bytes / max(left_bytes, 1), 0.99))
            wanted = pending.after(first).then(partial(item.selection.apply, catalogue=catalogue))
            if wanted.weight >= _FULL_LEVELS:
                yield piece, wanted, None
            else:
                raw = wanted.read()
                yield piece, LazyBatch.from_soundings(raw), _ascents(raw, catalogue)
    except SondecastError as error:
        yield Chunk(item, bookmark, 1, f"{error}{' (what came before that is loaded)' * bool(count)}"), None, None
    except Exception as error:
        yield Chunk(item, bookmark, 1, f"reading it failed ({type(error).__name__}: {error})"), None, None
    else:
        yield Chunk(item, Checkpoint(content.digest, count, content.read_at), 1), None, None


def _ascents(raw: Soundings, catalogue: StationCatalogue) -> set[Ascent]:
    known = identify(raw, catalogue)
    return set(zip(*(known.column(name).tolist() for name in ("station_id", "valid_time", "model")), strict=True))
