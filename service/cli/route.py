"""`sondecast route`: brief a flight on the turbulence at each level, at the time the aircraft gets to each place."""

import sys
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sondecast.db import Database
from sondecast.db.database import snapshot
from sondecast.db.routes import SPEED_KT, SPEEDS_KT
from sondecast.models.geodesy import RouteError
from sondecast.service.cli.options import AircraftOption, Db, TableFormat, finite, parse_time, say, show
from sondecast.service.errors import UsageError
from sondecast.service.plots.boundary_layer import save
from sondecast.service.plots.cross_section import cross_section
from sondecast.service.products import flight_text
from sondecast.service.products.bands import HIGHEST
from sondecast.service.products.flight import brief_flight
from sondecast.service.products.flight_html import flight_page
from sondecast.service.settings import load

CONTEXT_SETTINGS = {"ignore_unknown_options": True}
"""Without this, a southern position such as -33.9,151.2 would be taken for an option."""


class RouteFormat(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    HTML = "html"


def _no_options(places: list[str]) -> list[str]:
    for place in places:
        if place.startswith("--"):
            raise typer.BadParameter(f"there is no option {place}: see `sondecast route --help`")
    return places


def route(
    places: Annotated[
        list[str],
        typer.Argument(
            metavar="PLACE PLACE...", callback=_no_options, help="Airports, cities, stations, or lat,lon in degrees."
        ),
    ],
    depart: Annotated[
        datetime | None, typer.Option(parser=parse_time, metavar="TIME", help="Take-off, in UTC. Default: now.")
    ] = None,
    speed_kt: Annotated[
        float, typer.Option(min=SPEEDS_KT[0], max=SPEEDS_KT[1], metavar="KT", callback=finite, help="Ground speed.")
    ] = SPEED_KT,
    base: Annotated[int | None, typer.Option(min=0, max=HIGHEST, metavar="FL", help="Lowest flight level.")] = None,
    top: Annotated[int | None, typer.Option(min=10, max=HIGHEST, metavar="FL", help="Highest flight level.")] = None,
    aircraft: AircraftOption = None,
    format: Annotated[
        RouteFormat, typer.Option(case_sensitive=False, help="How to print the result.")
    ] = RouteFormat.TABLE,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", dir_okay=False, help="Draw the cross-section: .png, .svg or .pdf.")
    ] = None,
    db: Db = None,
) -> None:
    """Brief a flight: the smoothest level, and when and where the bumps come."""
    settings = load(db=db)
    aircraft = settings.products.chosen_aircraft(aircraft)
    with Database.open(settings.db, create=False) as opened, snapshot(opened) as database:
        try:
            briefing = brief_flight(database, places, depart, speed_kt=speed_kt, base=base, top=top, aircraft=aircraft)
        except RouteError as error:
            raise UsageError(str(error)) from None
    if plot:
        save(cross_section(briefing), plot)
    if format == RouteFormat.TABLE:
        print(*flight_text.flight_lines(briefing), sep="\n")
    elif format == RouteFormat.HTML:
        sys.stdout.write(flight_page(briefing))
    else:
        for line in (*briefing.flight.notes, flight_text.answer(briefing)):
            say(line)
        show(briefing.rows(), TableFormat(format))
