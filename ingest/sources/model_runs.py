"""What a provider of model soundings is, and fetching one run from it, part by part."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np

from sondecast.ingest.errors import NoSoundings, ReadError
from sondecast.ingest.hints import Location
from sondecast.ingest.sources.errors import NoData, SourceError
from sondecast.ingest.sources.fetch import MAX_FAILURES_IN_A_ROW
from sondecast.ingest.sources.http import Client
from sondecast.ingest.sources.provider import Query
from sondecast.models.soundings import Soundings


@dataclass(frozen=True)
class WantedRun(Query):
    """One model run, which is the `cycle`, at stations and named places."""

    sites: Mapping[str, Location] = field(default_factory=dict)  # by key, those whose position is known
    exact: bool = True  # whether the user named this run, so that no other will do

    @property
    def run(self) -> np.datetime64:
        return np.datetime64(self.cycle.replace(tzinfo=None), "s")


@dataclass(frozen=True)
class Columns:
    """What came of one part: raw soundings, a failure, or neither if there was no data."""

    soundings: Soundings = field(default_factory=lambda: Soundings.concat([]))
    failure: str = ""
    note: str = ""  # what the operator should know besides
    permanent: bool = False  # the failure is a refusal, which asking again will not mend


@dataclass(frozen=True)
class Part:
    """A piece of a run that is fetched and stored on its own."""

    label: str  # such as "hour 6" or "hrrr at KDSM"
    stations: Sequence[str]  # the keys that it should hold
    get: Callable[[Client], Columns]


@dataclass(frozen=True)
class ModelProvider:
    """Its settings, which its functions are given, are the field of `Sources` with its name."""

    name: str
    plan: Callable[[Any, WantedRun], list[Part]]
    needs_positions: bool = True  # it gives any place, not only a list of its own
    runs_at: Callable[[Any, datetime], bool] = lambda settings, time: time.hour % 6 == 0
    extra: str | None = None  # the module, and extra of the same name, that reads its replies


def fetch_run(name: str, parts: Sequence[Part], client: Client) -> Iterator[tuple[Part, Columns]]:
    """Each part with what came of it, fetched as the caller comes for it."""
    failures: list[bool] = []  # in a row, and whether each is permanent
    for part in parts:
        if len(failures) >= MAX_FAILURES_IN_A_ROW:
            yield part, Columns(failure=f"not asked, after {len(failures)} failures in a row", permanent=all(failures))
            continue
        try:
            got = part.get(client)
            got = replace(got, soundings=got.soundings.assign(source=name))
        except (NoData, NoSoundings):
            got = Columns()
        except (SourceError, ReadError) as error:
            got = Columns(failure=str(error), permanent=isinstance(error, SourceError) and error.permanent)
        failures = [*failures, got.permanent] if got.failure else []
        yield part, got


def check_run(found: np.ndarray, wanted: WantedRun) -> None:
    if (others := found[~np.isnat(found) & (found != wanted.run)]).size:
        raise SourceError(f"the reply is for the run of {others[0].astype('datetime64[m]')}Z, so it was not stored")


def at_leads(soundings: Soundings, leads_h: Sequence[int]) -> Soundings:
    """Those at these leads; all, if none is given. One too damaged to have a time stays, to go on record."""
    if not leads_h:
        return soundings
    lead_h = (soundings.column("valid_time") - soundings.column("run_time")) / np.timedelta64(1, "h")
    return soundings.take(np.isin(lead_h, leads_h) | np.isnan(lead_h))
