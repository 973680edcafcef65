"""Write the text bulletin, in ASCII and at most 80 columns wide."""

import textwrap
import unicodedata
from collections.abc import Iterator, Sequence

from sondecast.service import formatting
from sondecast.service.formatting import NOTICE
from sondecast.service.products import headline, overview, wording
from sondecast.service.products.briefing import Briefing, StationSummary
from sondecast.service.products.headline import Aircraft
from sondecast.service.products.overview import Ranking

_WIDTH = 80
_INDENT = 11
_PLAIN_FORMS = str.maketrans("“”’øØłŁđĐðÐı", '""\'oOlLdDdDi') | str.maketrans(
    {"æ": "ae", "Æ": "Ae", "ß": "ss", "þ": "th", "Þ": "Th"}
)
"""Characters that are not a plain letter with an accent."""
_RANKING_TITLES = ("levels", "class", "EDR", "cause", "good", "Stull")


def bulletin(briefing: Briefing, *, issued: str = "", missing: Sequence[str] = (), note: str = "") -> str:
    """Write the bulletin: the roughest places, the airports, the missing stations, a key, and then every station.

    `note` says why stations are missing.
    """
    lines = [*_wrapped("", f"TURBULENCE GUIDANCE  {overview.scope(briefing)}"), *_wrapped("", issued), NOTICE]
    if briefing.stations:
        lines += _wrapped("", overview.validity(briefing))
    else:
        lines += ["", wording.NO_SOUNDINGS, wording.NOT_SMOOTH]
    rankings = overview.rankings(briefing)
    for ranking in rankings:
        lines += ["", *ranking_lines(ranking)]
    if airports := overview.airport_rows(briefing):
        lines += ["", "AIRPORTS"]
        for airport, station in airports:
            lines += _wrapped("", f"{airport.code}  {airport.note}")
            lines += _airport_lines(station, rankings, briefing.aircraft) if station else [f"  {headline.NO_DATA}"]
    if missing or note:
        lines.append("")
    if missing:
        lines += _wrapped("MISSING", f"no observed sounding from {len(missing)} expected: {', '.join(missing)}", 12)
    lines += _wrapped("REASON", note, 12)
    if briefing.stations:
        lines += ["", *key_lines()]
    for summary in briefing.stations:
        lines += ["", *_station_lines(summary, briefing.aircraft)]
    return "\n".join(lines) + "\n"


def key_lines() -> list[str]:
    """Explain the words of the bulletin."""
    return _wrapped("", f"{headline.KEY} {wording.GOOD} {headline.EVIDENCE}")


def ranking_lines(ranking: Ranking) -> Iterator[str]:
    """Yield one table of the roughest places. A name that is too long for its column gets a line of its own."""
    yield ranking.title.upper()
    rows = [
        (
            wording.span(layer),
            layer["label"],
            headline.printed(layer["edr"]),
            wording.cause(layer),
            wording.nearest_good(layer),
            wording.evidence(layer),
        )
        for _, layer in ranking.shown
    ]
    widths = [max(map(len, column)) for column in zip(_RANKING_TITLES, *rows, strict=True)]
    room = min(_WIDTH - sum(widths) - len(widths), 30)

    def line(place: str, cells: Sequence[str]) -> str:
        return " ".join([place.ljust(room), *map(str.ljust, cells, widths)]).rstrip()

    if rows:
        yield line("place", _RANKING_TITLES)
    for (station, _), cells in zip(ranking.shown, rows, strict=True):
        place = _ascii(f"{station['station_id']} {wording.name(station)}")
        if len(place) > room:
            yield from _wrapped("", place)
            place = ""
        yield line(place, cells)
        yield from _wrapped("", "; ".join(overview.remarks(station)), 6)
    yield from _wrapped("", ranking.counts)


def _airport_lines(station: StationSummary, rankings: list[Ranking], aircraft: Aircraft) -> Iterator[str]:
    indent = 16
    yield from _wrapped("  valid", wording.origin(station), indent)
    for ranking in rankings:
        yield from _wrapped(f"  {ranking.levels}", wording.worst(ranking.headlines[station["sounding_id"]]), indent)
    for hazard in wording.hazards(station, aircraft):
        yield from _wrapped("", hazard, 2)


def _station_lines(station: StationSummary, aircraft: Aircraft) -> Iterator[str]:
    heading = "  ".join(filter(None, [station["station_id"], wording.name(station), wording.origin(station)]))
    yield from _wrapped("", heading)
    for layer in station["headline"]["layers"]:
        yield from _wrapped("  rough", wording.rough_layer(layer), _INDENT)
    for label, spans in wording.quiet_spans(station["headline"]).items():
        yield from _wrapped(f"  {label}", spans, _INDENT)
    yield from _wrapped("  Stull", wording.issue_rule(station), _INDENT)
    for text in (*wording.hazards(station, aircraft), "; ".join(wording.features(station))):
        yield from _wrapped("", text, 2)
    yield from _wrapped("  change", wording.change(station), _INDENT)
    yield from _wrapped("  history", wording.unusual(station), _INDENT)


def _wrapped(label: str, text: str, indent: int = 0) -> list[str]:
    """Wrap text to the bulletin's width, with a label before its first line. Empty text gives no lines."""
    text = _ascii(text)
    if indent + len(text) <= _WIDTH:
        return [label.ljust(indent) + text] if text else []
    return textwrap.wrap(
        text, _WIDTH, initial_indent=label.ljust(indent), subsequent_indent=" " * indent, break_on_hyphens=False
    )


def _ascii(text: str) -> str:
    """Remove accents, and replace any other character outside ASCII with a question mark."""
    if text.isascii() and text.isprintable():
        return text
    letters = unicodedata.normalize("NFKD", formatting.printable(text).translate(_PLAIN_FORMS))
    return "".join(c for c in letters if not unicodedata.combining(c)).encode("ascii", "replace").decode()
