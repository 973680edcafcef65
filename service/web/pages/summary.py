"""Write the sentences that open the station page: what is rough and why, how sure that is, and how unusual."""

from collections.abc import Sequence

import pandas as pd

from sondecast.models.cat.verdict import ROUGH
from sondecast.service.formatting import counted, span
from sondecast.service.products import headline, wording
from sondecast.service.products.bands import HeadlineBand, StationHeadline, roughness
from sondecast.service.products.briefing import StationSummary
from sondecast.service.web.pages.columns import SiteColumn

_CAUSES = {
    "shear": "wind shear",
    "mountain_wave": "mountain waves",
    "boundary_layer": "wind and heating at the ground",
}
_MOST_SPANS = 3


def what_is_rough(found: StationHeadline) -> str:
    """Say in one sentence where the roughest air is, what causes it, and which other levels are rough."""
    if found["rank"] is None:
        return "There is no data on turbulence at any level, which does not mean that the air is smooth."
    if found["rank"] == headline.NIL:
        return "No turbulence is indicated at the flight levels that have data."
    candidates: Sequence[HeadlineBand] = found["layers"] or found["bands"]
    worst = max(candidates, key=roughness)
    text = f"{headline.CLASSES[found['rank']].capitalize()} turbulence is indicated at {wording.span(worst)}"
    text += f" (EDR {headline.printed(worst['edr'])})"
    if worst["cause"]:
        text += f", caused by {_CAUSES[worst['cause']]}"
    if not found["layers"]:
        return f"{text}, and nothing rougher at any flight level that has data."
    others = [layer for layer in found["layers"] if layer is not worst]
    if not others:
        return f"{text}."
    strength = "moderate" if all(layer["rank"] == headline.MODERATE for layer in others) else "moderate or worse"
    return f"{text}, and it is also {strength} at {_spans(others)}."


def how_sure(column: SiteColumn, levels: pd.DataFrame) -> str:
    """Say in one sentence how far the answer can be trusted, and which levels have no data."""
    found = column.headline
    if found["rank"] is None:
        return "Choose another time or a station nearby."
    doubtful = [band for band in found["bands"] if band["confidence"] == "low"]
    unsure = levels[levels["edr"].notna() & ~levels["confidence"].isin(["high"])]
    if found["layers"]:
        worst = max(found["layers"], key=roughness)
        unsure = unsure[unsure["flight_level"].between(worst["base"], worst["top"])]
    if not unsure.empty:
        where = "there" if found["layers"] else f"at {_spans(doubtful)}"
        text = f"Confidence is low {where}, because {_why_unsure(column, unsure)}, so the air may be rougher"
    elif column.observed:
        where = "there" if found["layers"] else "at those levels"
        text = f"Confidence is high {where}, because the balloon measured wind and temperature in enough detail"
    else:
        lead = f" at {column.lead}" if column.lead else ""
        text = f"This is a {column.model} forecast{lead}, not a measurement, so a layer may be misplaced or missed"
    if not unsure.empty and not column.observed:
        text = f"This is a {column.model} forecast, and {text[0].lower()}{text[1:]}"
    gaps = [band for band in found["bands"] if band["rank"] is None]
    return f"{text}; there is no data at {_spans(gaps)}." if gaps else f"{text}."


def _why_unsure(column: SiteColumn, levels: pd.DataFrame) -> str:
    if levels["confidence"].isna().all():
        return "an earlier version analysed this sounding"
    if levels["cat_probability_pct"].isna().all():
        return "the temperature is missing"
    if not column.observed:
        return "the model's levels are too far apart or incomplete"
    if levels["coarse"].fillna(False).all():
        return "the reported winds are far apart"
    return "the measurements are sparse, incomplete or doubtful"


def _spans(bands: Sequence[HeadlineBand]) -> str:
    """List the levels of these bands. Neighbours are joined, and a long list is cut short."""
    joined: list[tuple[int, int]] = []
    for band in bands:
        base = joined.pop()[0] if joined and band["base"] - joined[-1][1] <= 10 else band["base"]
        joined.append((base, band["top"]))
    words = [span(*levels) for levels in joined]
    if len(words) > _MOST_SPANS:
        return (
            f"{counted(len(words), 'layer')} between {wording.level(joined[0][0])} and {wording.level(joined[-1][1])}"
        )
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else words[0]


def how_unusual(station: StationSummary, *, has_history: bool) -> str:
    """Say how this sounding ranks in the station's history, or why it is not ranked."""
    if station["unusual"]:
        return f"{wording.unusual(station)}."
    if station["kind"] != "observed":
        return "A forecast is not ranked against the station's ascents."
    if station["verdict"] == ROUGH or not has_history:
        return "Too little history: this station has too few comparable ascents in this month to say."
    return "Only an ascent with a rough layer is ranked against the station's history."


def convection(levels: pd.DataFrame, aircraft: headline.Aircraft) -> str:
    """Describe the turbulence in a model field's storms, which is not part of its EDR."""
    edr = levels["edr_convective"]
    if edr.isna().all():
        return "no data on storms"
    rough = levels["flight_level"][headline.ranks(edr, aircraft) > headline.NIL]
    if rough.empty:
        return "the model has no storm turbulence at this point"
    worst = headline.Headline.of(edr.max(), None, "high", aircraft)
    return f"in the model's storms: up to {worst} within {span(int(rough.min()), int(rough.max()))}"
