"""`sondecast forecast`: compute EDR on a whole model grid and write it to netCDF, with no database."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
import typer

from sondecast.service.cli.options import AircraftOption, say
from sondecast.service.errors import UsageError, UserError
from sondecast.service.formatting import counted
from sondecast.service.products.headline import Aircraft
from sondecast.service.settings import Settings, load

if TYPE_CHECKING:
    import xarray as xr

_DEFAULT_LEVEL = 340
_MAP_ENDINGS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def forecast(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="A model run in GRIB or netCDF; its files are joined.")
    ],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The netCDF file to write.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw a map of the first valid time.")] = None,
    level: Annotated[
        int | None,
        typer.Option(min=10, max=600, metavar="FL", help=f"The map's flight level; {_DEFAULT_LEVEL} by default."),
    ] = None,
    diagnostics: Annotated[bool, typer.Option("--diagnostics", help="Also write each index.")] = False,
    aircraft: AircraftOption = None,
) -> None:
    """Forecast turbulence at every point and flight level of a model grid."""
    from sondecast.ingest import read_grid
    from sondecast.models.gridded.analysis import FLIGHT_LEVELS
    from sondecast.service.pipeline.grids import analyze_lead

    _check_outputs(files, out, plot, level)
    settings, level = load(), level or _DEFAULT_LEVEL
    with read_grid(files) as run:
        if out:
            _write_netcdf(run, settings, out, sorted({*FLIGHT_LEVELS, level}), diagnostics)
        if plot:
            first = analyze_lead(run, 0, settings, flight_levels=[level]).isel(time=0)
            _draw_map(first, level, settings.products.chosen_aircraft(aircraft), plot)


def _check_outputs(files: Sequence[Path], out: Path | None, plot: Path | None, level: int | None) -> None:
    """Refuse a wrong call before the long computation."""
    if not (out or plot):
        raise UsageError("there is nothing to write: give --out edr.nc, --plot map.png or both")
    if level and not plot:
        raise UsageError("--level chooses the level of the map: add --plot map.png")
    if plot and plot.suffix.lower() not in _MAP_ENDINGS:
        raise UsageError(f"--plot {plot} must end in one of {', '.join(_MAP_ENDINGS)}")
    taken = {file.resolve() for file in files}
    for flag, path in (("--out", out), ("--plot", plot)):
        if path is None:
            continue
        if path.resolve() in taken:
            raise UsageError(f"{flag} {path} would overwrite another file of this command: choose another name")
        if path.exists() and not path.is_file():
            raise UsageError(f"{flag} {path} is not a regular file: name one")
        if not path.parent.is_dir():
            raise UsageError(f"{flag} {path}: there is no folder {path.parent}. Create it, or choose another")
        taken.add(path.resolve())


def _write_netcdf(run: "xr.Dataset", settings: Settings, out: Path, levels: list[int], diagnostics: bool) -> None:
    """Write one lead after another. The file gets its name only when it is complete."""
    from sondecast.db.field_files import FieldWriter
    from sondecast.service.pipeline.grids import analyze_lead

    partial = out.with_name(f".{out.name}.{os.getpid()}.part")
    try:
        with FieldWriter(partial, packed=False) as writer:
            for index in range(run.sizes["time"]):
                edr = analyze_lead(run, index, settings, flight_levels=levels, diagnostics=diagnostics)
                writer.append(edr)
                left_out = edr.attrs.get("left_out", "").split()
                del edr  # frees its memory before the next lead is read
        partial.replace(out)
    except OSError as error:
        raise UserError(f"cannot write to {out} ({error.strerror or error}): choose another --out") from None
    finally:
        partial.unlink(missing_ok=True)
    if left_out:
        say(f"The input lacks the fields for {' and '.join(left_out)}, which the file gives as missing.")
    first, last = (f"{time}Z" for time in np.datetime_as_string(run["time"].values[[0, -1]], "m"))
    valid = first if first == last else f"{first} to {last}"
    print(
        f"wrote {out}: {run.attrs['model']}, {counted(run.sizes['time'], 'time')} ({valid}), "
        f"FL{levels[0]:03d} to FL{levels[-1]:03d}"
    )


def _draw_map(edr: "xr.Dataset", level: int, aircraft: Aircraft, plot: Path) -> None:
    from sondecast.service.plots.maps import edr_map

    try:
        edr_map(edr, level, aircraft).savefig(plot)
    except OSError as error:
        raise UserError(f"cannot write to {plot} ({error.strerror or error}): choose another --plot") from None
    print(f"wrote {plot}")
