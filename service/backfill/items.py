"""One file or station to load, and the batches that its soundings travel in."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from sondecast.ingest.stations import Catalogue, identify
from sondecast.models.errors import SondecastError
from sondecast.models.parts import weights
from sondecast.models.soundings import Soundings
from sondecast.service.backfill.bookmarks import Bookmark
from sondecast.service.backfill.selection import Selection

_FULL_LEVELS = 50_000
_MOST_PIECES = 500
# IGRA's. For another format the progress within one file is rough.
_BYTES_PER_LEVEL = 53


@dataclass(frozen=True)
class Item:
    """`key`, `stamp` and `asked` find its bookmark; `selection` is what is still wanted of it."""

    label: str
    key: str
    stamp: str
    asked: str
    selection: Selection
    bookmark: Bookmark
    weight: float
    station_id: str | None = None


@dataclass(frozen=True)
class Content:
    """An item's soundings. Whatever keeps them from being read is raised as `batches` is walked."""

    item: Item
    batches: Iterable[Soundings]
    digest: str
    unpacked_bytes: int
    read_at: float


@dataclass(frozen=True)
class Piece:
    """A step through an item: where its bookmark then stands, and the share of its work that is then done."""

    item: Item
    bookmark: Bookmark
    share: float
    failure: str = ""


@dataclass
class Batch:
    pieces: list[Piece] = field(default_factory=list)
    raws: list[Soundings] = field(default_factory=list)

    @property
    def name(self) -> str:
        """The same whenever the same work is done again."""
        steps = [(p.item.key, p.item.stamp, p.item.asked, str(p.item.selection), p.bookmark[:2]) for p in self.pieces]
        return f"part-{hashlib.sha256(ascii(steps).encode()).hexdigest()[:24]}"


def batches(contents: Iterable[Content], catalogue: Catalogue) -> Iterator[Batch]:
    """What is left to do, in order. Small files share a batch, which costs about as much as one alone would."""
    batch, levels = Batch(), 0
    held: set[tuple[object, ...]] = set()
    for content in contents:
        for piece, raw in _pieces(content, catalogue):
            if raw is not None and len(raw):
                ascents = _ascents(raw, catalogue)
                # Within one batch a second copy would be a reject, where it should be a second delivery.
                if not held.isdisjoint(ascents):
                    yield batch
                    batch, levels, held = Batch(), 0, set()
                batch.raws.append(raw)
                levels, held = levels + int(weights(raw).sum()), held | ascents
            batch.pieces.append(piece)
            # A station does not wait for the next one's download.
            downloaded = piece.item.station_id is not None and piece.share == 1
            if levels >= _FULL_LEVELS or len(batch.pieces) >= _MOST_PIECES or downloaded or not batch.raws:
                yield batch
                batch, levels, held = Batch(), 0, set()
    if batch.pieces:
        yield batch


def _pieces(content: Content, catalogue: Catalogue) -> Iterator[tuple[Piece, Soundings | None]]:
    item = content.item
    bookmark = item.bookmark._replace(content=content.digest)
    done = item.bookmark.done if item.bookmark.content == content.digest else 0
    count, read_bytes, left_bytes = 0, 0, content.unpacked_bytes
    try:
        for raw in content.batches:
            first, count = max(done - count, 0), count + len(raw)
            size = int(raw.offsets[-1]) * _BYTES_PER_LEVEL
            if count <= done:
                left_bytes -= size
                continue
            read_bytes += size
            rest = raw.take(raw.header.index.to_numpy()[first:]) if first else raw
            share = min(read_bytes / max(left_bytes, 1), 0.99)
            yield Piece(item, bookmark._replace(done=count), share), item.selection.of(rest, catalogue)
    except SondecastError as error:
        yield Piece(item, bookmark, 1, str(error)), None
    except Exception as error:
        yield Piece(item, bookmark, 1, f"reading it failed ({type(error).__name__}: {error})"), None
    else:
        yield Piece(item, Bookmark(content.digest, count, content.read_at), 1), None


def _ascents(raw: Soundings, catalogue: Catalogue) -> set[tuple[object, ...]]:
    known = identify(raw, catalogue)
    return set(zip(*(known.column(name).tolist() for name in ("station_id", "valid_time", "model")), strict=True))
