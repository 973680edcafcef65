"""Count what a run stored and what it missed, and decide its status."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from sondecast.db.store import StoreResult
from sondecast.service.formatting import plural

Status = Literal["complete", "partial", "no_data", "failed"]

USUAL_SHARE = 0.75
"""A run with less than this share of the usual number of soundings is partial. A few are always missing."""

_NAMES_SHOWN = 8


@dataclass
class FetchCounts:
    """A run's counts so far. `failures` maps a download's label to its error; the key None means the whole run."""

    stored: int = 0
    kept: int = 0  # usable, but a fuller copy was already stored
    rejected: int = 0
    stations: set[str] = field(default_factory=set)
    failures: dict[str | None, str] = field(default_factory=dict)
    permanent: set[str | None] = field(default_factory=set)  # the failures that another try would not fix
    absent: list[str] = field(default_factory=list)  # labels of a model's downloads that had no data
    waiting: list[str] = field(default_factory=list)  # labels of the downloads that are not due yet
    notes: list[str] = field(default_factory=list)
    cycles: set[datetime] = field(default_factory=set)  # the cycles that the soundings belong to
    fields_asked: int = 0  # the leads whose whole fields the settings ask for
    fields_stored: int = 0
    fields_kept: int = 0  # stored by an earlier try

    @property
    def fields(self) -> int:
        return self.fields_stored + self.fields_kept

    def add(self, result: StoreResult) -> None:
        self.stored += result.stored
        self.kept += result.kept
        self.rejected += result.rejected
        self.stations |= result.stations
        self.cycles |= result.cycles

    def status(self, requested: Sequence[str], usual: int) -> tuple[Status, str]:
        """Return the status and its reasons. The `usual` count is used only if no stations were requested."""
        problems = self._failures()
        missing = [] if None in self.failures else [s for s in requested if s not in {*self.stations, *self.failures}]
        missing += self.absent
        if missing:
            problems.append(f"{'nothing usable' if self.rejected else 'no data'} for {_names(missing)}")
        if self.waiting:
            problems.append(f"no data is due yet for {_names(self.waiting)}")
        if not (self.stations or self.fields):
            if self.rejected:
                problems.append(f"all {self.rejected} received were rejected; the rejects view says why")
            return "failed" if self.failures or self.rejected else "no_data", "; ".join(problems) or "no data"
        usable = self.stored + self.kept
        if not requested and usable < USUAL_SHARE * usual:
            problems.append(f"only {usable} {plural(usable, 'sounding')}, where recent runs had {usual}")
        status: Status = "partial" if problems else "complete"
        return status, "; ".join([self._fields_in_words(), *problems] if self.fields_asked else problems)

    def _fields_in_words(self) -> str:
        earlier = f" ({self.fields_kept} by an earlier try)" if self.fields_kept else ""
        return f"{self.fields} of {self.fields_asked} {plural(self.fields_asked, 'field')} stored{earlier}"

    def _failures(self) -> list[str]:
        stations = defaultdict(list)
        for station, reason in self.failures.items():
            stations[reason].append(station or "")
        lines = [f"{_names(names)}: {reason}" if any(names) else reason for reason, names in stations.items()]
        rest = sum(map(len, list(stations.values())[3:]))
        return [*lines[:3], f"{rest} more failed; the rejects view says why"] if rest else lines


def _names(stations: Sequence[str]) -> str:
    more = len(stations) - _NAMES_SHOWN
    return ", ".join(stations[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


@dataclass(frozen=True)
class FetchReport:
    """The result of one source's run."""

    source: str
    cycle: datetime
    status: Status
    counts: FetchCounts
    message: str

    def __str__(self) -> str:
        counts = self.counts
        line = f"{self.source} {self.cycle:%Y-%m-%dT%HZ}: "
        if self.status == "no_data":
            return line + self.message  # the message of this status always begins with "no data"
        line += self.status
        if counts.stations or counts.rejected:
            line += f", {counts.stored} stored, {counts.rejected} rejected"
        if counts.kept:
            line += f", {counts.kept} already stored from a report at least as full"
        return f"{line}: {self.message}" if self.message else line
