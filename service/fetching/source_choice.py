"""Which sources a run uses and where, and whether that can work at all."""

from collections.abc import Sequence
from datetime import datetime

from sondecast.ingest.sources.registry import MODEL_PROVIDERS, NAMES, PROVIDERS
from sondecast.models.errors import require
from sondecast.service.errors import UsageError
from sondecast.service.settings import Settings


def checked_sources(
    settings: Settings, given: Sequence[str], stations: Sequence[str] = (), cycle: datetime | None = None
) -> list[str]:
    """The providers' names. A choice that cannot work is refused before anything is begun."""
    sources = list(dict.fromkeys(name.lower().replace("-", "_") for name in given))
    if not sources:
        raise UsageError(f"No source is set. Pass --source with one of {', '.join(NAMES)}.")
    for name in sources:
        if name not in NAMES:
            raise UsageError(f'There is no source "{name}". Choose from {", ".join(NAMES)}.')
        _check_places(settings, name, stations)
        if cycle:
            _check_cycle(settings, name, cycle)
        if name in MODEL_PROVIDERS and (extra := MODEL_PROVIDERS[name].extra):
            require(extra, extra)
    return sources


def site_names(settings: Settings, source: str, stations: Sequence[str]) -> Sequence[str]:
    """The stations and named places that a model is wanted at: these, or else all in the settings that it can give."""
    return stations or [*settings.run.stations, *(settings.sites if MODEL_PROVIDERS[source].needs_positions else ())]


def uses_stations(settings: Settings, sources: Sequence[str], stations: Sequence[str]) -> bool:
    """Whether station lists are of any use, as they are not to a model at named places."""
    places = {name.upper() for name in settings.sites}
    return any(
        source in PROVIDERS or any(name.upper() not in places for name in site_names(settings, source, stations))
        for source in sources
    )


def _check_places(settings: Settings, name: str, stations: Sequence[str]) -> None:
    if stations or settings.run.stations:
        return
    if name in MODEL_PROVIDERS and MODEL_PROVIDERS[name].needs_positions:
        if not settings.sites:
            raise UsageError(f"{name} needs to know where. Pass --station to `run`, or set run.stations or sites.")
    elif name in MODEL_PROVIDERS or PROVIDERS[name].needs_stations:
        raise UsageError(f"{name} gives one station at a time. Pass --station to `run`, or set run.stations.")


def _check_cycle(settings: Settings, name: str, cycle: datetime) -> None:
    model = MODEL_PROVIDERS.get(name)
    if not (model.runs_at(getattr(settings.sources, name), cycle) if model else cycle.hour % 6 == 0):
        raise UsageError(
            f"--cycle {cycle:%Y-%m-%dT%HZ} is not a cycle of {name}: those are at 00, 06, 12 and 18 UTC. "
            "Only bufkit's hrrr and rap run every hour."
        )
