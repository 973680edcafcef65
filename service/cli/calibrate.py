"""`sondecast calibrate`: refit the EDR mapping to stored soundings."""

from pathlib import Path
from typing import Annotated

import typer

from sondecast.db import Database
from sondecast.db.inputs import count_outdated
from sondecast.db.stations import read_catalogue
from sondecast.models.cat.edr import MIN_SLABS, MIN_SOUNDINGS
from sondecast.models.selection import Selection
from sondecast.service import tables
from sondecast.service.cli.options import Db, End, Start, Stations, names, say
from sondecast.service.errors import UsageError, UserError
from sondecast.service.settings import FILE, load
from sondecast.service.verification import calibration


def calibrate(
    station: Stations = None,
    start: Start = None,
    end: End = None,
    write: Annotated[
        Path | None,
        typer.Option("--write", metavar="FILE", dir_okay=False, help="Write the result to this settings file."),
    ] = None,
    db: Db = None,
) -> None:
    """Refit the mapping from shear to EDR on stored soundings, and print it as settings."""
    if start and end and start > end:
        raise UsageError("--start is after --end: swap them")
    settings = load(db=db)
    with Database.open(settings.db, create=False) as database:
        catalogue = read_catalogue(database)
        wanted = {name: catalogue.resolve(name) for name in names(station)}
        absent = [
            name for name, key in wanted.items() if not count_outdated(database, Selection([key], start, end), None)
        ]
        sample = calibration.gather(database, Selection(list(wanted.values()) or None, start, end))
    period = " in that period" if start or end else ""
    if not sample.slabs.any():
        for_stations = f" for {', '.join(wanted)}" if wanted else ""
        advice = "check --station, --start and --end" if wanted or period else "ingest some soundings first"
        raise UserError(f"no winds are stored{for_stations}{period}: {advice}")
    if absent:
        say(f"no soundings were stored for {', '.join(absent)}{period}")

    edr = sample.applied_to(settings.science.edr)
    say("\n".join(tables.to_text(calibration.summary(sample))))
    requirement = f"a cell needs {MIN_SLABS} slabs from {MIN_SOUNDINGS} soundings"
    if not sample.usable.any():
        raise UserError(
            f"too little history to refit anything, since {requirement}: store more, or widen the selection"
        )
    if kept := int((~sample.usable).sum()):
        say(f"{kept} of {len(sample.usable)} cells keep their default or configured values: {requirement}.")
    if write:
        calibration.write(write, edr)
        say(f"Wrote {write}. Use it as {FILE} or SONDECAST_CONFIG, then run `sondecast reprocess` and restart `serve`.")
    else:
        print(calibration.to_toml(edr), end="")
        say(f"Put these settings in {FILE}, then run `sondecast reprocess` and restart `serve`.")
