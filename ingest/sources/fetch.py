"""A provider's soundings for one cycle: each request made, and each reply checked against what was asked."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from sondecast.ingest.errors import NoSoundings, ReadError
from sondecast.ingest.reading import raw_batches
from sondecast.ingest.sources.errors import NoData, SourceError
from sondecast.ingest.sources.http import Client
from sondecast.ingest.sources.provider import Download, Provider, Query
from sondecast.models import cycles, geodesy
from sondecast.models.soundings import Soundings
from sondecast.models.stations import identify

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
