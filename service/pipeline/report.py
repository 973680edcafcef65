"""The verdict on one source's run: what came, what did not, and whether that is all there should be."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from sondecast.db.store import StoreResult
from sondecast.service.formatting import plural

Status = Literal["complete", "partial", "no_data", "failed"]

USUAL_SHARE = 0.75
"""Some stations miss every cycle. Below this share of the usual number, more than that is wrong."""

_NAMES_SHOWN = 8


@dataclass
class FetchCounts:
    """A run's counts so far. `failures` has the reason for each station that failed, under None for all at once."""

    stored: int = 0
    kept: int = 0  # usable, but a fuller copy was already stored
    rejected: int = 0
    stations: set[str] = field(default_factory=set)
    failures: dict[str | None, str] = field(default_factory=dict)
    refused: set[str | None] = field(default_factory=set)  # the failures that another try would not mend
    absent: list[str] = field(default_factory=list)  # parts of a model run that gave nothing
    notes: list[str] = field(default_factory=list)
    cycles: set[datetime] = field(default_factory=set)  # those that the soundings belong to

    def add(self, outcome: StoreResult) -> None:
        self.stored += outcome.stored
        self.kept += outcome.kept
        self.rejected += outcome.rejected
        self.stations |= outcome.stations
        self.cycles |= outcome.cycles

    def verdict(self, asked: Sequence[str], usual: int) -> tuple[Status, str]:
        """The status and, unless it is complete, why not. `usual` counts only if no stations were asked for."""
        faults = self._failures()
        missing = [] if None in self.failures else [s for s in asked if s not in {*self.stations, *self.failures}]
        if missing := missing + self.absent:
            faults.append(f"{'nothing usable' if self.rejected else 'no data'} for {_names(missing)}")
        if not self.stations:
            if self.rejected:
                faults.append(f"all {self.rejected} received were rejected; the rejects view says why")
            return "failed" if self.failures or self.rejected else "no_data", "; ".join(faults) or "no data"
        if not asked and (usable := self.stored + self.kept) < USUAL_SHARE * usual:
            faults.append(f"only {usable} {plural(usable, 'sounding')}, where recent runs had {usual}")
        return "partial" if faults else "complete", "; ".join(faults)

    def _failures(self) -> list[str]:
        stations = defaultdict(list)
        for station, reason in self.failures.items():
            stations[reason].append(station or "")
        said = [f"{_names(names)}: {reason}" if any(names) else reason for reason, names in stations.items()]
        rest = sum(map(len, list(stations.values())[3:]))
        return said[:3] + [f"{rest} more failed; the rejects view says why"] * bool(rest)


def _names(stations: Sequence[str]) -> str:
    more = len(stations) - _NAMES_SHOWN
    return ", ".join(stations[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


@dataclass(frozen=True)
class FetchReport:
    """How one source's run ended."""

    source: str
    cycle: datetime
    status: Status
    tally: FetchCounts
    message: str

    def __str__(self) -> str:
        tally = self.tally
        counts = f", {tally.stored} stored, {tally.rejected} rejected" if tally.stations or tally.rejected else ""
        counts += f", {tally.kept} already stored from a report at least as full" if tally.kept else ""
        status = self.status.replace("_", " ")
        why = self.message.removeprefix(status) if self.status == "no_data" else self.message and f": {self.message}"
        return f"{self.source} {self.cycle:%Y-%m-%dT%HZ}: {status}{counts}{why}"
