"""How far a backfill has got and how long it has to go, on standard error: a bar on a terminal, else lines."""

import sys
import time
from collections.abc import Sequence
from typing import Self

from sondecast.service.backfill.items import Input
from sondecast.service.counts import counted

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
