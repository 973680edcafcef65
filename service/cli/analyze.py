"""`sondecast analyze`: print the results for a file, without a database."""

from collections.abc import Callable, Iterator
from enum import StrEnum
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

from sondecast import models
from sondecast.ingest.options import ReadOptions
from sondecast.ingest.quality import quality_control
from sondecast.ingest.reading import raw_batches, unread_members
from sondecast.models.boundary_layer.outlook import HOURS
from sondecast.models.parts import joined_batches
from sondecast.models.stations import identify
from sondecast.service.cli import options
from sondecast.service.cli.options import FormatOption, TableFormat, say, show_parts
from sondecast.service.errors import UserError
from sondecast.service.formatting import counted
from sondecast.service.plots.boundary_layer import save
from sondecast.service.plots.common import NO_OUTLOOK, SoundingResults
from sondecast.service.plots.sounding import sheet
from sondecast.service.products import text
from sondecast.service.products.bands import station_headlines
from sondecast.service.products.headline import Aircraft, with_headline
from sondecast.service.settings import Settings, load, sites


class Show(StrEnum):
    LAYERS = "layers"
    GUIDANCE = "guidance"
    BOUNDARY_LAYER = "boundary-layer"
    PROFILE = "profile"
    LOW_LEVEL = "low-level"
    OUTLOOK = "outlook"
    SOUNDINGS = "soundings"


_VIEWS = {
    Show.GUIDANCE: "cat_guidance",
    Show.BOUNDARY_LAYER: "boundary_layer",
    Show.PROFILE: "turbulence_profiles",
    Show.LOW_LEVEL: "low_level_profiles",
}
_PROFILE_VIEWS = ("turbulence_profiles", "low_level_profiles")
_BOUNDARY_LAYER_VIEWS = (*_PROFILE_VIEWS, "outlook")
_MAX_WARNINGS = 5


def analyze(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Soundings in any known format.")],
    show: Annotated[Show, typer.Option(case_sensitive=False, help="The result to print.")] = Show.GUIDANCE,
    hours_ahead: Annotated[
        int | None, typer.Option(min=0, max=HOURS, metavar="N", help="With --show profile: hours after the sounding.")
    ] = None,
    format: FormatOption = TableFormat.TABLE,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="OUT", dir_okay=False, help="Also draw the first sounding, as .png, .svg or .pdf."),
    ] = None,
    aircraft: options.AircraftOption = None,
    station: options.Station = None,
    time: options.Time = None,
    latitude: options.Latitude = None,
    longitude: options.Longitude = None,
    elevation_m: options.Elevation = None,
    u_star_m_s: options.UStar = None,
    heat_flux_k_m_s: options.HeatFlux = None,
    z0_m: options.Z0 = None,
    wind_unit: options.WindUnit = None,
    height_unit: options.HeightUnit = None,
    pressure_unit: options.PressureUnit = None,
    temperature_unit: options.TemperatureUnit = None,
    date_order: options.DateOrder = None,
    columns: options.Columns = None,
) -> None:
    """Analyse the soundings in a file, without a database."""
    given = options.read_options(context)
    if hours_ahead is not None and show != Show.PROFILE:
        raise typer.BadParameter("--hours-ahead needs --show profile")
    view = _VIEWS.get(show, show.value)
    settings = load()
    given = options.with_sites(given, sites(settings))
    failures: list[str] = []
    results = _analyze_batches(
        file, given, settings, failures, explain_profiles=view in _BOUNDARY_LAYER_VIEWS and format != TableFormat.TABLE
    )
    if plot:
        results = _plot_first(results, plot, settings.products.chosen_aircraft(aircraft))

    def rows(result: models.Analysis) -> pd.DataFrame:
        return result.outlook_profiles(hours_ahead) if hours_ahead else getattr(result, view)

    if format == TableFormat.TABLE:
        _print_tables(results, view, rows, settings.products.chosen_aircraft(aircraft))
    elif aircraft and view == "cat_guidance":
        show_parts((with_headline(rows(result), aircraft) for result in results), format)
    else:
        show_parts(map(rows, results), format)
    if failures:
        raise UserError(failures[0])


def _print_tables(
    results: Iterator[models.Analysis], view: str, rows: Callable[[models.Analysis], pd.DataFrame], aircraft: Aircraft
) -> None:
    """Print the results for people to read. Guidance ends with its key."""
    has_grid = False
    for result in results:
        if view == "cat_guidance" and _is_forecast(result.soundings):
            print(*text.hourly_lines(result.cat_guidance, result.soundings, aircraft), sep="\n")
            has_grid = True
        else:
            _print_soundings(result, view, rows(result), aircraft)
    if view == "cat_guidance":
        print(text.key(aircraft, grid=has_grid))


def _plot_first(results: Iterator[models.Analysis], path: Path, aircraft: Aircraft) -> Iterator[models.Analysis]:
    """Draw the first sounding, then return all the results.

    The plot comes first so that it is written even if the output is cut short, as it is by a pipe to `head`.
    """
    first = next(results)
    sounding = first.soundings.head(1).to_dict("records")[0]
    save(sheet(SoundingResults.from_views(sounding, partial(getattr, first), aircraft)), path)
    say(f"wrote {path}: {text.heading(sounding)}")
    return chain([first], results)


def _is_forecast(soundings: pd.DataFrame) -> bool:
    """Return whether these are several model times at one place, which are printed side by side."""
    timed = (soundings["kind"] == "model") & soundings["valid_time"].notna()
    return bool(timed.all() and soundings["station_id"].duplicated().any())


def _analyze_batches(
    file: Path, given: ReadOptions, settings: Settings, failures: list[str], *, explain_profiles: bool
) -> Iterator[models.Analysis]:
    """Yield the analysis of each batch, with soundings numbered through the file. Print warnings at the end.

    What must fail the command after the results are printed is added to `failures`.
    """
    seen, unread = 0, 0
    rejected: list[str] = []
    without_profile: list[str] = []
    elevation_unused: list[str] = []
    for raw in joined_batches(raw_batches(file, options=given)):
        result = models.analyze(
            quality_control(identify(raw), settings.quality),
            settings.science,
            version=settings.analysis_version,
            grid_science=settings.grids.science,
        )
        for table in result.tables.values():
            table["sounding_id"] += seen
        seen += len(raw)
        unread += len(unread_members(raw))
        rejected += _reasons(result.rejects, "reason")
        without_profile += _reasons(result.tables["boundary_layer"], "no_data_reason") if explain_profiles else []
        conflicts = options.elevation_conflicts(result.tables["soundings"], given)
        elevation_unused += [f"sounding {number}: {reason}" for number, reason in conflicts.items()]
        if len(result.soundings):
            yield result
    if len(rejected) == seen:
        raise UserError(f"{file}: no usable sounding{': ' + rejected[0] if rejected else ''}")
    warnings = {
        "rejected": rejected,
        "without a profile": without_profile,
        "did not take --elevation": elevation_unused,
    }
    for what, reasons in warnings.items():
        if reasons:
            say(f"{file}: {len(reasons)} of {seen} {what}")
            say("\n".join(f"  {reason}" for reason in reasons[:_MAX_WARNINGS]))
    if unread:
        failures.append(f"{file}: {counted(unread, 'member')} of the archive could not be read")


def _reasons(table: pd.DataFrame, column: str) -> list[str]:
    """Return a line for each sounding that has a reason in `column`."""
    rows = table[table[column].notna()]
    return [f"sounding {number}: {reason}" for number, reason in zip(rows["sounding_id"], rows[column], strict=True)]


def _print_soundings(result: models.Analysis, view: str, table: pd.DataFrame, aircraft: Aircraft) -> None:
    """Print each sounding's heading and quality flags, then its rows of `table` or the reason why it has none."""
    rows = dict(iter(table.groupby("sounding_id")))
    reasons = result.tables["boundary_layer"]["no_data_reason"].fillna(NO_OUTLOOK)
    headlines = station_headlines(table, aircraft) if view == "cat_guidance" else None
    for sounding, reason in zip(result.soundings.to_dict("records"), reasons, strict=True):
        print(text.heading(sounding))
        if headlines is not None:
            print(*text.answer_lines(sounding, headlines[sounding["sounding_id"]], aircraft), sep="\n")
        for name in ("quality", "dropped"):
            if pd.notna(sounding[name]):
                print(f"{name}: {sounding[name].replace(',', ', ')}")
        if sounding["sounding_id"] in rows:
            found = rows[sounding["sounding_id"]]
            if view == "turbulence_profiles" and "hours_ahead" in found:
                print(text.hour(found.iloc[0].to_dict()))
            print(
                *text.full_profile(found) if view in _PROFILE_VIEWS else text.sounding_lines(view, found, aircraft),
                sep="\n",
            )
        else:
            print(f"no data: {reason}" if view in _BOUNDARY_LAYER_VIEWS else "no data")
        print()
