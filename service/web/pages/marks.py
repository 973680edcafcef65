"""The symbols for verdicts. Each has a shape and a pattern of its own, in `symbols.html`, as well as a colour."""

from sondecast.models.cat.verdict import ROUGH
from sondecast.models.results import INTENSITIES

SYMBOLS = {
    "severe": "M-S or severe",
    "moderate": "moderate",
    "light": "light to moderate",
    "smooth": "smooth",
    "coarse": "coarse",
    "shear-only": "shear only",
    "no-data": "no data",
}
"""Each symbol's name in CSS, and in words."""


def symbol(verdict: str, severity: int | None) -> str:
    if verdict != ROUGH:
        return verdict.replace(" ", "-")
    return {"S": "severe", "M-S": "severe", "M": "moderate"}.get(INTENSITIES[severity or 0], "light")
