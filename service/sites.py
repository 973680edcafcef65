"""The places that model columns are drawn at."""

from collections.abc import Sequence

from sondecast.ingest.options import Location
from sondecast.models.stations import StationCatalogue
from sondecast.service.settings import Settings


def sites(
    settings: Settings, catalogue: StationCatalogue | None = None, names: Sequence[str] | None = None
) -> list[Location]:
    """These stations or named places; by default all that the settings list. One with no position is left out."""
    catalogue = catalogue or StationCatalogue()
    # A variable's name loses its case, so a place's name has none.
    places = {name.upper(): place for name, place in settings.sites.items()}
    found = {}
    for name in names or [*settings.run.stations, *places]:
        place = places.get(name.upper()) or catalogue.get(name)
        if place and place.latitude is not None and place.longitude is not None:
            key = catalogue.resolve(name.upper())
            found[key] = Location(key, place.latitude, place.longitude)
    return list(found.values())
