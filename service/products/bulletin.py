"""The guidance table as fixed-width text: ASCII, in at most 80 columns."""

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
    """The roughest stations, then every level of each under one verdict. `note` says why something is missing."""
    lines = [f"CLEAR-AIR TURBULENCE GUIDANCE  {wording.scope(briefing)}", *[issued] * bool(issued), NOTICE]
    lines += _wrapped("", wording.tally(briefing)) if briefing.stations else ["", wording.NOTHING, wording.NOT_SMOOTH]
    for headline in headlines(briefing):
        lines += ["", *summary(headline)]
    gaps = [
        *_wrapped(
            "MISSING", f"no observed sounding from {len(missing)} expected: {', '.join(missing)}" * bool(missing)
        ),
        *_wrapped("REASON", note),
    ]
    lines += ["", *gaps] if gaps else []
    if briefing.stations:
        lines += ["", *(f"{verdict:<12}{meaning}" for verdict, meaning in wording.KEY.items())]
        lines += _wrapped("", wording.TERMS)
    for station in briefing.stations:
        lines += ["", *_station(station)]
    return "\n".join(lines) + "\n"


def summary(headline: Headline) -> Iterator[str]:
    yield headline.title.upper()
    yield _ROW.format("station", "levels", "CAT", "prob", "EDR", "smooth at", "").rstrip()
    for station, layer in headline.shown:
        key, name = _ascii(station["station_id"]), _ascii(wording.name(station))
        # Half an id or half a position would read as another.
        label = f"{key} {name}" if station["station_name"] or len(key + name) < 19 else key
        row = _ROW.format(
            label[:19] if len(key) <= 19 else f"{key[:16]}...",
            formatting.span(layer["base"], layer["top"]),
            layer["intensity"] or "--",
            wording.probability(layer),
            wording.edr(layer),
            wording.nearest_smooth(layer),
            " ".join([*wording.marks(layer), *["model"] * (station["kind"] == "model"), *wording.remarks(station)]),
        )
        yield from textwrap.wrap(row, _WIDTH, subsequent_indent=" " * 65)
    if headline.more:
        yield f"and {headline.more} more"


def _station(station: StationSummary) -> Iterator[str]:
    heading = "  ".join(filter(None, [station["station_id"], station["station_name"], wording.origin(station)]))
    yield from _wrapped("", heading)
    for number, layer in enumerate(station["layers"]):
        text = f"{wording.rough(layer)}; smooth at {wording.nearest_smooth(layer)}"
        yield from _wrapped("" if number else f"  {ROUGH}", text, indent=14)
    said = {verdict: wording.spans(station, verdict) for verdict in VERDICTS[1:]}
    if not station["bands"]:
        said[NO_DATA] = "at any level asked for"
    for label, text in said.items():
        yield from _wrapped(f"  {label}", text, indent=14)
    yield from _wrapped("  ", "; ".join(wording.features(station)), indent=2)
    yield from _wrapped("  change", wording.change(station), indent=14)
    yield from _wrapped("  history", wording.unusual(station), indent=14)


def _wrapped(label: str, text: str, indent: int | None = None) -> list[str]:
    indent = 12 * bool(label) if indent is None else indent
    text = _ascii(text)
    if indent + len(text) <= _WIDTH:
        return [label.ljust(indent) + text] if text else []
    return textwrap.wrap(
        text, _WIDTH, initial_indent=label.ljust(indent), subsequent_indent=" " * indent, break_on_hyphens=False
    )


def _ascii(text: str) -> str:
    """Accents are dropped, and any other character beyond ASCII becomes a question mark."""
    if text.isascii() and text.isprintable():
        return text
    letters = unicodedata.normalize("NFKD", formatting.printable(text))
    return "".join(c for c in letters if not unicodedata.combining(c)).encode("ascii", "replace").decode()
