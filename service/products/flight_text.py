"""Put a flight's briefing into sentences and tables, and lay them out for the terminal."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import pairwise

import numpy as np
import pandas as pd

from sondecast.models.arrays import Index, Mask
from sondecast.models.gridded.cross_section import USUAL_CRUISE_FL
from sondecast.models.results import UNKNOWN
from sondecast.service import formatting, tables
from sondecast.service.products import headline, wording
from sondecast.service.products.flight import Bump, FlightBriefing, FlightSource, Stretch
from sondecast.service.products.headline import LIGHT, NIL, NO_DATA

GROUND = UNKNOWN - 1
"""The shade of a level below the ground. Every other shade is the rank of a class, or `UNKNOWN`."""

KEY = (
    "Each level is flown from end to end, with no climb or descent, at a constant ground speed. SEV includes extreme. "
    "Storm is the time in moderate or worse convective turbulence, which the other columns leave out. "
    "No data does not mean smooth."
)

_WIDTH = 80
_STRIP_WIDTH = 32
_MOST_SENTENCES = 6
_DOUBTFUL_NIL = GROUND - 1
_MARKS = {_DOUBTFUL_NIL: ":", GROUND: "#", UNKNOWN: "?"} | dict(enumerate(".lMSX"))
_STRIP_KEY = (
    "The strip shows the worst air: (.) NIL, (:) NIL of low confidence, (l) light, (M) moderate, (S) severe, "
    "(X) extreme, (?) no data, (#) ground."
)
_KINDS = {
    "severe_min": "severe",
    "moderate_min": "moderate",
    "light_min": "light",
    "no_data_min": "with no data",
    "below_ground_min": "below the ground",
    "low_confidence_min": "of low confidence",
    "convective_min": "of convective turbulence",
}
_COLUMNS = {
    "light_min": "LGT",
    "moderate_min": "MOD",
    "severe_min": "SEV",
    "no_data_min": "no data",
    "below_ground_min": "ground",
    "convective_min": "storm",
}


def title(briefing: FlightBriefing) -> str:
    return " to ".join(waypoint.key for waypoint in briefing.flight.waypoints)


def schedule(briefing: FlightBriefing) -> str:
    """Give the flight's times, length and speed."""
    track = briefing.section.track
    return (
        f"Departs {track.depart:%Y-%m-%d %H:%MZ}, arrives {briefing.arrive:%d %b %H:%MZ}: {briefing.length_nm:.0f} NM "
        f"in {_duration(briefing.duration_min)} at {track.speed_kt:g} kt. {_capital(briefing.aircraft.description)}."
    )


def answer(briefing: FlightBriefing) -> str:
    """Name the smoothest level, and say how long it is rough or unknown."""
    band = wording.level_range(*briefing.flight.cruise)
    if briefing.smoothest is None:
        return f"No data for this flight{f' ({band})' if band else ''}. {wording.NOT_SMOOTH}"
    level = briefing.smoothest
    return f"Smoothest level{f' in {band}' if band else ''}: {wording.level(level)}, {level_summary(briefing, level)}."


def sentences(briefing: FlightBriefing, flight_level: int | None = None) -> list[str]:
    """Say when and where the bumps, the gaps and the storms come at a level, by default the smoothest."""
    level = briefing.smoothest if flight_level is None else flight_level
    if level is None:
        return []
    lines = _bump_sentences(briefing.bumps(level), "")
    gaps = briefing.gaps(level)
    lines += [f"No data {_when(gap)} ({gap['start_nm']:.0f}-{gap['end_nm']:.0f} NM)." for gap in gaps[:_MOST_SENTENCES]]
    if gaps[_MOST_SENTENCES:]:
        lines.append(f"There is no data in {len(gaps) - _MOST_SENTENCES} more of the later stretches.")
    lines += _bump_sentences(briefing.bumps(level, "edr_convective"), " convective turbulence")
    minutes = briefing.levels.loc[level].to_dict()
    if minutes["convective_no_data_min"] > 0:
        extent = "this flight" if pd.isna(minutes["convective_min"]) else _duration(minutes["convective_no_data_min"])
        lines.append(f"Convective turbulence: no data for {extent}.")
    return lines


def other_levels(briefing: FlightBriefing) -> list[str]:
    """Name the best of the usual cruise levels, if the smoothest is not one of them, and describe the roughest air."""
    lines, (base, top) = [], USUAL_CRUISE_FL
    usual = briefing.section.smoothest_level(briefing.aircraft, base, top)
    if usual is not None and briefing.smoothest not in range(base, top + 1):
        summary = level_summary(briefing, usual)
        lines.append(f"Smoothest in {formatting.span(base, top)}: {wording.level(usual)}, {summary}.")
    return lines + _roughest(briefing)


def level_summary(briefing: FlightBriefing, flight_level: int) -> str:
    """Say how long a level is rough or unknown."""
    minutes = briefing.levels.loc[flight_level].to_dict()
    parts = [f"{_duration(minutes[name])} {words}" for name, words in _KINDS.items() if minutes[name] > 0]
    return ", ".join(parts) or "NIL all the way"


def _roughest(briefing: FlightBriefing) -> list[str]:
    """Describe the roughest air of the cruise levels, if it is moderate or worse and not at the smoothest level."""
    peaks = briefing.levels["max_edr"].loc[slice(*briefing.flight.cruise)].dropna()
    if peaks.empty or headline.ranks(peaks.max(), briefing.aircraft) <= LIGHT or peaks.idxmax() == briefing.smoothest:
        return []
    level = int(peaks.index.to_numpy()[peaks.argmax()])
    worst = max(briefing.bumps(level), key=lambda bump: bump["edr"])
    return [f"The roughest air is at {wording.level(level)}. {_bump_sentence(worst, '')}"]


def source_lines(briefing: FlightBriefing) -> list[str]:
    """Name each run and sounding that is used, with its leads and its part of the flight."""
    return [f"{one['start_nm']:.0f}-{one['end_nm']:.0f} NM: {source_name(one)}" for one in briefing.sources]


def source_summary(briefing: FlightBriefing) -> str:
    """Name the runs that are used, with their leads, and count the soundings."""
    runs = [source_name(one) for one in briefing.sources if one["source"] == "grid"]
    soundings = len(briefing.sources) - len(runs)
    return "; ".join([*runs, formatting.counted(soundings, "sounding")] if soundings else runs)


def source_name(source: FlightSource) -> str:
    words = []
    if source["valid_time"]:
        words.append(f"sounding {source['station_id']} of {datetime.fromisoformat(source['valid_time']):%d %b %H:%MZ}")
    if source["run_time"]:
        leads = (lead for lead in (source["first_lead_h"], source["last_lead_h"]) if lead is not None)
        span = " to ".join(dict.fromkeys(f"{lead:+g}" for lead in leads))
        words.append(f"{source['model']} run {datetime.fromisoformat(source['run_time']):%Y-%m-%d %HZ}, lead {span} h")
    return ", from ".join(words)


def shades(briefing: FlightBriefing) -> Index:
    """Return what to draw at each level and step: the rank of a class, `UNKNOWN` or `GROUND`."""
    return np.where(briefing.section.below_ground, GROUND, briefing.section.ranks(briefing.aircraft))


def flight_lines(briefing: FlightBriefing, *, full: bool = True) -> Iterator[str]:
    """Yield the briefing as text. Unless it is `full`, it has only the answer and its sources."""
    yield from _wrapped([f"ROUTE {title(briefing)}", schedule(briefing), *briefing.flight.notes])
    yield ""
    yield from _wrapped([answer(briefing)])
    yield from _wrapped(sentences(briefing), "  ")
    yield from _wrapped(other_levels(briefing))
    if briefing.sources:
        yield from ("", "Sources")
        yield from _wrapped(source_lines(briefing), "  ")
    if full:
        yield from ("", "Waypoints")
        yield from _wrapped([f"{point.key}: {point.label}" for point in briefing.flight.waypoints], "  ")
    if full and briefing.sources:
        yield from ("", "Minutes at each level (* is the smoothest)")
        yield from _level_lines(briefing)
        yield from _wrapped([f"{_STRIP_KEY} {KEY}"])
    if full and briefing.soundings:
        yield from ("", "Soundings near the track")
        yield from tables.to_text(sounding_table(briefing, place_width=14))
    yield from ("", formatting.NOTICE)


def _bump_sentences(bumps: Sequence[Bump], subject: str) -> list[str]:
    """Describe the strongest stretches in order of time, and count the others."""
    by_strength = sorted(bumps, key=lambda bump: bump["edr"], reverse=True)
    shown, others = by_strength[:_MOST_SENTENCES], by_strength[_MOST_SENTENCES:]
    lines = [_bump_sentence(bump, subject) for bump in bumps if bump in shown]
    if others:
        lines.append(f"Up to {others[0]['edr_class']}{subject} in {len(others)} more of the stretches between.")
    return lines


def _bump_sentence(bump: Bump, subject: str) -> str:
    kind, peak = bump["edr_class"], ""
    if kind not in ("light", "moderate") and _whole(bump["peak_min"]) < _whole(bump["end_min"] - bump["start_min"]):
        kind, peak = "moderate or worse", f", {kind} for {_duration(bump['peak_min'])}"
    details = [f"EDR {headline.printed(bump['edr'])}", headline.CAUSES.get(bump["cause"] or "")]
    details.append(None if bump["sure"] else "low confidence")
    return f"{_capital(kind)}{subject} {_when(bump)}{peak}, {bump['place']} ({', '.join(filter(None, details))})."


def _when(stretch: Stretch) -> str:
    start = f"{_duration(stretch['start_min'])} after take-off" if stretch["start_min"] else "take-off"
    return f"for {_duration(stretch['end_min'] - stretch['start_min'])} from {start}"


def _whole(minutes: float) -> int:
    """Round minutes, but never to zero: a short patch of rough air must still show."""
    return max(round(minutes), 1) if minutes > 0 else 0


def _duration(minutes: float) -> str:
    hours, rest = divmod(max(_whole(minutes), 1), 60)
    return f"{hours} h {rest:02d} min" if hours else f"{rest} min"


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _wrapped(paragraphs: Sequence[str], indent: str = "") -> Iterator[str]:
    for text in map(formatting.printable, paragraphs):
        yield from textwrap.wrap(
            text, _WIDTH, initial_indent=indent, subsequent_indent=indent * 2, break_on_hyphens=False
        )


def minutes_table(briefing: FlightBriefing) -> pd.DataFrame:
    """Return the minutes as text. A level with no value has `--` for its classes, because 0 would read as calm."""
    table = briefing.levels[list(_COLUMNS)].copy()
    table.loc[briefing.levels["max_edr"].isna(), ["light_min", "moderate_min", "severe_min"]] = np.nan
    return table.map(lambda minutes: "--" if math.isnan(minutes) else str(_whole(minutes))).rename(columns=_COLUMNS)


def _strip_part(briefing: FlightBriefing, drawn: Index, steps: Mask) -> Index:
    """Return each level's shade in one place of the strip. A gap shows unless there is moderate or worse beside it."""
    worst = drawn[:, steps].max(axis=1)
    has_gap, has_doubt = (where[:, steps].any(axis=1) for where in (drawn == UNKNOWN, briefing.section.doubtful))
    return np.select([has_gap & (worst <= LIGHT), has_doubt & (worst == NIL)], [UNKNOWN, _DOUBTFUL_NIL], worst)


def _level_lines(briefing: FlightBriefing) -> Iterator[str]:
    drawn, edges_nm = shades(briefing), briefing.section.track.edges_nm
    cuts_nm = pairwise(np.linspace(0, edges_nm[-1], _STRIP_WIDTH + 1))
    worst = [_strip_part(briefing, drawn, (edges_nm[1:] > start) & (edges_nm[:-1] < end)) for start, end in cuts_nm]
    axis = "take-off" + _duration(briefing.duration_min).rjust(_STRIP_WIDTH - len("take-off"))
    table = minutes_table(briefing)
    table.insert(0, "level", [wording.level(fl) + ("*" if fl == briefing.smoothest else "") for fl in table.index])
    table[axis] = ["".join(_MARKS[shade] for shade in row) for row in np.transpose(worst)]
    table.attrs["numeric"] = list(_COLUMNS.values())
    return tables.to_text(table[::-1])


def sounding_table(briefing: FlightBriefing, place_width: int | None = None) -> pd.DataFrame:
    """List the soundings near the track. With a `place_width` the table is cut down to fit a terminal."""

    def short(text: str) -> str:
        return text if place_width is None or text == NO_DATA else " ".join(text.split()[:2])

    table = pd.DataFrame(
        {
            "station": f"{one['station_id']} {one['place'][:place_width]}",
            "at NM": round(one["distance_nm"]),
            "off NM": round(one["off_track_nm"]),
            "age h": round(one["age_h"]),
            "kind": "obs" if one["kind"] == "observed" else one["kind"],
            wording.level(briefing.smoothest): short(one["at_level"]),
            "worst": f"{short(one['worst'])} {wording.level(one['worst_flight_level'])}",
        }
        for one in briefing.soundings
    )
    return table.drop(columns=wording.level(None), errors="ignore")
