"""The guidance table as one HTML file that needs nothing else."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from sondecast.models.cat import verdict
from sondecast.service import formatting
from sondecast.service.formatting import NOTICE
from sondecast.service.products import wording
from sondecast.service.products.briefing import Briefing, StationSummary
from sondecast.service.products.headlines import headlines

if TYPE_CHECKING:
    from jinja2 import Template

_SHADES = {verdict.SMOOTH: "s", verdict.COARSE: "c", verdict.SHEAR_ONLY: "o", verdict.NO_DATA: "n"}


def page(briefing: Briefing, *, issued: str = "", missing: Sequence[str] = (), note: str = "") -> str:
    heights = briefing.levels["flight_level"]
    low, high = (int(heights.min()), int(heights.max())) if len(heights) else (briefing.base, briefing.base)
    return _template().render(
        briefing=briefing,
        headlines=headlines(briefing),
        issued=issued,
        missing=missing,
        note=note,
        notice=NOTICE,
        words=wording,
        span=formatting.span,
        shades=_SHADES,
        shade=_shade,
        strip=lambda station: _strip(station, low, high),
        ticks=[(tick, round(100 * (tick - low + 5) / (high - low + 10), 1)) for tick in _ticks(low, high)],
    )


@cache
def _template() -> "Template":
    # Only a call that draws a page pays for the import.
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    loader = FileSystemLoader(Path(__file__).parent)
    options = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return options.get_template("page.html")


def _shade(severity: int) -> str:
    moderate, severe = verdict.EDR_SEVERITY.values()
    return "r3" if severity >= severe - 1 else "r2" if severity >= moderate else "r1"


def _strip(station: StationSummary, low: int, high: int) -> list[tuple[str, int]]:
    """The shade and the count of levels of each piece of a bar from `low` to `high`."""
    if not (found := station["bands"]):
        return [("n", 1)]
    rough = {layer["base"]: _shade(layer["severity"]) for layer in station["layers"]}
    pieces = [(rough.get(b["base"]) or _SHADES[b["verdict"]], (b["top"] - b["base"]) // 10 + 1) for b in found]
    pieces = [("g", (found[0]["base"] - low) // 10), *pieces, ("n", (high - found[-1]["top"]) // 10)]
    return [piece for piece in pieces if piece[1]]


def _ticks(low: int, high: int) -> list[int]:
    step = 100 if high - low > 200 else 50 if high - low > 60 else 10
    return [tick for tick in range(low, high + 1) if tick % step == 0]
