"""`/verification` shows the scores that the service keeps of itself. The map's aircraft reports are chosen here too."""

from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from fastapi import APIRouter, Response

from sondecast.db.database import Database
from sondecast.db.queries import read_view
from sondecast.service.products.headline import CLASSES
from sondecast.service.settings import Settings
from sondecast.service.verification.summary import HOW_TO_READ, describe_reports, strongest_first, summarise
from sondecast.service.web.pages.params import PageRoute
from sondecast.service.web.pages.templating import page

_LISTED = 200
_MAPPED = 500
_NEAR_MIN = 90
_NEAR_FT = 3000


class NearbyReports(NamedTuple):
    """The strongest of the reports that are near a map's time and levels, and the number of them all."""

    rows: list[dict[Any, Any]]
    total: int
    within_min: int = _NEAR_MIN
    within_ft: int = _NEAR_FT


def reports_near(database: Database, time: datetime, base: int, top: int) -> NearbyReports:
    """Return the aircraft reports near a time and a band of flight levels."""
    reach = timedelta(minutes=_NEAR_MIN)
    reports = read_view(database, "aircraft_reports", start=time - reach, end=time + reach)
    reports = strongest_first(reports[reports["level_ft"].between(100 * base - _NEAR_FT, 100 * top + _NEAR_FT)])
    shown = reports.head(_MAPPED)
    # A report between two classes, such as LGT-MOD, takes the colour of the rougher.
    colours = [CLASSES[(intensity + 1) // 2] for intensity in shown["intensity"]]
    rows = describe_reports(shown).assign(colour=colours, latitude=shown["latitude"], longitude=shown["longitude"])
    return NearbyReports(rows.to_dict("records"), len(reports))


def router(database: Database, settings: Settings) -> APIRouter:
    routes = APIRouter(route_class=PageRoute)

    @routes.get("/verification")
    def verification() -> Response:
        summary = summarise(database, settings, datetime.now(UTC))
        return page("verification", summary=summary, reports=summary.report_table(_LISTED), how_to_read=HOW_TO_READ)

    return routes
