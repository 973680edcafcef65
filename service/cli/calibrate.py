"""`sondecast calibrate`: refit the EDR mappings to stored soundings and fields."""

from pathlib import Path
from typing import Annotated

import typer

from sondecast.db import Database
from sondecast.db.inputs import count_outdated
from sondecast.db.stations import read_catalogue
from sondecast.models.cat.edr import MIN_SLABS, MIN_SOUNDINGS
from sondecast.models.gridded.mapping import MIN_POINTS
from sondecast.models.selection import Selection
from sondecast.service import tables
from sondecast.service.cli.options import Db, End, Start, Stations, names, say
from sondecast.service.errors import UsageError, UserError
from sondecast.service.formatting import counted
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
    """Refit the mappings to EDR on stored soundings and fields, and print them as settings."""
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
        grid = None if wanted else calibration.fit_grids(database, start, end, settings.grids.science)
    period = " in that period" if start or end else ""
    if not sample.slabs.any() and not (grid and grid.fields):
        for_stations = f" for {', '.join(wanted)}" if wanted else ""
        advice = "check --station, --start and --end" if wanted or period else "ingest some soundings first"
        raise UserError(f"no winds are stored{for_stations}{period}: {advice}")
    if absent:
        say(f"no soundings were stored for {', '.join(absent)}{period}")

    needs = []
    if sample.slabs.any():
        say("\n".join(tables.to_text(calibration.summary(sample))))
        needs.append(f"a cell needs {MIN_SLABS} slabs from {MIN_SOUNDINGS} soundings")
        if sample.usable.any() and (kept := int((~sample.usable).sum())):
            say(f"{kept} of {len(sample.usable)} cells keep their default or configured values: {needs[-1]}.")
    if grid and grid.fields:
        needs.append(f"a band of the grids needs {MIN_POINTS} sampled points, or about four fields")
        say(f"Grids: refitted {', '.join(grid.bands) or 'no band'} on {counted(grid.fields, 'field')}; {needs[-1]}.")

    edr = sample.applied_to(settings.science.edr) if sample.usable.any() else None
    grid_science = grid.science if grid and grid.bands else None
    if edr is None and grid_science is None:
        raise UserError(
            f"too little history to refit anything, since {' and '.join(needs)}: store more, or widen the selection"
        )
    if write:
        calibration.write(write, edr, grid_science)
        say(f"Wrote {write}. Use it as {FILE} or SONDECAST_CONFIG, then run `sondecast reprocess` and restart `serve`.")
    else:
        print(calibration.to_toml(edr, grid=grid_science), end="")
        say(f"Put these settings in {FILE}, then run `sondecast reprocess` and restart `serve`.")
