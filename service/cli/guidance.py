"""`sondecast guidance`: print a cycle's stored guidance by station, by hour or along a route."""

import sys
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from itertools import chain
from typing import Annotated

import pandas as pd
import typer

from sondecast.db import Database
from sondecast.db.database import snapshot
from sondecast.db.lookup import match_stations
from sondecast.db.queries import latest_cycle, read_view
from sondecast.db.routes import WITHIN_NM
from sondecast.models.selection import Selection
from sondecast.service.cli.options import AircraftOption, Cycle, Db, Stations, TableFormat, finite, names, say, show
from sondecast.service.errors import UserError
from sondecast.service.formatting import printable
from sondecast.service.pipeline.schedule import listed_stations
from sondecast.service.products import formats, text
from sondecast.service.products.briefing import HIGHEST, Briefing, build_briefing, product_columns, with_source
from sondecast.service.products.bulletin import bulletin
from sondecast.service.products.headline import Aircraft, with_headline
from sondecast.service.products.publish import summarise_inputs
from sondecast.service.products.route import route as route_guidance
from sondecast.service.settings import load


class GuidanceFormat(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    GEOJSON = "geojson"
    HTML = "html"


class By(StrEnum):
    LEVEL = "level"
    STATION = "station"


def guidance(
    cycle: Cycle = None,
    station: Stations = None,
    base: Annotated[int, typer.Option(min=0, max=HIGHEST, metavar="FL", help="Lowest flight level.")] = 0,
    top: Annotated[int, typer.Option(min=10, max=HIGHEST, metavar="FL", help="Highest flight level.")] = HIGHEST,
    by: Annotated[By, typer.Option(case_sensitive=False, help="Print one row per level or per station.")] = By.LEVEL,
    ahead: Annotated[
        int | None, typer.Option(min=0, max=1000, metavar="HOURS", help="Show each level for this many hours.")
    ] = None,
    route: Annotated[
        str | None,
        typer.Option(metavar="POINTS", help="Flight level against distance: KOUN,KBOI or 35.2/-97.4,43.6/-116.2."),
    ] = None,
    within_nm: Annotated[
        float, typer.Option(min=5, max=1000, metavar="NM", callback=finite, help="Use soundings this near the route.")
    ] = WITHIN_NM,
    format: Annotated[
        GuidanceFormat, typer.Option(case_sensitive=False, help="How to print the result.")
    ] = GuidanceFormat.TABLE,
    aircraft: AircraftOption = None,
    db: Db = None,
) -> None:
    """Print the stored guidance for a cycle: the observation where there is one, else the newest model run."""
    if top // 10 * 10 < base:
        raise typer.BadParameter(f"no level lies from --base {base} to --top {top}: levels are multiples of 10")
    if route is not None and (station or ahead is not None):
        raise typer.BadParameter("--route goes with neither --station nor --ahead")
    if (route is not None or ahead is not None) and (
        by == By.STATION or format in (GuidanceFormat.GEOJSON, GuidanceFormat.HTML)
    ):
        raise typer.BadParameter("--route and --ahead give levels, as a table, CSV or JSON")
    settings = load(db=db)
    aircraft = settings.products.chosen_aircraft(aircraft)
    with Database.open(settings.db, create=False) as opened, snapshot(opened) as database:
        wanted, notes = match_stations(database, names(station), Selection.from_cycle(cycle) if cycle else Selection())
        for line in notes:
            say(line)
        ids = list(wanted.values())
        asked, cycle = cycle, cycle or latest_cycle(database, stations=ids or None)
        for_stations = f" for {', '.join(wanted)}" if wanted else ""
        if cycle is None:
            advice = "`sondecast run` or `sondecast ingest` adds them"
            raise UserError(f"no soundings are stored{for_stations}: {advice}")
        if route is not None:
            points = route.replace(",", " ").split()
            rows = route_guidance(database, points, cycle, within_nm=within_nm, base=base, top=top)
            if not asked and datetime.now(UTC) - cycle > timedelta(days=1):
                say(f"the newest cycle stored is {cycle:%Y-%m-%d %HZ}: ages are counted from then, not from now")
            _show_levels(rows, format, aircraft, text.route_lines(rows, aircraft))
            return
        if ahead is None:
            airports = [] if ids else settings.products.airports
            briefing = build_briefing(database, cycle, ids, base=base, top=top, aircraft=aircraft, airports=airports)
            found = {entry["station_id"] for entry in briefing.stations}
        else:
            rows, soundings = _read_hours(database, ids, cycle, cycle + timedelta(hours=ahead), base, top)
            found = set(rows["station_id"])
        inputs = summarise_inputs(database, settings, cycle, listed_stations(database, settings))
    missing = [key for key in inputs.missing if not ids or key in ids]
    note = inputs.note if missing or not inputs.stations else ""
    gaps = [f"no observed sounding from {printable(', '.join(missing))}"] if missing else []
    if note:
        gaps.append(note)
    if not found:
        raise UserError("; ".join([f"no data{for_stations} at {cycle:%Y-%m-%d %HZ}", *gaps]))
    if gaps and (ahead is not None or format != GuidanceFormat.TABLE or by == By.STATION):
        say(f"missing at {cycle:%Y-%m-%d %HZ}: {'; '.join(gaps)}")
    if absent := [name for name, key in wanted.items() if key not in found]:
        say(f"no data for {', '.join(absent)} at {cycle:%Y-%m-%d %HZ}")
    if ahead is None:
        _show_briefing(briefing, format, by, missing, note)
    else:
        lines = chain(text.hourly_lines(rows, soundings, aircraft), [text.key(aircraft, grid=True)])
        _show_levels(rows, format, aircraft, lines)


def _read_hours(
    database: Database, ids: list[str], start: datetime, end: datetime, base: int, top: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    rows, soundings = (
        read_view(database, view, stations=ids or None, start=start, end=end)
        for view in ("latest_guidance", "soundings")
    )
    return with_source(rows, soundings, base, top), soundings


def _show_levels(rows: pd.DataFrame, format: GuidanceFormat, aircraft: Aircraft, lines: Iterable[str]) -> None:
    if format == GuidanceFormat.TABLE:
        print(*lines, sep="\n")
    else:
        show(product_columns(with_headline(rows, aircraft)), TableFormat(format))


def _show_briefing(briefing: Briefing, format: GuidanceFormat, by: By, missing: Sequence[str], note: str) -> None:
    match format, by:
        case GuidanceFormat.HTML, _:
            sys.stdout.write(formats.page(briefing, missing=missing, note=note))
        case GuidanceFormat.GEOJSON, _:
            sys.stdout.write(formats.to_geojson(briefing))
        case GuidanceFormat.TABLE, By.LEVEL:
            sys.stdout.write(bulletin(briefing, missing=missing, note=note))
        case GuidanceFormat.TABLE, By.STATION:
            print(*formats.lines(briefing), sep="\n")
        case GuidanceFormat.JSON, By.STATION:
            sys.stdout.write(formats.to_json(briefing))
        case _:
            show(product_columns(briefing.levels) if by == By.LEVEL else formats.table(briefing), TableFormat(format))
