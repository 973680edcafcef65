"""`/status` shows what `sondecast status` prints. Every page also shows the age of its data, which is found here."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from fastapi import APIRouter, Response

from sondecast.db.database import Database
from sondecast.models.cycles import HALF_CYCLE
from sondecast.service.formatting import counted
from sondecast.service.monitoring.fetching import fetching
from sondecast.service.monitoring.findings import all_is_well, findings
from sondecast.service.monitoring.status import REJECT_DAYS, freshness, report
from sondecast.service.products.briefing import StationSummary
from sondecast.service.settings import Settings
from sondecast.service.web.pages.params import PageRoute
from sondecast.service.web.pages.templating import page


class Age(NamedTuple):
    words: str
    stale: bool
    model: bool
    fetching: bool
    """Stale data is called overdue only if some process is fetching."""


def is_fetching(database: Database, settings: Settings) -> bool:
    with database.reading() as connection:
        return fetching(connection, settings, datetime.now(UTC)).active


def age(database: Database, settings: Settings, stations: Sequence[StationSummary]) -> Age | None:
    """Return the age of the newest sounding, and whether it is stale. A forecast is as old as its run."""
    if not stations:
        return None
    now = datetime.now(UTC)
    newest = max(stations, key=lambda one: one["run_time"] or one["valid_time"])
    with database.reading() as connection:
        due_by_kind = {one.kind: one.due for one in freshness(connection, settings, now)}
    due = due_by_kind.get("model" if newest["model"] else "observed", min(due_by_kind.values()))
    made, cycle = (
        datetime.fromisoformat(newest["run_time"] or time) for time in (newest["valid_time"], newest["cycle"])
    )
    return Age(in_words(now - made), cycle < due, newest["kind"] == "model", is_fetching(database, settings))


def in_words(elapsed: timedelta) -> str:
    hours = elapsed / timedelta(hours=1)
    if elapsed < -HALF_CYCLE:
        return "dated in the future"
    if hours < 1:
        return "under an hour old"
    if hours < 48:
        return f"{int(hours)} h old"
    return f"{elapsed.days} days old" if elapsed.days < 731 else f"{int(elapsed.days / 365.25)} years old"


def router(database: Database, settings: Settings) -> APIRouter:
    routes = APIRouter(route_class=PageRoute)

    @routes.get("/status")
    def status() -> Response:
        current = report(database, settings, datetime.now(UTC))
        found = findings(current)
        # Only the JSON form has the secrets removed from its messages.
        return page(
            "status",
            report=current.as_json(),
            findings=found,
            well=all_is_well(current, found),
            counted=counted,
            reject_days=REJECT_DAYS,
        )

    return routes
