"""The guidance table as fixed-width text."""

import textwrap
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import pandas as pd

from sondecast.service.products import bands, listing, tables

_WIDTH = 80
_KEY = """\
Guidance computed from soundings. This is not an official forecast.
rough       CAT is forecast: worst intensity (Light, Moderate, Severe), probability
smooth      none is forecast, though light turbulence is possible
coarse      winds too sparse to show shear: any intensity is a lower bound
shear only  no temperature, so no probability and no verdict"""
_NOTHING = """
NO DATA. There are no soundings for this cycle, and so no guidance.
This does not mean that the air is smooth."""


def bulletin(
    cycle: datetime,
    soundings: pd.DataFrame,
    guidance: pd.DataFrame,
    *,
    issued: str = "",
    missing: Sequence[str] = (),
    note: str = "",
) -> str:
    """Every level of every station falls under exactly one verdict. `note` says why something is missing."""
    found: dict[tuple[int, str], list[str]] = defaultdict(list)
    for band in bands.bands(guidance.assign(verdict=bands.verdicts(guidance))).to_dict("records"):
        found[band["sounding_id"], band["verdict"]].append(_band(band))
    shown = soundings[soundings["sounding_id"].isin(guidance["sounding_id"])].sort_values(["station_id", "valid_time"])
    count = shown["station_id"].nunique()
    lines = [f"CLEAR-AIR TURBULENCE GUIDANCE  {cycle:%Y-%m-%d %HZ}  {count} station{'s' * (count != 1)}"]
    lines += [issued] if issued else []
    lines += [_KEY if count else _NOTHING, *_gaps(missing, note)]
    for sounding in shown.to_dict("records"):
        lines += ["", listing.heading(sounding)]
        for verdict in (bands.ROUGH, bands.SMOOTH, bands.COARSE, bands.SHEAR_ONLY, bands.NO_DATA):
            text = ", ".join(found[sounding["sounding_id"], verdict])
            wrapped = textwrap.wrap(
                text, _WIDTH, initial_indent=f"  {verdict:<12}", subsequent_indent=" " * 14, break_on_hyphens=False
            )
            lines += [line.replace("_", " ") for line in wrapped]
    return "\n".join(lines) + "\n"


def _gaps(missing: Sequence[str], note: str) -> list[str]:
    said = {
        "MISSING": missing and f"no observed sounding from {len(missing)} expected: {', '.join(missing)}",
        "REASON": note,
    }
    lines = [
        line
        for label, text in said.items()
        if text
        for line in textwrap.wrap(
            tables.printable(str(text)),
            _WIDTH,
            initial_indent=f"{label:<12}",
            subsequent_indent=" " * 12,
            break_on_hyphens=False,
        )
    ]
    return ["", *lines] if lines else []


def _band(band: Mapping[Any, Any]) -> str:
    """Joined by underscores, so that a line never breaks inside it."""
    words = [bands.span(band["base"], band["top"])]
    if band["verdict"] in (bands.ROUGH, bands.SHEAR_ONLY):
        words.append(band["intensity"])
        words += [f"{band['probability_pct']:.0f}%"] if band["verdict"] == bands.ROUGH else []
        words += ["coarse"] if band["coarse"] else []
    return "_".join(words)
