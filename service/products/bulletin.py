"""Write the text bulletin, in ASCII and at most 80 columns wide."""

import textwrap
import unicodedata
from collections.abc import Iterator, Sequence

from sondecast.models.cat.verdict import NO_DATA, ROUGH
from sondecast.models.results import VERDICTS
from sondecast.service import formatting
from sondecast.service.formatting import NOTICE
from sondecast.service.products import wording
from sondecast.service.products.briefing import Briefing, Headline, StationSummary, headlines

_WIDTH = 80
_ROW = "{:<19} {:<9} {:<3} {:>4} {:<13} {:<11} {}"


def bulletin(briefing: Briefing, *, issued: str = "", missing: Sequence[str] = (), note: str = "") -> str:
    """Write the bulletin: the roughest layers, the missing stations, a key, and then every station.

    `note` says why stations are missing.
    """
    lines = [f"CLEAR-AIR TURBULENCE GUIDANCE  {wording.scope(briefing)}", *_wrapped("", issued), NOTICE]
    if briefing.stations:
        lines += _wrapped("", wording.verdict_counts(briefing))
    else:
        lines += ["", wording.NO_SOUNDINGS, wording.NOT_SMOOTH]
    for headline in headlines(briefing):
        lines += ["", *summary(headline)]
    if missing or note:
        lines.append("")
    if missing:
        lines += _wrapped("MISSING", f"no observed sounding from {len(missing)} expected: {', '.join(missing)}")
    lines += _wrapped("REASON", note)
    if briefing.stations:
        lines += ["", *(f"{verdict:<12}{meaning}" for verdict, meaning in wording.KEY.items())]
        lines += _wrapped("", wording.TERMS)
    for station in briefing.stations:
        lines += ["", *_station_lines(station)]
    return "\n".join(lines) + "\n"


def summary(headline: Headline) -> Iterator[str]:
    """Yield the lines of one table of the roughest layers."""
    yield headline.title.upper()
    yield _ROW.format("station", "levels", "CAT", "prob", "EDR", "smooth at", "").rstrip()
    for station, layer in headline.shown:
        key, name = _ascii(station["station_id"]), _ascii(wording.name(station))
        # A name may be cut short, but a shortened id or position would look like a different one.
        label = f"{key} {name}" if station["station_name"] or len(key + name) < 19 else key
        row = _ROW.format(
            label[:19] if len(key) <= 19 else f"{key[:16]}...",
            formatting.span(layer["base"], layer["top"]),
            layer["intensity"] or "--",
            wording.probability(layer),
            wording.edr(layer),
            wording.nearest_smooth(layer),
            " ".join(wording.headline_remarks(station, layer)),
        )
        yield from textwrap.wrap(row, _WIDTH, subsequent_indent=" " * 65)
    if headline.more:
        yield f"and {headline.more} more"


def _station_lines(station: StationSummary) -> Iterator[str]:
    heading = "  ".join(filter(None, [station["station_id"], station["station_name"], wording.origin(station)]))
    yield from _wrapped("", heading)
    for number, layer in enumerate(station["layers"]):
        text = f"{wording.rough_layer(layer)}; smooth at {wording.nearest_smooth(layer)}"
        yield from _wrapped("" if number else f"  {ROUGH}", text, indent=14)
    spans = {verdict: wording.spans(station, verdict) for verdict in VERDICTS[1:]}
    if not station["bands"]:
        spans[NO_DATA] = "at any level asked for"
    for label, text in spans.items():
        yield from _wrapped(f"  {label}", text, indent=14)
    yield from _wrapped("  ", "; ".join(wording.features(station)), indent=2)
    yield from _wrapped("  change", wording.change(station), indent=14)
    yield from _wrapped("  history", wording.unusual(station), indent=14)


def _wrapped(label: str, text: str, indent: int | None = None) -> list[str]:
    """Wrap text to the bulletin's width, with a label before its first line. Empty text gives no lines."""
    if indent is None:
        indent = 12 if label else 0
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
    letters = unicodedata.normalize("NFKD", formatting.printable(text))
    return "".join(c for c in letters if not unicodedata.combining(c)).encode("ascii", "replace").decode()
