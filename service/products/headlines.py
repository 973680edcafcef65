"""The few layers that a reader should see first."""

from typing import NamedTuple

from sondecast.service.products.briefing import Briefing, RoughLayer, StationSummary, severity_key

_CRUISE = 200


class Headline(NamedTuple):
    title: str
    shown: list[tuple[StationSummary, RoughLayer]]
    more: int


def headlines(briefing: Briefing) -> list[Headline]:
    """Each station's worst layer, worst first. Shear near the ground is common, and would crowd out cruise levels."""
    found = []
    for title, aloft, most in ((f"Roughest from FL{_CRUISE} up", True, 10), (f"Roughest below FL{_CRUISE}", False, 5)):
        worst: dict[str, tuple[StationSummary, RoughLayer]] = {}
        pairs = [(station, layer) for station in briefing.stations for layer in station["layers"]]
        for station, layer in sorted(pairs, key=lambda pair: severity_key(pair[1]), reverse=True):
            if (layer["top"] >= _CRUISE) == aloft:
                worst.setdefault(station["station_id"], (station, layer))
        if worst:
            found.append(Headline(title, list(worst.values())[:most], max(len(worst) - most, 0)))
    return found
