"""Tells a webhook, once, of a failed or stale cycle, and once more when all is well again."""

import json
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, cast
from weakref import WeakKeyDictionary

import httpx
import sqlalchemy as sa

from sondecast.db import status
from sondecast.db.database import Database, try_lock
from sondecast.db.errors import DatabaseError
from sondecast.db.state import get, put
from sondecast.service.formatting import iso, label
from sondecast.service.logs import scrub
from sondecast.service.monitoring.status import Kind, freshness, kind_of, newest, sources
from sondecast.service.pipeline.schedule import latest_cycle_due
from sondecast.service.settings import Settings

# One JSON POST to the operator's webhook.


_TIMEOUT_S = 5
_THIS_MACHINE = ("localhost", "127.0.0.1", "::1")

_log = logging.getLogger(__name__)


def post(settings: Settings, message: dict[str, Any]) -> bool:
    """Whether the hook took the message. A fault is logged by its kind alone, since its text may quote the URL."""
    hook, proxy = settings.monitoring.webhook_url, settings.network.proxy
    try:
        url = httpx.URL(hook.get_secret_value() if hook else "")
        remote = url.host not in _THIS_MACHINE
        with httpx.stream(
            "POST",
            url,
            json=message | {"text": scrub(message["text"])},
            timeout=_TIMEOUT_S,
            proxy=proxy.get_secret_value() if proxy and remote else None,
            trust_env=remote or url.scheme == "https",  # the environment also names the trusted certificates
        ) as reply:
            if reply.is_success:
                return True
            fault = f"HTTP {reply.status_code}"
    except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError, ImportError) as error:
        fault = type(error).__name__
    _log.warning(
        "the webhook did not take an alert (%s), which will be sent again; check monitoring.webhook_url", fault
    )
    return False


PATIENCE = timedelta(minutes=15)
"""How long a service that has just started, or lost its database, has to put things right unremarked."""

_LONGEST_PAUSE_S = 900
_MARK = "alerts"


@dataclass(frozen=True)
class _Alert:
    event: str
    kind: Kind
    cycle: datetime
    why: str
    certain: bool  # the cycle has been tried, and gave nothing


@dataclass
class _Outage:
    since: datetime
    told: bool = False


# The one state that the database cannot keep.
_outages: WeakKeyDictionary[Database, _Outage] = WeakKeyDictionary()


def check(database: Database, settings: Settings, now: datetime) -> None:
    """Send what is owed to the webhook, if one is set. Neither its faults nor the database's are raised."""
    if settings.monitoring.webhook_url is None:
        return
    try:
        with try_lock(database, _MARK) as ours:
            if ours:
                _check_cycles(database, settings, now)
    except (DatabaseError, OSError) as error:
        outage = _outages.setdefault(database, _Outage(now))
        if not outage.told and now - outage.since >= PATIENCE:
            why = f"the database has been unusable since {iso(outage.since)}: {error}"
            outage.told = post(settings, _message("database_down", None, why, now))
        return
    if (ended := _outages.get(database)) and (
        not ended.told or post(settings, _message("database_up", None, "the database works again", now))
    ):
        del _outages[database]


def _check_cycles(database: Database, settings: Settings, now: datetime) -> None:
    """The state is, for each kind of data, the last cycle told of, whether that is open, and since when it waits."""
    with database.reading() as connection:
        saved = get(connection, _MARK, "state") or "{}"
        troubles = sorted(_troubles(connection, settings, now), key=lambda trouble: trouble.cycle)
        have = {kind: newest(connection, kind, now) for kind in cast(tuple[Kind, ...], ("observed", "model"))}
    state: dict[str, Any] = json.loads(saved)
    for kind, latest in have.items():
        mine, current = state.setdefault(kind, {}), [trouble for trouble in troubles if trouble.kind == kind]
        untold = [trouble for trouble in current if label(trouble.cycle) > mine.get("told", "")]
        if not untold:
            mine.pop("waiting", None)
        elif (trouble := untold[-1]).certain or _has_waited(mine, trouble.cycle, now):
            why = f"cycle {label(trouble.cycle)} {'failed' if trouble.event == 'failed' else 'is stale'}: {trouble.why}"
            if _send(settings, state, _message(trouble.event, trouble.cycle, why, now), now):
                state[kind] = {"told": label(trouble.cycle), "open": True}
        if mine.get("open") and not current and latest and label(latest) >= mine["told"]:
            why = f"recovered: cycle {label(latest)} has products from {kind} soundings"
            mine["open"] = not _send(settings, state, _message("recovered", latest, why, now), now)
        if (text := json.dumps(state)) != saved:
            with database.writing() as connection:
                put(connection, _MARK, "state", saved := text)


def _troubles(connection: sa.Connection, settings: Settings, now: datetime) -> Iterator[_Alert]:
    """Only the cycles owed now are judged, so the old ones of a catch-up raise no alert."""
    for one in freshness(connection, settings, now):
        if one.stale:
            tried = _last_empty_run(connection, one.source, one.owed)
            said = f" ({tried.message or tried.status})" if tried else ""
            yield _Alert("stale", one.kind, one.owed, f"{one}{said}", certain=tried is not None)
    for name in sources(settings):
        cycle, kind = latest_cycle_due(settings, name, now), kind_of(name)
        tried = _last_empty_run(connection, name, cycle)
        if tried and tried.status == "failed" and not ((have := newest(connection, kind, now)) and have >= cycle):
            yield _Alert("failed", kind, cycle, f"{name}: {tried.message or 'no reason is on record'}", certain=True)


def _last_empty_run(connection: sa.Connection, source: str, cycle: datetime) -> status.Attempts | None:
    """The source's last try, if it gave nothing. One that a restart cut short says nothing of the source."""
    for one in status.attempts(connection, [cycle]):
        if one.source == source and one.status in ("failed", "no_data"):
            return None if (one.message or "").startswith("interrupted") else one
    return None


def _has_waited(state: dict[str, Any], cycle: datetime, now: datetime) -> bool:
    since = state.get("waiting", {}).get(label(cycle), now.isoformat())
    state["waiting"] = {label(cycle): since}
    return now - datetime.fromisoformat(since) >= PATIENCE


def _send(settings: Settings, state: dict[str, Any], message: dict[str, Any], now: datetime) -> bool:
    """Whether it was delivered. A hook that is down is tried at doubling intervals."""
    retry = state.get("retry")
    if retry and now < datetime.fromisoformat(retry["at"]):
        return False
    if post(settings, message):
        state.pop("retry", None)
        _log.info("sent an alert: %s", message["text"], extra={"event": message["event"]})
        return True
    pause_s = min(2 * retry["pause_s"] if retry else settings.schedule.tick_s, _LONGEST_PAUSE_S)
    state["retry"] = {"at": (now + timedelta(seconds=pause_s)).isoformat(), "pause_s": pause_s}
    return False


def _message(event: str, cycle: datetime | None, text: str, now: datetime) -> dict[str, Any]:
    return {"text": f"sondecast: {text}", "event": event, "cycle": iso(cycle), "time": iso(now)}
