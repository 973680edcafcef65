"""The flow of a backfill: one thread reads batches and starts them, and another settles them in the same order."""

import logging
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Self

from sondecast.db.store import StoreResult
from sondecast.ingest.errors import ReadError
from sondecast.models.errors import SondecastError
from sondecast.service.backfill.batches import Batch, Checkpoint, Checkpoints, Input
from sondecast.service.backfill.sinks import Sink
from sondecast.service.backfill.workers import Cluster, Result, Task, ThisProcess
from sondecast.service.formatting import counted
from sondecast.service.settings import Settings

# How far a backfill has got and how long it has to go, on standard error: a bar on a terminal, else lines.


_LINE_EVERY_S = 10


class Progress:
    def __init__(self, items: Sequence[Input], noun: str) -> None:
        self._count, self._noun = len(items), noun
        self._total = sum(item.weight for item in items)
        self._shares: dict[str, float] = {}
        self._done, self._finished, self._soundings = 0.0, 0, 0
        self._began = time.monotonic()
        self._printed_at, self._estimated = self._began, False
        self._bar = None
        if sys.stderr.isatty():
            from rich import console, progress

            columns = progress.BarColumn(20), progress.TextColumn("{task.description}")
            self._bar = progress.Progress(*columns, console=console.Console(file=sys.stderr), transient=True)
            self._task = self._bar.add_task(str(self), total=self._total)

    def __enter__(self) -> Self:
        if self._bar:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def __str__(self) -> str:
        share = self._done / self._total
        items, soundings = counted(self._count, self._noun), counted(self._soundings, "sounding")
        line = f"{share:.0%}, {self._finished} of {items}, {soundings}"
        if not (share and self._soundings):
            return line
        minutes, seconds = divmod(round((time.monotonic() - self._began) * max(1 / share - 1, 0)), 60)
        return f"{line}, {minutes // 60}:{minutes % 60:02}:{seconds:02} left"

    def reach(self, item: Input, share: float) -> None:
        self._done += item.weight * (share - self._shares.get(item.key, 0))
        self._shares[item.key] = share
        self._finished += share == 1

    def show(self, soundings: int) -> None:
        self._soundings, now = soundings, time.monotonic()
        if self._bar:
            self._bar.update(self._task, completed=self._done, description=str(self))
        elif (soundings and not self._estimated) or now - self._printed_at >= _LINE_EVERY_S:
            print(self, file=sys.stderr, flush=True)
            self._printed_at, self._estimated = now, soundings > 0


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
