"""Run a backfill: one thread reads batches and starts their analysis, and another commits them in the same order."""

import logging
import sys
import time
from collections import deque
from collections.abc import Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Self

from sondecast.db.store import StoreResult
from sondecast.ingest.errors import ReadError
from sondecast.models.errors import SondecastError
from sondecast.service.backfill.batches import Batch, Checkpoint, Checkpoints, Input
from sondecast.service.backfill.sinks import Sink
from sondecast.service.backfill.workers import Cluster, PendingResult, Task, ThisProcess
from sondecast.service.formatting import counted
from sondecast.service.settings import Settings

_log = logging.getLogger(__name__)

_LINE_EVERY_S = 10


@dataclass
class Loader:
    """Loads batches into a sink. They are committed in order, so one number says how much of an input is done."""

    sink: Sink
    settings: Settings
    checkpoints: Checkpoints
    progress: "Progress"
    result: StoreResult = field(default_factory=StoreResult)
    failed: dict[str, str] = field(default_factory=dict)
    """The reason for each failure, by the input's key."""
    _halted: bool = False

    def load(self, batches: Iterable[Batch], workers: ThisProcess | Cluster) -> None:
        in_flight: deque[Future[None]] = deque()
        with ThreadPoolExecutor(1, "commit") as committer:
            try:
                for batch in batches:
                    wait = workers.start(self._task(batch)) if batch.soundings else None
                    in_flight.append(committer.submit(self._commit_or_halt, batch, wait))
                    most = workers.in_flight
                    while in_flight and (len(in_flight) >= most or in_flight[0].done()):
                        in_flight.popleft().result()
                while in_flight:
                    in_flight.popleft().result()
            except BaseException:
                self._halted = True
                workers.stop()
                raise

    def reset_checkpoints(self, items: Iterable[Input]) -> None:
        """Mark inputs as not loaded, so that a load that found nothing is not skipped next time."""
        texts = {
            item.key: self.checkpoints.update(item.key, item.stamp, item.requested, Checkpoint()) for item in items
        }
        self.sink.commit("", None, texts)

    def _task(self, batch: Batch) -> Task:
        sink = self.sink
        sink.begin(batch.name)
        return Task(batch.name, batch.soundings, sink.catalogue, self.settings, sink.preparer, sink.remote_writer)

    def _commit_or_halt(self, batch: Batch, wait: PendingResult | None) -> None:
        """Commit a batch, unless an earlier one failed: a later checkpoint would skip the failed batch for ever."""
        try:
            if not self._halted:
                self._commit(batch, wait)
        except BaseException:
            self._halted = True
            raise

    def _commit(self, batch: Batch, wait: PendingResult | None) -> None:
        written, texts = self._write(batch, wait) if wait else None, {}
        for chunk in batch.chunks:
            item = chunk.item
            if chunk.failure:
                self._fail(item, chunk.failure)
            if item.key not in self.failed:
                texts[item.key] = self.checkpoints.update(item.key, item.stamp, item.requested, chunk.checkpoint)
            self.progress.advance(item, chunk.share)
        self.result += self.sink.commit(batch.name, written, texts)
        self.progress.show(self.result.stored + self.result.kept + self.result.rejected)

    def _write(self, batch: Batch, wait: PendingResult) -> StoreResult | None:
        """Wait for a batch's analysis, and write it if the worker has not. Return None if nothing was written."""
        try:
            answer = wait()
            return answer if isinstance(answer, StoreResult | None) else self.sink.write(batch.name, answer)
        except ReadError as error:
            reason = str(error)
        except (SondecastError, OSError):
            raise  # The database, the disk or the cluster has failed, so every other batch would fail too.
        except Exception as error:
            _log.debug("A batch failed", exc_info=True)
            reason = f"one of its batches failed ({type(error).__name__}: {error})"
        for chunk in batch.chunks:
            self._fail(chunk.item, reason)
        return None

    def _fail(self, item: Input, reason: str) -> None:
        if item.key not in self.failed:
            self.failed[item.key] = reason
            line = " ".join(reason.split())
            line = line if line.startswith(item.label) else f"{item.label}: {line}"
            _log.warning("%s", line)
            self.sink.record_failure(item, line)


class Progress:
    """Shows the progress and the time left on standard error: as a bar on a terminal, and otherwise as lines."""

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

    def advance(self, item: Input, share: float) -> None:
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
