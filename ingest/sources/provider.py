"""What a provider is: a way to turn what is wanted into requests."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime

from sondecast.models.stations import StationCatalogue


@dataclass(frozen=True)
class Query:
    """One cycle at some stations, as the user spelt them; at all if there are none. Times are UTC."""

    cycle: datetime
    stations: Sequence[str]
    catalogue: StationCatalogue
    now: datetime

    def key(self, station: str) -> str:
        """The id that a station's soundings are stored under."""
        key = self.catalogue.resolve(station.upper())
        return f"K{key}" if re.fullmatch(r"[A-Z]{3}", key) and not self.catalogue.get(key) else key

    @property
    def by_key(self) -> dict[str, str]:
        """Each station once, however many of its ids were given."""
        return {self.key(station): station.upper() for station in self.stations}

    def ids_like(self, pattern: str, station: str) -> list[str]:
        """The station's ids of one kind: the given one if it is of that kind, else those in the catalogue."""
        if re.fullmatch(pattern, station):
            return [station]
        listed = self.catalogue.get(station)
        return [
            name for name in (self.key(station), *(listed.aliases if listed else ())) if re.fullmatch(pattern, name)
        ]


@dataclass(frozen=True)
class Download:
    """One download. Paths follow the base URL; with none, the provider has no id for the station."""

    paths: tuple[str, ...]  # names that the same file may have
    station: str | None = None  # the key of the one station that the reply must be for
    fallback: str | None = None  # a costlier file, for when none of the paths exists


@dataclass(frozen=True)
class Provider:
    """A provider of soundings. Its settings are the field of `Sources` with its name."""

    name: str
    plan: Callable[[Query], list[Download]]
    is_absent: Callable[[int, bytes], bool]  # whether a status and body are its way to say "no data"
    needs_lists: Callable[[Query], bool]  # whether it cannot tell which stations are meant without station lists
    station_list: str | None = None  # the path of its own
    needs_stations: bool = False
    holds_other_times: bool = False  # a reply spans many cycles, so other times in it are no fault
    anonymous: bool = False  # a reply names neither its station nor its nominal time
    is_whole: Callable[[bytes], bool] = lambda body: True  # for a format that still parses when cut off
