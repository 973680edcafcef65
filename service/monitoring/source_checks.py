"""Send one small request to each configured source, and say what answered. No database is needed."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime, timedelta
from http import HTTPStatus
from urllib.parse import urlsplit

from sondecast.ingest.errors import ReadError
from sondecast.ingest.sources.base import Query
from sondecast.ingest.sources.client import Client
from sondecast.ingest.sources.registry import SOURCES
from sondecast.ingest.sources.replies import NoData, SourceError
from sondecast.models.stations import StationCatalogue
from sondecast.service.logs import scrub
from sondecast.service.settings import Settings

_TIMEOUT_S = 15.0


@dataclass(frozen=True)
class SourceCheck:
    """The outcome of one request to a source."""

    source: str
    ok: bool
    host: str
    http_status: int | None  # None if no whole reply came
    seconds: float
    detail: str  # what the reply holds, or what went wrong
    advice: str | None


def check_sources(settings: Settings, now: datetime) -> list[SourceCheck]:
    """Check the sources of `run.sources` and their fallbacks, all at the same time."""
    names = dict.fromkeys([*settings.run.sources, *settings.run.fallback.values()])
    # Every source should have yesterday's data by now, and should not have deleted it yet.
    yesterday = now.replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days=1)
    query = Query(yesterday, (), StationCatalogue(), now)
    with ThreadPoolExecutor(len(SOURCES)) as pool:
        return list(pool.map(lambda name: _check(settings, name, query), names))


def _check(settings: Settings, name: str, query: Query) -> SourceCheck:
    chosen, network, probe = settings.sources[name], settings.network, SOURCES[name].probe
    host = urlsplit(chosen.base_url).netloc.rpartition("@")[2]
    if probe is None:
        return SourceCheck(name, False, host, None, 0.0, "it has no check", f"Try `sondecast run --source {name}`.")
    timeout_s = min(chosen.timeout_s, _TIMEOUT_S)
    quick = chosen.model_copy(
        update={"retries": 0, "min_interval_s": 0, "max_backoff_s": 0, "timeout_s": timeout_s, "deadline_s": timeout_s}
    )
    proxy = network.proxy.get_secret_value() if network.proxy else None
    with closing(Client(name, quick, proxy=proxy, contact=network.contact)) as client:
        started = time.monotonic()
        try:
            detail, advice = probe(quick, query, client), None
        except (SourceError, ReadError, NoData) as error:
            detail, advice = str(error) or "it has no data for yesterday", _advice(name, client.last_status)
        seconds = round(time.monotonic() - started, 2)
    return SourceCheck(name, advice is None, host, client.last_status, seconds, scrub(detail), advice)


def _advice(name: str, status: int | None) -> str:
    """Return what the operator can do about a failure with this HTTP status."""
    address = f"sources.{name}.base_url"
    if status is None:
        return f"Check that this machine can reach the host (DNS, firewall, network.proxy), and check {address}."
    if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN, HTTPStatus.PROXY_AUTHENTICATION_REQUIRED):
        return "The provider or a proxy refuses this machine. Check any key or password, and set network.contact."
    if status in (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.FOUND):
        return "The provider limits the requests from this address. Wait, and look for other programs that use it."
    if status >= HTTPStatus.INTERNAL_SERVER_ERROR:
        return f"The provider has a fault. Try again later, or set {address} to a mirror."
    if status >= HTTPStatus.MULTIPLE_CHOICES:
        return f"Compare the request with the provider's documentation, and correct the settings of sources.{name}."
    return f"Something answered, but not with this source's data. Check {address}, and whether a proxy wants a login."
