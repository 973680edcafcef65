"""`/status`: what `sondecast status` prints."""

from datetime import UTC, datetime

from fastapi import APIRouter, Response

from sondecast.db.database import Database
from sondecast.service.monitoring.status import REJECT_DAYS, report
from sondecast.service.settings import Settings
from sondecast.service.web.pages.age import in_words
from sondecast.service.web.pages.rendering import PageRoute, page


def router(database: Database, settings: Settings) -> APIRouter:
    routes = APIRouter(route_class=PageRoute)

    @routes.get("/status")
    def status() -> Response:
        found = report(database, settings, datetime.now(UTC))
        ages = [(one, one.newest and in_words(found.now - one.newest)) for one in found.freshness]
        # The JSON form is the one whose messages have had their secrets taken out.
        return page("status", report=found.as_json(), ages=ages, reject_days=REJECT_DAYS)

    return routes
