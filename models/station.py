"""What a catalogue knows of a station."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Station:
    """One catalogue's entry. `origin` names the catalogue: `file`, `igra`, `sounding` or `iem`."""

    station_id: str
    origin: str
    name: str = ""
    latitude: float | None = None
    longitude: float | None = None
    elevation_m: float | None = None
    aliases: tuple[str, ...] = ()
    last_year: int | None = None
    first_year: int | None = None
