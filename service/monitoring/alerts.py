"""Send one webhook alert when a cycle fails or is stale, and another when the service has recovered."""

import json
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, get_args
from weakref import WeakKeyDictionary

import httpx
import sqlalchemy as sa

from sondecast.db import status
from sondecast.db.database import Database, try_lock
from sondecast.db.errors import DatabaseError
from sondecast.db.runs import INTERRUPTED
from sondecast.db.state import get, put
from sondecast.service.formatting import iso, label
from sondecast.service.logs import scrub
from sondecast.service.monitoring.status import DataKind, freshness, kind_of, newest, sources
from sondecast.service.pipeline.schedule import latest_cycle_due
from sondecast.service.settings import Settings

_TIMEOUT_S = 5
_LOOPBACK = ("localhost", "127.0.0.1", "::1")

_log = logging.getLogger(__name__)


GRACE_PERIOD = timedelta(minutes=15)
"""The time that the service has to recover by itself, after a start or a database outage, before an alert."""

_LONGEST_PAUSE_S = 900
_STATE_KIND = "alerts"


@dataclass(frozen=True)
class _Alert:
    event: str
    kind: DataKind
    cycle: datetime
    reason: str
    certain: bool  # the cycle has been tried, and gave nothing


@dataclass
class _Outage:
    since: datetime
    reported: bool = False


# Database outages are the only state that is kept in memory.
_outages: WeakKeyDictionary[Database, _Outage] = WeakKeyDictionary()


def check(database: Database, settings: Settings, now: datetime) -> None:
    """Send the alerts that are due, if a webhook is set. Errors of the webhook or the database are not raised."""
    if settings.monitoring.webhook_url is None:
        return
    try:
        with try_lock(database, _STATE_KIND) as acquired:
            if acquired:
                _check_cycles(database, settings, now)
    except (DatabaseError, OSError) as error:
        outage = _outages.setdefault(database, _Outage(now))
        if not outage.reported and now - outage.since >= GRACE_PERIOD:
            reason = f"the database has been unusable since {iso(outage.since)}: {error}"
            outage.reported = _post(settings, _message("database_down", None, reason, now))
        return
    ended = _outages.get(database)
    if ended and (
        not ended.reported or _post(settings, _message("database_up", None, "the database works again", now))
    ):
        del _outages[database]


def _check_cycles(database: Database, settings: Settings, now: datetime) -> None:
    """Send alerts about cycles.

    For each kind of data, the stored state has the last cycle reported (`told`), whether that alert still stands
    (`open`), and when the grace period of an unsent alert began (`waiting`).
    """
    with database.reading() as connection:
        saved = get(connection, _STATE_KIND, "state") or "{}"
        alerts = sorted(_current_alerts(connection, settings, now), key=lambda alert: alert.cycle)
        latest_by_kind = {kind: newest(connection, kind, now) for kind in get_args(DataKind)}
    state: dict[str, Any] = json.loads(saved)
    for kind, latest in latest_by_kind.items():
        kind_state, current = state.setdefault(kind, {}), [alert for alert in alerts if alert.kind == kind]
        if kind_state.get("told", "") > label(now):  # A fast clock must not silence the alerts until that time.
            kind_state["told"] = ""
        unsent = [alert for alert in current if label(alert.cycle) > kind_state.get("told", "")]
        if not unsent:
            kind_state.pop("waiting", None)
        elif unsent[-1].certain or _has_waited(kind_state, unsent[-1].cycle, now):
            alert = unsent[-1]
            reason = f"cycle {label(alert.cycle)} {'failed' if alert.event == 'failed' else 'is stale'}: {alert.reason}"
            if _send(settings, state, _message(alert.event, alert.cycle, reason, now), now):
                state[kind] = {"told": label(alert.cycle), "open": True}
        if kind_state.get("open") and not current and latest and label(latest) >= kind_state["told"]:
            origin = "model fields" if kind == "grid" else f"{kind} soundings"
            reason = f"recovered: cycle {label(latest)} has products from {origin}"
            kind_state["open"] = not _send(settings, state, _message("recovered", latest, reason, now), now)
        text = json.dumps(state)
        if text != saved:
            with database.writing() as connection:
                put(connection, _STATE_KIND, "state", text)
            saved = text


def _current_alerts(connection: sa.Connection, settings: Settings, now: datetime) -> Iterator[_Alert]:
    """Yield the problems of the cycles that are due now. Older cycles of a catch-up raise no alert."""
    for one in freshness(connection, settings, now):
        if one.stale:
            tried = _last_empty_run(connection, one.source, one.due)
            detail = f" ({tried.message or tried.status})" if tried else ""
            yield _Alert("stale", one.kind, one.due, f"{one}{detail}", certain=tried is not None)
    for name in sources(settings):
        cycle, kind = latest_cycle_due(settings, name, now), kind_of(settings, name)
        tried = _last_empty_run(connection, name, cycle)
        latest = newest(connection, kind, now)
        if tried and tried.status == "failed" and (latest is None or latest < cycle):
            yield _Alert("failed", kind, cycle, f"{name}: {tried.message or 'no reason is on record'}", certain=True)


def _last_empty_run(connection: sa.Connection, source: str, cycle: datetime) -> status.Attempts | None:
    """Return the source's last try if it stored nothing. An interrupted try does not count."""
    for one in status.attempts(connection, [cycle]):
        if one.source == source and one.status in ("failed", "no_data"):
            return None if one.message == INTERRUPTED else one
    return None


def _has_waited(state: dict[str, Any], cycle: datetime, now: datetime) -> bool:
    since = state.get("waiting", {}).get(label(cycle), now.isoformat())
    since = min(datetime.fromisoformat(since), now).isoformat()
    state["waiting"] = {label(cycle): since}
    return now - datetime.fromisoformat(since) >= GRACE_PERIOD


def _send(settings: Settings, state: dict[str, Any], message: dict[str, Any], now: datetime) -> bool:
    """Send a message and return whether it was delivered. After a failure, wait twice as long each time."""
    retry = state.get("retry")
    if retry and 0 < (datetime.fromisoformat(retry["at"]) - now).total_seconds() <= retry["pause_s"]:
        return False
    if _post(settings, message):
        state.pop("retry", None)
        _log.info("sent an alert: %s", message["text"], extra={"event": message["event"]})
        return True
    pause_s = min(2 * retry["pause_s"] if retry else settings.schedule.tick_s, _LONGEST_PAUSE_S)
    state["retry"] = {"at": (now + timedelta(seconds=pause_s)).isoformat(), "pause_s": pause_s}
    return False


def _message(event: str, cycle: datetime | None, text: str, now: datetime) -> dict[str, Any]:
    return {"text": f"sondecast: {text}", "event": event, "cycle": iso(cycle), "time": iso(now)}


def _post(settings: Settings, message: dict[str, Any]) -> bool:
    """Post a message and return whether it was accepted. An error's text is not logged: it may quote the URL."""
    hook, proxy = settings.monitoring.webhook_url, settings.network.proxy
    try:
        url = httpx.URL(hook.get_secret_value() if hook else "")
        remote = url.host not in _LOOPBACK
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
            problem = f"HTTP {reply.status_code}"
    except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError, ImportError) as error:
        problem = type(error).__name__
    _log.warning(
        "the webhook did not accept an alert (%s), so it will be sent again; check monitoring.webhook_url", problem
    )
    return False
