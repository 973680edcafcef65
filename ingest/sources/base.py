"""What a source is, and the loop that fetches from one.

To add a source, write one module with a settings class, a `plan` function and a `Source`, and list it in
`registry.py`. Every command loads these modules, so they import `Client` (and with it httpx) only for type checking.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from sondecast.ingest.errors import NoSoundings, ReadError, TemporaryError
from sondecast.ingest.options import Location
from sondecast.ingest.sources.replies import NoData, SourceError
from sondecast.ingest.sources.settings import SourceSettings
from sondecast.models.cycles import is_cycle
from sondecast.models.soundings import Soundings
from sondecast.models.stations import StationCatalogue

if TYPE_CHECKING:
    from sondecast.ingest.sources.client import Client

SourceKind = Literal["observed", "model", "reports"]

MAX_FAILURES_IN_A_ROW = 5
"""After this many failed downloads we assume that the provider is down, and send no more requests."""


@dataclass(frozen=True)
class Query:
    """What to fetch: one cycle (for a model, one run) at some stations. Times are UTC."""

    cycle: datetime
    stations: Sequence[str]  # as the user typed them; empty means all that the source has
    catalogue: StationCatalogue
    now: datetime
    sites: Mapping[str, Location] = field(default_factory=dict)  # positions by key, if the source needs them
    exact: bool = True  # if False, a source that has only its newest run may deliver that one
    grid_leads_h: Sequence[int] = ()  # the leads whose whole fields are wanted
    stored_leads_h: Sequence[int] = ()  # the leads that the sites do not need again
    since: datetime | None = None  # if given, a file with many cycles delivers all of them from this one on
    versions: Mapping[str, str] = field(default_factory=dict)  # of the files that were read before, by label

    @property
    def cycle64(self) -> np.datetime64:
        """Return the cycle in the type of the time columns of `Soundings`."""
        return np.datetime64(self.cycle.replace(tzinfo=None), "s")

    @property
    def by_key(self) -> dict[str, str]:
        """Map each station's key to the id that the user gave. A station given by two ids appears once."""
        return {self.key(station): station.upper() for station in self.stations}

    def key(self, station: str) -> str:
        """Return the id under which the station's soundings are stored."""
        key = self.catalogue.resolve(station.upper())
        return f"K{key}" if re.fullmatch(r"[A-Z]{3}", key) and not self.catalogue.get(key) else key

    def ids_like(self, pattern: str, station: str) -> list[str]:
        """Return the given id if it matches the pattern, and otherwise the station's other ids that do."""
        if re.fullmatch(pattern, station):
            return [station]
        listed = self.catalogue.get(station)
        ids = (self.key(station), *(listed.aliases if listed else ()))
        return [name for name in ids if re.fullmatch(pattern, name)]


@dataclass(frozen=True)
class FetchResult:
    """The result of one download: raw soundings or fields, a failure, or nothing if the provider has no data."""

    soundings: Soundings = field(default_factory=lambda: Soundings.concat([]))
    failure: str = ""
    permanent: bool = False  # another try would fail in the same way
    note: str = ""  # a remark for the operator, which is added to the run's message
    grib: bytes = b""  # a model's whole fields for one lead
    expired: bool = False  # the provider lists the file, but no longer has it
    version: str = ""  # the provider's mark of this state of the file
    unchanged: bool = False  # the file still has the version that the query gave


@dataclass(frozen=True)
class Download:
    """A part of a query that is fetched and stored on its own. It may take several requests."""

    label: str | None  # such as "72403" or "hour 6"; None if this download is the whole query
    stations: Sequence[str]  # keys of the stations that it should contain, if they are known
    get: Callable[[], FetchResult] | None  # None if the provider has no id for the station
    file_id: str = ""  # names a listed file and its version, and is the same for all copies of it
    due: datetime | None = None  # the scheduler does not ask before this time


@dataclass(frozen=True)
class Source:
    """A provider of data.

    `plan(settings, query, client)` returns the downloads that answer a query. It may use the client, for example to
    list the provider's files, and may raise `SourceError`. A download's `get` may also raise `NoData` or `ReadError`.

    `probe(settings, query, client)` makes one small request, for `status --check-sources`, and says what the reply
    holds, such as "a list of 12 centres". The query is for 00 UTC of yesterday, and names no station. If the reply is
    not the provider's data, the parser that it gives to the client raises `ReadError`.
    """

    name: str
    kind: SourceKind
    settings: type[SourceSettings]
    plan: Callable[[Any, Query, Client], list[Download]]
    description: str
    needs_stations: bool = False  # it cannot deliver all of its stations at once
    needs_positions: bool = False  # it delivers any position, and has no stations of its own
    needs_lists: Callable[[Query], bool] = lambda query: True  # whether the query needs the station lists
    station_list: str | None = None  # the path of the provider's own station list
    runs_at: Callable[[Any, datetime], bool] = lambda settings, time: is_cycle(time)
    fetch_once: bool = False  # its observations do not change after they have arrived, as a model's runs never do
    many_cycles: bool = False  # one download holds many cycles, and follows `Query.since` and `Query.versions`
    extra: str | None = None  # the optional package that reads its replies
    lists_files: bool = False  # a cycle is many files, and one whose `file_id` is remembered is not fetched again
    probe: Callable[[Any, Query, Client], str] | None = None


def fetch(source: Source, downloads: Iterable[Download]) -> Iterator[tuple[Download, FetchResult]]:
    """Yield each download with its result. A download starts only when the caller asks for the next result."""
    failures: list[FetchResult] = []  # since the last success
    for download in downloads:
        if download.get is None:
            advice = "look it up with `sondecast stations`, or give the id that the provider uses"
            result = FetchResult(failure=f"no {source.name} id is known for it; {advice}", permanent=True)
        elif len(failures) >= MAX_FAILURES_IN_A_ROW:
            permanent = all(failure.permanent for failure in failures)
            result = FetchResult(failure=f"not asked, after {len(failures)} failures in a row", permanent=permanent)
        else:
            result = _result(source, download.get)
            failures = [*failures, result] if result.failure else []
        yield download, result


def _result(source: Source, get: Callable[[], FetchResult]) -> FetchResult:
    try:
        result = get()
    except (NoData, NoSoundings):
        return FetchResult()
    except (SourceError, ReadError, TemporaryError) as error:
        return FetchResult(failure=str(error), permanent=isinstance(error, SourceError) and error.permanent)
    return replace(result, soundings=result.soundings.assign(source=source.name))
