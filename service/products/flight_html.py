"""Lay out a flight's briefing in HTML, for the `/route` page and as a file that stands alone."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from sondecast.models.arrays import Mask
from sondecast.models.gridded.cross_section import stretches
from sondecast.models.results import UNKNOWN
from sondecast.service import formatting
from sondecast.service.products import flight_text, formats, headline, wording
from sondecast.service.products.flight import FlightBriefing

_TICK_STEPS_MIN = (5, 10, 15, 30, 60, 120, 240)
_MOST_TICKS = 4  # More would overlap on a phone.
_THINNEST_PCT = 0.4  # A short patch of rough air must still show.


class Bar(NamedTuple):
    """A stretch of one level in the cross-section. `kind` is its CSS class, and the rest is percent of the flight."""

    kind: str
    left: float
    width: float


@cache
def style_sheet() -> str:
    """Return the CSS of the briefing, with the colours of the classes."""
    return formats.template("flight.css").render(headline=headline)


def flight_page(briefing: FlightBriefing) -> str:
    """Write the briefing as one HTML page that needs no other file."""
    return formats.template("flight.html").render(
        title=flight_text.title(briefing),
        style_sheet=style_sheet(),
        article=article(briefing, briefing.smoothest),
        notice=formatting.NOTICE,
    )


def article(briefing: FlightBriefing, chosen: int | None, level_link: Callable[[int], str] | None = None) -> str:
    """Write the briefing as a part of a page. With `level_link`, each level is a link and there is room for a map."""
    minutes = flight_text.minutes_table(briefing)
    # Every column takes room from the cross-section, so the rarer ones show only if they have something to say.
    minutes = minutes.drop(columns=[name for name in ("ground", "storm") if minutes[name].isin(["0", "--"]).all()])
    rows = [(level, minutes.loc[level], _bars(briefing, row)) for row, level in enumerate(briefing.levels.index)]
    soundings = flight_text.sounding_table(briefing)
    # A phone shows only the first columns, so the turbulence comes before the distances.
    soundings = soundings[[*soundings.columns[:1], *soundings.columns[5:], *soundings.columns[1:5]]]
    return formats.template("flight_article.html").render(
        briefing=briefing,
        chosen=chosen,
        level_link=level_link,
        columns=list(minutes),
        rows=rows[::-1],
        soundings=soundings,
        ticks=_ticks(briefing.duration_min),
        classes=headline.CLASSES[: len(briefing.aircraft.thresholds) + 1],
        text=flight_text,
        headline=headline,
        wording=wording,
    )


def air_kinds(briefing: FlightBriefing, row: int) -> dict[str, Mask]:
    """Return the steps at which a level has each kind of air, by CSS class and in the order of drawing.

    Rough air lies over smooth air. The last two kinds are hatching, which lies over a class.
    """
    section, shades = briefing.section, flight_text.shades(briefing)[row]
    storms = section.ranks(briefing.aircraft, "edr_convective")[row] > headline.LIGHT
    kinds = {headline.NIL: "nil", flight_text.GROUND: "ground", UNKNOWN: "no-data"} | dict(enumerate(headline.CLASSES))
    return {kind: shades == shade for shade, kind in kinds.items()} | {"doubt": section.doubtful[row], "storm": storms}


def _bars(briefing: FlightBriefing, row: int) -> Iterator[Bar]:
    section = briefing.section
    percent = 100 * section.track.edges_nm / briefing.length_nm
    for kind, where in air_kinds(briefing, row).items():
        for steps in stretches(where, section.track):
            width = max(percent[steps.stop] - percent[steps.start], _THINNEST_PCT)
            yield Bar(kind, round(min(percent[steps.start], 100 - width), 2), round(width, 2))


def _ticks(duration_min: float) -> list[tuple[str, float]]:
    """Return the labels of the time axis, each with its place in percent of the flight."""
    every_min = next((step for step in _TICK_STEPS_MIN if duration_min <= _MOST_TICKS * step), 1440)
    ticks = np.arange(0, 0.85 * duration_min, every_min)  # A later label would run over the edge.
    return [(f"{tick // 60:.0f}:{tick % 60:02.0f}", round(100 * tick / duration_min, 2)) for tick in ticks]
