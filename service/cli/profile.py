"""`sondecast profile`: turbulence against height, from given surface scales or for a stored sounding."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
import typer

from sondecast.models.selection import Selection
from sondecast.models.similarity import low_levels, profiles, stored
from sondecast.service.cli.options import Cycle, Db, FormatOption, TableFormat, finite, names, say, show
from sondecast.service.errors import UsageError, UserError
from sondecast.service.plots import boundary_layer
from sondecast.service.products import text
from sondecast.service.settings import load

_HIGHEST_M = 100_000
_SCALES_PANEL = "From scales"


def _scale_option(flag: str, help: str) -> Any:
    return typer.Option(flag, callback=finite, metavar="X", help=help, rich_help_panel=_SCALES_PANEL)


def _list_option(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{help}; repeat it, or use commas.", rich_help_panel=_SCALES_PANEL)


class _TitledProfile(NamedTuple):
    title: str
    rows: pd.DataFrame


def profile(
    u_star: Annotated[float | None, _scale_option("--u-star", "Friction velocity, in m/s.")] = None,
    heat_flux: Annotated[
        float | None, _scale_option("--heat-flux", "Upward virtual heat flux, in K m/s (not W/m²).")
    ] = None,
    zi: Annotated[float | None, _scale_option("--zi", "Depth of the boundary layer, in m.")] = None,
    theta_v: Annotated[
        float | None, _scale_option("--theta-v", "Virtual potential temperature; 300 K by default.")
    ] = None,
    z0: Annotated[float | None, _scale_option("--z0", "Roughness length, in m; gives the mean wind.")] = None,
    moisture_flux: Annotated[
        float | None, _scale_option("--moisture-flux", "Upward moisture flux, in g/kg m/s.")
    ] = None,
    pressure: Annotated[float | None, _scale_option("--pressure", "Surface pressure; 1013.25 hPa by default.")] = None,
    z: Annotated[
        list[str] | None, typer.Option("--z", metavar="M", help="Height above ground; repeat it, or use commas.")
    ] = None,
    relation: Annotated[list[str] | None, _list_option("--relation", "ID", "Relation to use, by its id")] = None,
    station: Annotated[str | None, typer.Option(metavar="ID", help="Read this station from the database.")] = None,
    cycle: Cycle = None,
    hours_ahead: Annotated[int | None, typer.Option(min=0, metavar="N", help="Show this hour of the outlook.")] = None,
    db: Db = None,
    format: FormatOption = TableFormat.TABLE,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", dir_okay=False, help="Also draw it, as .png, .svg or .pdf.")
    ] = None,
) -> None:
    """Print or plot a turbulence profile, from surface scales or for a stored sounding."""
    scales = {
        "u_star_m_s": u_star,
        "heat_flux_k_m_s": heat_flux,
        "zi_m": zi,
        "theta_v_k": theta_v,
        "z0_m": z0,
        "moisture_flux_g_kg_m_s": moisture_flux,
        "pressure_hpa": pressure,
    }
    given = {name: value for name, value in scales.items() if value is not None}
    if station is not None:
        if given or relation:
            raise UsageError("--station reads a stored profile, so it takes no scales or --relation")
        result = _from_database(station, cycle, hours_ahead, _heights(z), db)
    elif cycle or db or hours_ahead is not None:
        raise UsageError("--cycle, --hours-ahead and --db need --station")
    elif None in (u_star, heat_flux, zi):
        raise UsageError("give --u-star, --heat-flux and --zi, or --station for a stored sounding")
    else:
        result = _from_scales(given, _heights(z), names(relation))
    if plot:
        boundary_layer.save(boundary_layer.figure(result.rows, result.title), plot)
        say(f"wrote {plot}")
    if format == TableFormat.TABLE:
        print(result.title, *text.full_profile(result.rows), sep="\n")
    else:
        show(result.rows, format)


def _heights(z: list[str] | None) -> list[float]:
    """Return the heights that --z gives, in metres."""
    try:
        heights = [float(height) for height in names(z)]
    except ValueError:
        raise UsageError("--z takes heights in metres, such as --z 10,100,500") from None
    if not all(0 <= height <= _HIGHEST_M for height in heights):
        raise UsageError(f"--z must be from 0 to {_HIGHEST_M} m above ground")
    return heights


def _from_scales(scales: dict[str, Any], heights: list[float], requested: list[str]) -> _TitledProfile:
    """Compute the profile from the scales on the command line, and warn about relations that have no effect."""
    relations = requested or list(load().science.profile.relations)
    z_m = np.array(heights) if heights else profiles.heights(np.array([scales["zi_m"]]))[1]
    try:
        rows = profiles.profile(z_m, **scales, relations=relations)
    except ValueError as error:
        raise UsageError(str(error)) from None
    if rows["tke_m2_s2"].isna().any():
        say("no data at the ground or above zi: the relations hold only inside the boundary layer")
    for id in requested:
        if profiles.profile(z_m, **scales, relations=[other for other in requested if other != id]).equals(rows):
            say(f"{id} changes nothing here: check its regime, height range and inputs with `sondecast relations`")
    return _TitledProfile(_describe_scales(scales, ",".join(relations) or profiles.DEFAULT), rows)


def _from_database(
    station: str, cycle: datetime | None, hours_ahead: int | None, heights: list[float], db: str | None
) -> _TitledProfile:
    """Read a station's profile from the database, or compute it for other heights or an hour of the outlook."""
    # Imported here, so that a profile from given scales does not wait for SQLAlchemy to load.
    from sondecast.db import Database
    from sondecast.db.lookup import match_station
    from sondecast.db.queries import latest_cycle, read_view

    settings = load(db=db)
    with Database.open(settings.db, create=False) as database:
        period = Selection.from_cycle(cycle) if cycle else Selection()
        match = match_station(database, station, period.start, period.end)
        if match.note:
            say(match.note)
        ids = [match.station_id]
        cycle = cycle or latest_cycle(database, stations=ids)
        if cycle is None:
            raise UserError(f"no soundings are stored for {station}: `sondecast run` or `sondecast ingest` adds them")
        shown = "outlook" if hours_ahead else "turbulence_profiles"
        soundings, boundary, layers, low, rows = (
            read_view(database, view, cycle=cycle, stations=ids)
            for view in ("soundings", "boundary_layer", "layers", "low_level_profiles", shown)
        )
    where = f"{station} at {cycle:%Y-%m-%d %HZ}"
    if soundings.empty:
        raise UserError(f"no data for {where}")
    # Prefer the observation nearest to the cycle. If there is none, use the newest model run.
    ranked = soundings.assign(model_only=soundings["kind"] == "model", offset=(soundings["valid_time"] - cycle).abs())
    best = ranked.sort_values(["model_only", "offset", "run_time"], ascending=[True, True, False]).iloc[0].to_dict()
    boundary, layers, low, rows = (
        table[table["sounding_id"] == best["sounding_id"]] for table in (boundary, layers, low, rows)
    )
    scales, title = boundary, text.heading(best)
    if hours_ahead and not rows.empty:
        scales = rows[rows["hours_ahead"] == hours_ahead]
        if scales.empty:
            raise UserError(f"the outlook for {where} runs to {rows['hours_ahead'].max()} hours ahead")
        rows, title = profiles.from_outlook(scales, boundary), f"{title}  {text.hour(scales.iloc[0].to_dict())}"
    if rows.empty:
        reason = "only an observed sounding with a position and a surface report has an outlook"
        raise UserError(f"no profile for {where}: {boundary['no_data_reason'].fillna(reason).iloc[0]}")
    if heights:
        rows = stored.profile_at(heights, scales, best, boundary.iloc[0].to_dict(), layers)
        rows = rows if hours_ahead else _prefer_stored(rows, low)
        if rows["tke_m2_s2"].isna().any():
            say(f"no data at the ground, or above both zi and {low_levels.TOP_M:g} m")
    return _TitledProfile(
        f"{title}\n{_describe_scales(scales.iloc[0].to_dict(), boundary['profile_relations'].iloc[0])}", rows
    )


def _prefer_stored(rows: pd.DataFrame, low: pd.DataFrame) -> pd.DataFrame:
    """Replace the rows at standard heights by the stored ones, which a high-resolution ascent gave in more detail."""
    both = pd.concat([low, rows.astype(low.dtypes)]).drop_duplicates("z_m")
    return both.set_index("z_m", drop=False).loc[rows["z_m"]].reset_index(drop=True)


def _describe_scales(scales: dict[Any, Any], relations: str) -> str:
    """Return the line that lists the scales and relations behind a profile."""
    return (
        f"u* {scales['u_star_m_s']:.3g} m/s  heat flux {scales['heat_flux_k_m_s']:.3g} K m/s  "
        f"zi {scales['zi_m']:.0f} m  relations: {relations}"
    )
