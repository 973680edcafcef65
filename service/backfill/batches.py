"""Cut the files and stations of a backfill into batches, and track how much of each is loaded."""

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

Ascent = tuple[object, ...]

_FULL_LEVELS = 50_000
_MOST_CHUNKS = 500
# This is the size in IGRA's format. For other formats, the progress within a file is only approximate.
_BYTES_PER_LEVEL = 52


class Checkpoint(NamedTuple):
    """How much of one input is loaded."""

    content: str = ""  # The digest of the download that `done` refers to.
    done: int = 0
    finished_at: float | None = None  # The Unix time of the last copy that was loaded completely.


class Checkpoints:
    """The checkpoints of each input, one for each selection, kept as a JSON text.

    A new `stamp` means that the file or the analysis version has changed. It discards the input's checkpoints, because
    the new rows replace the old ones.
    """

    def __init__(self, texts: Mapping[str, str]) -> None:
        self._texts = dict(texts)

    def get(self, key: str, stamp: str, selection: str) -> Checkpoint:
        return Checkpoint(*self._valid(key, stamp).get(selection, ()))

    def update(self, key: str, stamp: str, selection: str, checkpoint: Checkpoint) -> str:
        """Set a checkpoint, and return the input's new text, which the caller must save."""
        self._texts[key] = json.dumps({stamp: {**self._valid(key, stamp), selection: checkpoint}})
        return self._texts[key]

    def _valid(self, key: str, stamp: str) -> Mapping[str, Checkpoint]:
        found: Mapping[str, Checkpoint] = json.loads(self._texts.get(key, "{}")).get(stamp, {})
        return found


@dataclass(frozen=True)
class Input:
    """A file or an IGRA station to load.

    `key`, `stamp` and `requested` identify its checkpoint. `selection` is the part that is still needed, and `weight`
    is its size for the progress bar.
    """

    label: str
    key: str
    stamp: str
    requested: str
    selection: Selection
    checkpoint: Checkpoint
    weight: float
    station_id: str | None = None


@dataclass(frozen=True)
class Content:
    """The soundings of one input. An error in reading them is raised while iterating over `batches`."""

    item: Input
    batches: Iterable[LazyBatch]
    digest: str
    unpacked_bytes: int
    read_at: float


@dataclass(frozen=True)
class Chunk:
    """A part of an input, with the checkpoint and the fraction of the input that are reached after it."""

    item: Input
    checkpoint: Checkpoint
    share: float
    failure: str = ""


@dataclass
class Batch:
    """The chunks that are analysed and written together. `weight` is about their number of levels."""

    chunks: list[Chunk] = field(default_factory=list)
    soundings: list[LazyBatch] = field(default_factory=list)
    weight: int = 0

    @property
    def name(self) -> str:
        """A name that is the same whenever the same work is repeated."""
        steps = [
            (c.item.key, c.item.stamp, c.item.requested, str(c.item.selection), c.checkpoint[:2]) for c in self.chunks
        ]
        return f"part-{hashlib.sha256(ascii(steps).encode()).hexdigest()[:24]}"


def batches(contents: Iterable[Content], catalogue: StationCatalogue) -> Iterator[Batch]:
    """Yield the remaining work in order. Small files share a batch, because each batch has a fixed cost."""
    batch = Batch()
    in_batch: set[Ascent] = set()
    for content in contents:
        for chunk, lazy, ascents in _chunks(content, catalogue):
            if lazy:
                # A second copy in the same batch would be rejected, but it should count as a new delivery.
                if batch.soundings and (ascents is None or not in_batch.isdisjoint(ascents)):
                    yield batch
                    batch, in_batch = Batch(), set()
                batch.soundings.append(lazy)
                batch.weight += lazy.weight
                in_batch |= ascents or set()
            batch.chunks.append(chunk)
            full = batch.weight >= _FULL_LEVELS or len(batch.chunks) >= _MOST_CHUNKS
            # A station's last batch does not wait for the next station's download.
            downloaded = chunk.item.station_id is not None and chunk.share == 1
            if full or downloaded or not batch.soundings:
                yield batch
                batch, in_batch = Batch(), set()
    if batch.chunks:
        yield batch


def _chunks(
    content: Content, catalogue: StationCatalogue
) -> Iterator[tuple[Chunk, LazyBatch | None, set[Ascent] | None]]:
    """Yield each chunk of an input, its soundings, and their ascents if those are known.

    A chunk that fills a batch is left for a worker to parse. A smaller one is parsed here to find its ascents.
    """
    item = content.item
    checkpoint = item.checkpoint._replace(content=content.digest)
    done = item.checkpoint.done if item.checkpoint.content == content.digest else 0
    count, read_bytes, left_bytes = 0, 0, content.unpacked_bytes
    try:
        for lazy in content.batches:
            first, count = max(done - count, 0), count + len(lazy)
            size = int(lazy.sizes.sum()) * _BYTES_PER_LEVEL
            if count <= done:
                left_bytes -= size
                continue
            read_bytes += size
            chunk = Chunk(item, checkpoint._replace(done=count), min(read_bytes / max(left_bytes, 1), 0.99))
            wanted = lazy.after(first).then(partial(item.selection.apply, catalogue=catalogue))
            if wanted.weight >= _FULL_LEVELS:
                yield chunk, wanted, None
            else:
                raw = wanted.read()
                yield chunk, LazyBatch.from_soundings(raw), _ascents(raw, catalogue)
    except SondecastError as error:
        failure = f"{error} (the soundings before this point were loaded)" if count else str(error)
        yield Chunk(item, checkpoint, 1, failure), None, None
    except Exception as error:
        yield Chunk(item, checkpoint, 1, f"reading it failed ({type(error).__name__}: {error})"), None, None
    else:
        yield Chunk(item, Checkpoint(content.digest, count, content.read_at), 1), None, None


def _ascents(raw: Soundings, catalogue: StationCatalogue) -> set[Ascent]:
    known = identify(raw, catalogue)
    return set(zip(*(known.column(name).tolist() for name in ("station_id", "valid_time", "model")), strict=True))
