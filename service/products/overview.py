"""Choose what a bulletin opens with: the roughest places, and the operator's airports."""

from dataclasses import dataclass
from typing import NamedTuple

from sondecast.service.products import wording
from sondecast.service.products.airports import Airport
from sondecast.service.products.bands import HIGHEST, HeadlineLayer, StationHeadline, roughness, station_headlines
from sondecast.service.products.briefing import Briefing, StationSummary


class _Altitudes(NamedTuple):
    name: str
    base: int
    top: int
    places: int


# Rough air is common near the ground, and in a single list it would hide the cruise levels.
_ALTITUDES = (
    _Altitudes("at cruise", 200, 450, 10),
    _Altitudes("below cruise", 0, 190, 5),
    _Altitudes("above cruise", 460, HIGHEST, 3),
)


@dataclass(frozen=True)
class Ranking:
    """The roughest places in one range of levels, each with its worst layer."""

    title: str
    levels: str
    headlines: dict[int, StationHeadline]
    """The headline in this range, by sounding id."""
    counts: str
    shown: list[tuple[StationSummary, HeadlineLayer]]


def rankings(briefing: Briefing) -> list[Ranking]:
    """Rank the stations at the cycle's time, separately at, below and above the cruise levels."""
    found = []
    for altitudes in _ALTITUDES:
        base, top = max(altitudes.base, briefing.base), min(altitudes.top, briefing.top)
        if base > top or not briefing.current:
            continue
        headlines = station_headlines(briefing.levels, briefing.aircraft, base, top)
        answers = [headlines[station["sounding_id"]] for station in briefing.current]
        rough = [
            (station, max(answer["layers"], key=roughness))
            for station, answer in zip(briefing.current, answers, strict=True)
            if answer["layers"]
        ]
        rough.sort(key=lambda pair: roughness(pair[1]), reverse=True)
        levels, shown = wording.level_range(base, top), rough[: altitudes.places]
        title = f"Roughest {altitudes.name}, {levels}"
        found.append(Ranking(title, levels, headlines, wording.class_counts(answers), shown))
    return found


def remarks(station: StationSummary) -> list[str]:
    """Return what a ranking adds to a station: its trend and rarity, and its origin unless observed at the cycle."""
    as_titled = station["kind"] == "observed" and station["valid_time"] == station["cycle"]
    return wording.remarks(station) if as_titled else [wording.origin(station), *wording.remarks(station)]


def scope(briefing: Briefing) -> str:
    """Describe the cycle, the range of flight levels if it is limited, and the aircraft."""
    levels = wording.level_range(briefing.base, briefing.top)
    return "  ".join(filter(None, [f"cycle {briefing.cycle:%Y-%m-%d %HZ}", levels, briefing.aircraft.description]))


def validity(briefing: Briefing) -> str:
    """Say when and from what the rankings are valid, and whether other times follow."""
    others = " Other times are listed by station." if len(briefing.current) < len(briefing.stations) else ""
    return wording.origins(briefing.current) + others


def airport_rows(briefing: Briefing) -> list[tuple[Airport, StationSummary | None]]:
    """Pair each of the operator's airports with the current summary of its station, if it has one."""
    current: dict[str | None, StationSummary] = {station["station_id"]: station for station in briefing.current}
    return [(airport, current.get(airport.station_id)) for airport in briefing.airports]
