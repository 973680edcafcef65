"""The options that give what a file may lack."""

from datetime import datetime
from typing import Annotated, Any

import typer

from sondecast.service.cli.options import finite, parse_time

_PANEL = "What the file may lack"


def _number(flag: str, low: float, high: float, about: str) -> Any:
    return typer.Option(flag, min=low, max=high, callback=finite, metavar="X", help=about, rich_help_panel=_PANEL)


Station = Annotated[str | None, typer.Option("--station", metavar="ID", help="Station id.", rich_help_panel=_PANEL)]
Time = Annotated[
    datetime | None,
    typer.Option("--time", parser=parse_time, metavar="TIME", help="Valid time, in UTC.", rich_help_panel=_PANEL),
]
Latitude = Annotated[float | None, _number("--lat", -90, 90, "Degrees north.")]
Longitude = Annotated[float | None, _number("--lon", -180, 360, "Degrees east.")]
Elevation = Annotated[float | None, _number("--elevation", -440, 8900, "Ground above sea level, in m.")]
UStar = Annotated[float | None, _number("--u-star", 0.001, 5, "Friction velocity, in m/s.")]
HeatFlux = Annotated[float | None, _number("--heat-flux", -1, 2, "Upward virtual heat flux, in K m/s (not W/m²).")]
Z0 = Annotated[float | None, _number("--z0", 0.00001, 3, "Roughness length, in m.")]


def check_position(latitude: float | None, longitude: float | None) -> None:
    if (latitude is None) != (longitude is None):
        raise typer.BadParameter("--lat and --lon go together")
