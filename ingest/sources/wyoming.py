"""University of Wyoming: one ascent a request. It is thought not to welcome robots, so it is never a default."""

import re
from urllib.parse import quote, urlencode

from sondecast.ingest.sources.base import Download, Provider, Query


def _id(wanted: Query, station: str) -> str | None:
    """A WMO number or a three-letter id."""
    if re.fullmatch(r"[A-Z]{3}", station):
        return station
    ids = wanted.ids_like(r"\d{5}", station) or [icao[1:] for icao in wanted.ids_like(r"K[A-Z]{3}", station)]
    return ids[0] if ids else None


def _request(wanted: Query, key: str, station: str) -> Download:
    if not (name := _id(wanted, station)):
        return Download((), key)
    query = {"datetime": f"{wanted.cycle:%Y-%m-%d %H:%M:%S}", "id": name, "type": "TEXT:CSV"}
    return Download((f"/wsgi/sounding?{urlencode(query, quote_via=quote)}",), key)


def _is_absent(status: int, body: bytes) -> bool:
    # Any other 404 means that the service has moved, which must not pass for a station that did not launch.
    return (status == 404 and b"Unable to retrieve" in body) or (status == 200 and b"Can't get" in body)


def _is_whole(body: bytes) -> bool:
    """Whether the last row was finished; rows are padded to one width."""
    return body.endswith(b"\n") or len({len(row) for row in body.splitlines()[-2:]}) == 1


WYOMING = Provider(
    "wyoming",
    lambda wanted: [_request(wanted, key, station) for key, station in wanted.by_key.items()],
    is_absent=_is_absent,
    needs_lists=lambda wanted: not all(_id(wanted, station) for station in wanted.by_key.values()),
    needs_stations=True,
    anonymous=True,
    is_whole=_is_whole,
)
