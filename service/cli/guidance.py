"""`sondecast guidance`: the stored guidance for a cycle."""

import sys
from datetime import timedelta
from typing import Annotated, Any

import typer

from sondecast.db import Database
from sondecast.db.queries import latest_cycle, read_view
from sondecast.db.snapshot import snapshot
from sondecast.service.cli.options import Cycle, Db, Format, FormatOption, Stations, load, names, say
from sondecast.service.cli.output import show
from sondecast.service.errors import UserError
from sondecast.service.expected import listed_stations
from sondecast.service.pipeline import Pipeline
from sondecast.service.products import by_hour
from sondecast.service.products.bulletin import bulletin
from sondecast.service.products.contents import survey
from sondecast.service.products.tables import printable


def guidance(
    cycle: Cycle = None,
    station: Stations = None,
    ahead: Annotated[
        int | None, typer.Option(min=0, max=1000, metavar="HOURS", help="Flight level against time, this far ahead.")
    ] = None,
    format: FormatOption = Format.TABLE,
    db: Db = None,
) -> None:
    """Print the stored CAT guidance for a cycle: the observation where there is one, else the newest model run."""
    settings = load(db=db)
    with Database.open(settings.db, create=False) as opened, snapshot(opened) as database:
        catalogue = Pipeline(database, settings).catalogue
        wanted = {name: catalogue.resolve(name) for name in names(station)}
        ids = list(wanted.values())
        cycle = cycle or latest_cycle(database, stations=ids)
        of_stations = f" for {', '.join(wanted)}" if wanted else ""
        if cycle is None:
            raise UserError(f"no soundings are stored{of_stations}: `sondecast run` or `sondecast ingest` adds them")
        until = None if ahead is None else cycle + timedelta(hours=ahead)
        when: dict[str, Any] = {"start": cycle, "end": until} if until else {"cycle": cycle}
        rows, soundings = (read_view(database, view, stations=ids, **when) for view in ("latest_guidance", "soundings"))
        contents = survey(database, settings, cycle, listed_stations(database, settings))
    missing = [key for key in contents.missing if not ids or key in ids]
    note = contents.note if missing or not contents.stations else ""
    gaps = [f"no observed sounding from {printable(', '.join(missing))}"] * bool(missing) + [note] * bool(note)
    if rows.empty:
        raise UserError("; ".join([f"no data{of_stations} at {cycle:%Y-%m-%d %HZ}", *gaps]))
    if gaps and (until or format != Format.TABLE):
        say(f"missing at {cycle:%Y-%m-%d %HZ}: {'; '.join(gaps)}")
    if absent := [name for name, key in wanted.items() if key not in set(rows["station_id"])]:
        say(f"no data for {', '.join(absent)} at {cycle:%Y-%m-%d %HZ}")
    if format == Format.TABLE and until:
        print(by_hour.KEY, *by_hour.lines(rows), sep="\n")
    elif format == Format.TABLE:
        sys.stdout.write(bulletin(cycle, soundings, rows, missing=missing, note=note))
    else:
        show(rows, format)
