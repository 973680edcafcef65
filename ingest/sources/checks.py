"""Read a provider's reply, and check that it is for the station, time and model run that were requested."""

from collections.abc import Sequence

import numpy as np

from sondecast.ingest.reading import raw_batches
from sondecast.ingest.sources.base import Query
from sondecast.ingest.sources.replies import SourceError
from sondecast.models import cycles, geodesy
from sondecast.models.soundings import Soundings
from sondecast.models.stations import identify

REPLY = "reply"
"""The file name of a reply in messages. The reader also uses it as the id of a sounding with no station or position."""

_NEAR_KM = 100.0
_NEAR_IEM_POSITION_KM = 300.0  # positions in IEM's list are wrong by up to 184 km


def read_reply(body: bytes) -> Soundings:
    """Return all the soundings in a reply, unchecked."""
    return Soundings.concat(list(raw_batches(body, name=REPLY)))


def read_observations(query: Query, key: str | None, body: bytes, *, many_cycles: bool = False) -> Soundings:
    """Return the requested soundings of a reply. It is read in batches, because it may hold decades."""
    batches = raw_batches(body, name=REPLY)
    return Soundings.concat([select_requested(raw, query, key, many_cycles=many_cycles) for raw in batches])


def select_requested(raw: Soundings, query: Query, key: str | None, *, many_cycles: bool = False) -> Soundings:
    """Return the soundings that the query asks for.

    Raise `SourceError` if a reply for the station `key` holds another station, or if a reply for one cycle holds only
    other cycles.
    """
    identified = identify(raw, query.catalogue)
    stations, times = identified.column("station_id"), identified.column("valid_time")
    # A damaged sounding with no station or time passes, so that it is recorded as a reject.
    no_station, no_time = ~raw.accepted & np.isin(stations, ["", REPLY]), ~raw.accepted & np.isnat(times)
    others = stations[(stations != key) & ~no_station]
    if key and others.size:
        raise wrong_reply(f"station {others[0]}")
    keep = cycles.nearest_cycle(times) == query.cycle64
    if many_cycles and query.since:
        keep = cycles.nearest_cycle(times) >= np.datetime64(query.since.replace(tzinfo=None), "s")
    if not many_cycles:
        keep |= no_time
        if not keep.any():
            raise wrong_reply("no stated time" if np.isnat(times[0]) else minute(times[0]))
    if query.stations and not key:
        keep &= np.isin(stations, list(query.by_key))
    return raw.take(keep)


def select_leads(soundings: Soundings, leads_h: Sequence[int]) -> Soundings:
    """Return the soundings at these forecast hours, or all if none is given."""
    if not leads_h:
        return soundings
    lead_h = (soundings.column("valid_time") - soundings.column("run_time")) / np.timedelta64(1, "h")
    # A damaged sounding with no time stays, so that it is recorded as a reject.
    return soundings.take(np.isin(lead_h, leads_h) | np.isnan(lead_h))


def check_position(soundings: Soundings, query: Query, key: str) -> None:
    """Refuse soundings that are far from the station's position in the catalogue."""
    station = query.catalogue.get(key)
    if station and station.latitude is not None and station.longitude is not None:
        near_km = _NEAR_IEM_POSITION_KM if station.origin == "iem" else _NEAR_KM
        check_distance(soundings, station.latitude, station.longitude, near_km)


def check_distance(soundings: Soundings, latitude: float, longitude: float, near_km: float = _NEAR_KM) -> None:
    """Refuse soundings that are more than `near_km` from a position."""
    launches = geodesy.vectors(soundings.column("latitude"), soundings.column("longitude"))
    distance_km = geodesy.distances_nm(launches, geodesy.vectors(latitude, longitude)) * 1.852
    far = distance_km[distance_km > near_km]
    if far.size:
        raise SourceError(f"the reply is from {far[0]:.0f} km away, so it was not stored")


def check_times(found: cycles.Times, expected: np.datetime64, prefix: str = "") -> None:
    """Refuse a reply in which a known time is not the expected one. `prefix` names the time in the message."""
    others = found[~np.isnat(found) & (found != expected)]
    if others.size:
        raise wrong_reply(f"{prefix}{minute(others[0])}")


def wrong_reply(found: str) -> SourceError:
    return SourceError(f"the reply is for {found}, so it was not stored")


def minute(time: np.datetime64) -> str:
    return f"{time.astype('datetime64[m]')}Z"
