"""The flow of a backfill: one thread reads batches and starts them, and another settles them in the same order."""

import logging
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

from sondecast.db.store import StoreResult
from sondecast.ingest.errors import ReadError
from sondecast.models.errors import SondecastError
from sondecast.service.backfill.bookmarks import Checkpoint, Checkpoints
from sondecast.service.backfill.items import Batch, Input
from sondecast.service.backfill.progress import Progress
from sondecast.service.backfill.target import Sink
from sondecast.service.backfill.workers import Cluster, Result, Task, ThisProcess
from sondecast.service.settings import Settings

_log = logging.getLogger(__name__)


@dataclass
class Loader:
    """Because batches are settled in order, one number says how much of an input is done."""

    target: Sink
    settings: Settings
    bookmarks: Checkpoints
    progress: Progress
    say: Callable[[str], None]
    outcome: StoreResult = field(default_factory=StoreResult)
    failed: dict[str, str] = field(default_factory=dict)
    """Reasons, by the item's key."""
    _halted: bool = False

    def load(self, batches: Iterable[Batch], workers: ThisProcess | Cluster) -> None:
        in_flight: deque[Future[None]] = deque()
        with ThreadPoolExecutor(1, "settle") as settler:
            try:
                for batch in batches:
                    result = workers.start(self._task(batch)) if batch.soundings else None
                    in_flight.append(settler.submit(self._settle_or_halt, batch, result))
                    most = workers.in_flight
                    while in_flight and (len(in_flight) >= most or in_flight[0].done()):
                        in_flight.popleft().result()
                while in_flight:
                    in_flight.popleft().result()
            except BaseException:
                self._halted = True
                workers.stop()
                raise

    def forget(self, items: Iterable[Input]) -> None:
        """So that a load that found nothing is not taken for done."""
        texts = {item.key: self.bookmarks.move(item.key, item.stamp, item.asked, Checkpoint()) for item in items}
        self.target.settle("", None, texts)

    def _task(self, batch: Batch) -> Task:
        target = self.target
        target.begin(batch.name)
        return Task(batch.name, batch.soundings, target.catalogue, self.settings, target.preparer, target.remote_writer)

    def _settle_or_halt(self, batch: Batch, result: Result | None) -> None:
        """After a batch that the target could not take, a later one's bookmark would skip it for good."""
        try:
            if not self._halted:
                self._settle(batch, result)
        except BaseException:
            self._halted = True
            raise

    def _settle(self, batch: Batch, result: Result | None) -> None:
        written, texts = self._written(batch, result) if result else None, {}
        for piece in batch.pieces:
            item = piece.item
            if piece.failure:
                self._fail(item, piece.failure)
            if item.key not in self.failed:
                texts[item.key] = self.bookmarks.move(item.key, item.stamp, item.asked, piece.bookmark)
            self.progress.reach(item, piece.share)
        self.outcome += self.target.settle(batch.name, written, texts)
        self.progress.show(self.outcome.stored + self.outcome.kept + self.outcome.rejected)

    def _written(self, batch: Batch, result: Result) -> StoreResult | None:
        try:
            answer = result()
            return answer if isinstance(answer, StoreResult | None) else self.target.write(batch.name, answer)
        except ReadError as error:
            reason = str(error)
        except (SondecastError, OSError):
            raise  # The database, the disk or the cluster: every other batch would fail too.
        except Exception as error:
            _log.debug("A batch failed", exc_info=True)
            reason = f"a batch of it failed ({type(error).__name__}: {error})"
        for piece in batch.pieces:
            self._fail(piece.item, reason)
        return None

    def _fail(self, item: Input, reason: str) -> None:
        if item.key not in self.failed:
            self.failed[item.key] = reason
            line = " ".join(reason.split())
            line = line if line.startswith(item.label) else f"{item.label}: {line}"
            self.say(line)
            self.target.record_failure(item, line)
