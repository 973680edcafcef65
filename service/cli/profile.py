"""`sondecast profile`: turbulence against height, from typed scales or for a stored sounding."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
import typer

from sondecast.models.similarity import profiles
from sondecast.service.cli.options import Cycle, Db, FormatOption, TableFormat, finite, names, say, show
from sondecast.service.errors import UsageError, UserError
from sondecast.service.plots import boundary_layer
from sondecast.service.products import text
from sondecast.service.settings import load

_TYPED = "From scales"


def _scale(flag: str, about: str) -> Any:
    return typer.Option(flag, callback=finite, metavar="X", help=about, rich_help_panel=_TYPED)


def _list(flag: str, metavar: str, about: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{about}; repeat it, or use commas.", rich_help_panel=_TYPED)


class _Found(NamedTuple):
    title: str
    rows: pd.DataFrame


def profile(
    u_star: Annotated[float | None, _scale("--u-star", "Friction velocity, in m/s.")] = None,
    heat_flux: Annotated[float | None, _scale("--heat-flux", "Upward virtual heat flux, in K m/s (not W/m²).")] = None,
    zi: Annotated[float | None, _scale("--zi", "Depth of the boundary layer, in m.")] = None,
    theta_v: Annotated[float | None, _scale("--theta-v", "Virtual potential temperature; 300 K by default.")] = None,
    z0: Annotated[float | None, _scale("--z0", "Roughness length, in m; gives the mean wind.")] = None,
    moisture_flux: Annotated[float | None, _scale("--moisture-flux", "Upward, in g/kg m/s; gives σq.")] = None,
    pressure: Annotated[float | None, _scale("--pressure", "At the ground, for Cn²; 1013.25 hPa by default.")] = None,
    z: Annotated[list[str] | None, _list("--z", "M", "Height above ground")] = None,
    relation: Annotated[list[str] | None, _list("--relation", "ID", "Catalogue relation to swap in")] = None,
    station: Annotated[str | None, typer.Option(metavar="ID", help="Read this station from the database.")] = None,
    cycle: Cycle = None,
    hours_ahead: Annotated[int | None, typer.Option(min=0, metavar="N", help="An hour of the outlook.")] = None,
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
        if given or z or relation:
            raise UsageError("--station reads a stored profile, so it takes no scales, --z or --relation")
        found = _stored(station, cycle, hours_ahead, db)
    elif cycle or db or hours_ahead is not None:
        raise UsageError("--cycle, --hours-ahead and --db go with --station")
    elif None in (u_star, heat_flux, zi):
        raise UsageError("give --u-star, --heat-flux and --zi, or --station for a stored sounding")
    else:
        found = _typed(given, names(z), names(relation))
    if plot:
        boundary_layer.save(boundary_layer.figure(found.rows, found.title), plot)
        say(f"wrote {plot}")
    if format == TableFormat.TABLE:
        print(found.title, *text.full_profile(found.rows), sep="\n")
    else:
        show(found.rows, format)


def _typed(scales: dict[str, Any], heights: list[str], asked: list[str]) -> _Found:
    relations = asked or list(load().science.profile.relations)
    try:
        z_m = np.array(heights, dtype=float) if heights else profiles.heights(np.array([scales["zi_m"]]))[1]
    except ValueError:
        raise UsageError("--z takes heights in metres, such as --z 10,100,500") from None
    try:
        rows = profiles.profile(z_m, **scales, relations=relations)
    except ValueError as error:
        raise UsageError(str(error)) from None
    if rows["tke_m2_s2"].isna().any():
        say("no data at the ground or above zi: the relations hold only inside the boundary layer")
    for id in asked:
        if profiles.profile(z_m, **scales, relations=[other for other in asked if other != id]).equals(rows):
            say(f"{id} changes nothing here: check its regime, height range and inputs with `sondecast relations`")
    return _Found(_described(scales, ",".join(relations) or profiles.DEFAULT), rows)


def _stored(station: str, cycle: datetime | None, hours_ahead: int | None, db: str | None) -> _Found:
    # Here, so that a profile from typed scales does not wait for SQLAlchemy.
    from sondecast.db import Database
    from sondecast.db.queries import latest_cycle, read_view
    from sondecast.db.stations import read_catalogue

    settings = load(db=db)
    with Database.open(settings.db, create=False) as database:
        ids = [read_catalogue(database).resolve(station)]
        cycle = cycle or latest_cycle(database, stations=ids)
        if cycle is None:
            raise UserError(f"no soundings are stored for {station}: `sondecast run` or `sondecast ingest` adds them")
        soundings, boundary, rows = (
            read_view(database, view, cycle=cycle, stations=ids)
            for view in ("soundings", "boundary_layer", "outlook" if hours_ahead else "turbulence_profiles")
        )
    where = f"{station} at {cycle:%Y-%m-%d %HZ}"
    if soundings.empty:
        raise UserError(f"no data for {where}")
    # The observation nearest the cycle if there is one, else the newest run.
    ranked = soundings.assign(model_only=soundings["kind"] == "model", off=(soundings["valid_time"] - cycle).abs())
    best = ranked.sort_values(["model_only", "off", "run_time"], ascending=[True, True, False]).iloc[0].to_dict()
    boundary, rows = (table[table["sounding_id"] == best["sounding_id"]] for table in (boundary, rows))
    scales, title = boundary, text.heading(best)
    if hours_ahead and not rows.empty:
        scales = rows[rows["hours_ahead"] == hours_ahead]
        if scales.empty:
            raise UserError(f"the outlook for {where} runs to {rows['hours_ahead'].max()} hours ahead")
        rows, title = profiles.of_outlook(scales, boundary), f"{title}  {text.hour(scales.iloc[0].to_dict())}"
    if rows.empty:
        reason = "only an observed sounding with a position and a surface report has an outlook"
        raise UserError(f"no profile for {where}: {boundary['no_data_reason'].fillna(reason).iloc[0]}")
    return _Found(f"{title}\n{_described(scales.iloc[0].to_dict(), boundary['profile_relations'].iloc[0])}", rows)


def _described(scales: dict[Any, Any], relations: str) -> str:
    return (
        f"u* {scales['u_star_m_s']:.3g} m/s  heat flux {scales['heat_flux_k_m_s']:.3g} K m/s  "
        f"zi {scales['zi_m']:.0f} m  relations: {relations}"
    )
