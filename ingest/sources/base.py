"""What a provider is: a way to turn what is wanted into requests."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np

from sondecast.ingest.errors import NoSoundings, ReadError
from sondecast.ingest.options import Location
from sondecast.ingest.reading import raw_batches
from sondecast.ingest.sources.client import Client
from sondecast.ingest.sources.errors import NoData, SourceError
from sondecast.models import cycles, geodesy
from sondecast.models.soundings import Soundings
from sondecast.models.stations import StationCatalogue, identify


@dataclass(frozen=True)
class Query:
    """One cycle at some stations, as the user spelt them; at all if there are none. Times are UTC."""

    cycle: datetime
    stations: Sequence[str]
    catalogue: StationCatalogue
    now: datetime

    def key(self, station: str) -> str:
        """The id that a station's soundings are stored under."""
        key = self.catalogue.resolve(station.upper())
        return f"K{key}" if re.fullmatch(r"[A-Z]{3}", key) and not self.catalogue.get(key) else key

    @property
    def by_key(self) -> dict[str, str]:
        """Each station once, however many of its ids were given."""
        return {self.key(station): station.upper() for station in self.stations}

    def ids_like(self, pattern: str, station: str) -> list[str]:
        """The station's ids of one kind: the given one if it is of that kind, else those in the catalogue."""
        if re.fullmatch(pattern, station):
            return [station]
        listed = self.catalogue.get(station)
        return [
            name for name in (self.key(station), *(listed.aliases if listed else ())) if re.fullmatch(pattern, name)
        ]


@dataclass(frozen=True)
class Download:
    """One download. Paths follow the base URL; with none, the provider has no id for the station."""

    paths: tuple[str, ...]  # names that the same file may have
    station: str | None = None  # the key of the one station that the reply must be for
    fallback: str | None = None  # a costlier file, for when none of the paths exists


@dataclass(frozen=True)
class Provider:
    """A provider of soundings. Its settings are the field of `Sources` with its name."""

    name: str
    plan: Callable[[Query], list[Download]]
    is_absent: Callable[[int, bytes], bool]  # whether a status and body are its way to say "no data"
    needs_lists: Callable[[Query], bool]  # whether it cannot tell which stations are meant without station lists
    station_list: str | None = None  # the path of its own
    needs_stations: bool = False
    holds_other_times: bool = False  # a reply spans many cycles, so other times in it are no fault
    anonymous: bool = False  # a reply names neither its station nor its nominal time
    is_whole: Callable[[bytes], bool] = lambda body: True  # for a format that still parses when cut off


# A provider's soundings for one cycle: each request made, and each reply checked against what was asked.


MAX_FAILURES_IN_A_ROW = 5
"""After so many the provider is taken to be down or refusing, and is left in peace."""

_REPLY = "reply"  # its name in messages, which the reader also gives to a sounding with no station or position
_NEAR_KM = 100.0
_NEAR_IEM_POSITION_KM = 300.0  # IEM's list misplaces stations by up to 184 km


@dataclass(frozen=True)
class FetchResult:
    """What came of one request: raw soundings, a failure, or neither if there was no data."""

    station: str | None
    soundings: Soundings = field(default_factory=lambda: Soundings.concat([]))
    failure: str = ""
    permanent: bool = False  # the failure is a refusal, which asking again will not mend


def fetch(provider: Provider, client: Client, wanted: Query) -> Iterator[FetchResult]:
    """One delivery for each request, made as the caller comes for it."""
    failures: list[bool] = []  # in a row, and whether each is permanent
    hit = 0
    for request in provider.plan(wanted):
        if not request.paths:
            advice = "look it up with `sondecast stations`, or give its WMO number"
            yield FetchResult(
                request.station, failure=f"no {provider.name} id is known for it; {advice}", permanent=True
            )
        elif len(failures) >= MAX_FAILURES_IN_A_ROW:
            yield FetchResult(
                request.station, failure=f"not asked, after {len(failures)} failures in a row", permanent=all(failures)
            )
        else:
            delivery, hit = _deliver(provider, client, wanted, request, hit)
            failures = [*failures, delivery.permanent] if delivery.failure else []
            yield delivery


def _deliver(provider: Provider, client: Client, wanted: Query, request: Download, hit: int) -> tuple[FetchResult, int]:
    """Stations' files are named alike, so the spelling that last existed, number `hit`, is tried first."""
    choices = sorted(enumerate(request.paths), key=lambda choice: choice[0] != hit)
    if request.fallback:
        choices.append((hit, request.fallback))
    for number, path in choices:
        try:
            soundings = client.get(path, partial(_read, provider, wanted, request), is_absent=provider.is_absent)
        except (NoData, NoSoundings):
            continue
        except SourceError as error:
            return FetchResult(request.station, failure=str(error), permanent=error.permanent), hit
        return FetchResult(request.station, soundings), number
    return FetchResult(request.station), hit


def _read(provider: Provider, wanted: Query, request: Download, body: bytes) -> Soundings:
    batches = [_asked_for(raw, provider, wanted, request) for raw in raw_batches(body, name=_REPLY)]
    if not provider.is_whole(body):
        raise ReadError(f"{_REPLY}: it is cut off in the middle of a row")
    return Soundings.concat(batches).assign(source=provider.name)


def _asked_for(raw: Soundings, provider: Provider, wanted: Query, request: Download) -> Soundings:
    """The soundings that were wanted. A reply for another station or time is refused as a whole."""
    if provider.anonymous:
        ids = raw.column("station_id")
        raw = raw.assign(station_id=np.where(np.isin(ids, ["", _REPLY]), request.station or "", ids))
    known = identify(raw, wanted.catalogue)
    cycle = np.datetime64(wanted.cycle.replace(tzinfo=None), "s")
    stations, times = known.column("station_id"), known.column("valid_time")
    # One that is too damaged to say where or when it is from is let through, to go on record as a reject.
    nameless, timeless = ~raw.accepted & np.isin(stations, ["", _REPLY]), ~raw.accepted & np.isnat(times)
    if request.station and (others := stations[(stations != request.station) & ~nameless]).size:
        raise SourceError(f"the reply is for station {others[0]}, so it was not stored")
    keep = cycles.nearest_cycle(times) == cycle
    if not provider.holds_other_times:
        keep |= timeless
        if not keep.any():
            found = f"{times[0].astype('datetime64[m]')}Z" if not np.isnat(times[0]) else "no stated time"
            raise SourceError(f"the reply is for {found}, so it was not stored")
    if wanted.stations and not request.station:
        keep &= np.isin(stations, list(wanted.by_key))
    if provider.anonymous and request.station:
        check_position(known, wanted, request.station)
        raw = raw.assign(valid_time=cycle)
    return raw.take(keep)


def check_position(soundings: Soundings, wanted: Query, key: str) -> None:
    """The position is all that tells whose ascent a nameless reply is."""
    station = wanted.catalogue.get(key)
    if station and station.latitude is not None and station.longitude is not None:
        near_km = _NEAR_IEM_POSITION_KM if station.origin == "iem" else _NEAR_KM
        check_distance(soundings, station.latitude, station.longitude, near_km)


def check_distance(soundings: Soundings, latitude: float, longitude: float, near_km: float = _NEAR_KM) -> None:
    launches = geodesy.vectors(soundings.column("latitude"), soundings.column("longitude"))
    distance_km = geodesy.distances_nm(launches, geodesy.vectors(latitude, longitude)) * 1.852
    if (far := distance_km[distance_km > near_km]).size:
        raise SourceError(f"the reply is from {far[0]:.0f} km away, so it was not stored")


# What a provider of model soundings is, and fetching one run from it, part by part.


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
