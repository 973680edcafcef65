"""Write the phrases that the bulletin, the HTML page and the terminal's tables share."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import pandas as pd

from sondecast.models.constants import FOOT
from sondecast.models.convection import CAPPED_J_KG
from sondecast.models.places import place_name
from sondecast.service import formatting
from sondecast.service.formatting import counted
from sondecast.service.products import headline
from sondecast.service.products.bands import HIGHEST, Answer, HeadlineBand, HeadlineLayer, StationHeadline, roughness
from sondecast.service.products.headline import MODERATE, NIL, NO_DATA, Aircraft, Headline

Sounding = Mapping[Any, Any]
"""A row of the `soundings` view, or a station's summary. Its times may be text."""

GOOD = "Good levels are the nearest NIL below/above, and -- is none known. The levels on the way may be rough."
NO_SOUNDINGS = "NO DATA. There are no soundings for this cycle, and so no guidance."
NOT_SMOOTH = "This does not mean that the air is smooth."


def level(flight_level: int | None) -> str:
    return "--" if flight_level is None else f"FL{flight_level:03d}"


def level_range(base: int, top: int) -> str:
    """Describe a range of flight levels that may be open at the top. The whole range gives empty text."""
    if top < HIGHEST:
        return formatting.span(base, top) if base else f"up to {level(top)}"
    return f"{level(base)} and up" if base else ""


def name(sounding: Sounding) -> str:
    """Return the station's name or a place near it, or else its position."""
    if pd.notna(sounding["place"]):
        return str(sounding["place"])
    # A sounding that an older version analysed has no stored place.
    known = (None if pd.isna(sounding[key]) else sounding[key] for key in ("station_name", "latitude", "longitude"))
    return place_name(*known)


def origin(sounding: Sounding) -> str:
    """Describe the sounding's valid time, its source, and its model run if it has one."""
    valid, run, source = sounding["valid_time"], sounding["run_time"], sounding["source"]
    parts = ["(no time)" if pd.isna(valid) else f"{pd.Timestamp(valid):%Y-%m-%d %H:%MZ}"]
    if pd.notna(run) and pd.notna(sounding["lead_h"]):
        parts.append(f"{sounding['model']} run {pd.Timestamp(run):%Y-%m-%d %HZ} +{sounding['lead_h']:g} h")
    return "  ".join([*parts, f"({'unknown source' if pd.isna(source) else source})"])


def origins(soundings: list[Any]) -> str:
    """Say when these soundings are valid, and how many come from each source or model run."""
    first, last = (pd.Timestamp(pick(one["valid_time"] for one in soundings)) for pick in (min, max))
    valid = f"{first:%d %b %H:%MZ}" if first == last else f"{first:%d %b %H:%MZ} to {last:%d %b %H:%MZ}"
    sources = Counter(
        f"from {one['model']} run {pd.Timestamp(one['run_time']):%d %b %HZ} +{one['lead_h']:g} h"
        if one["kind"] == "model"
        else f"observed ({one['source'] or 'unknown source'})"
        for one in soundings
    )
    return f"Valid {valid}: {', '.join(f'{count} {source}' for source, count in sources.most_common())}."


def class_counts(answers: list[StationHeadline]) -> str:
    """Count the stations by their worst class, roughest first."""
    counts = Counter(one["label"] for one in sorted(answers, key=_label_order, reverse=True))
    listed = ", ".join(f"{count} {label}" for label, count in counts.items())
    return f"Worst class at {counted(len(answers), 'station')}: {listed}."


def _label_order(found: Answer) -> tuple[int, bool]:
    return -1 if found["rank"] is None else found["rank"], found["confidence"] == "high"


def cause(found: Answer) -> str:
    """Return the cause in words, which is empty for NIL."""
    return _as_headline(found).cause_words


def answer(found: Answer) -> str:
    """Give the class, the EDR and the cause, such as `MOD? 0.27 shear`."""
    return str(_as_headline(found))


def _as_headline(found: Answer) -> Headline:
    return Headline(found["rank"] or NIL, found["edr"], found["cause"], sure=found["confidence"] == "high")


def evidence(band: Mapping[str, Any]) -> str:
    """Give Stull's intensity and probability, such as `M-S 100%`."""
    probability = band["probability_pct"]
    return f"{band['intensity'] or '--'} {'--' if probability is None else f'{probability:.0f}%'}"


def nearest_good(layer: HeadlineLayer) -> str:
    """Give the nearest good levels below and above, such as `FL300/FL440?`."""
    sides = (layer["good_below"], layer["good_below_sure"]), (layer["good_above"], layer["good_above_sure"])
    return "/".join(level(at) if sure or at is None else level(at) + headline.DOUBT for at, sure in sides)


def span(band: Mapping[str, Any]) -> str:
    return formatting.span(band["base"], band["top"])


def rough_layer(layer: HeadlineLayer) -> str:
    """Describe a rough layer by its levels, answer, nearest good levels and evidence."""
    return f"{span(layer)} {answer(layer)}; good {nearest_good(layer)}; Stull {evidence(layer)}"


def worst(found: StationHeadline) -> str:
    """Describe the worst air of a sounding, and name any levels that have no data."""
    if found["rank"] is None:
        return NO_DATA
    text = answer(found)
    if found["layers"]:
        layer = max(found["layers"], key=roughness)
        text += f" at {span(layer)}; good {nearest_good(layer)}"
    elif found["rank"] > NIL:
        text += f" at {span(max(found['bands'], key=roughness))}"
    gaps = quiet_spans(found).get(NO_DATA)
    return f"{text}; {NO_DATA} {gaps}" if gaps else text


def quiet_spans(found: StationHeadline) -> dict[str, str]:
    """List the levels of each label below MOD, from LGT down to no data."""
    bands: dict[str, list[HeadlineBand]] = defaultdict(list)
    for band in sorted(found["bands"], key=_label_order, reverse=True):
        if (band["rank"] or NIL) < MODERATE:
            bands[band["label"]].append(band)
    return (
        {label: ", ".join(map(span, own)) for label, own in bands.items()}
        if found["bands"]
        else {NO_DATA: "at any level asked for"}
    )


def issue_rule(station: Sounding) -> str:
    """Say where Stull's rule issues a forecast of CAT, whatever the headline is there."""
    layers = ", ".join(f"{span(layer)} {evidence(layer)}" for layer in station["layers"] if layer["issued"])
    return f"issues CAT within {layers}" if layers else ""


def hazards(sounding: Sounding, aircraft: Aircraft) -> list[str]:
    """Describe storms, low-level wind shear and the air below 1000 ft, and name those that are unknown."""
    found = [_storms(sounding, aircraft), _wind_shear(sounding), _low_level_air(sounding, aircraft, NIL)]
    columns = {
        "storms": "storm_edr",
        "low-level wind shear": "low_level_shear_alert",
        "the air below 1000 ft": "low_level_edr",
    }
    if unknown := [hazard for hazard, column in columns.items() if pd.isna(sounding[column])]:
        found.append(f"{NO_DATA} on {', '.join(unknown)}")
    return list(filter(None, found))


def alerts(sounding: Sounding, aircraft: Aircraft) -> list[str]:
    """Describe only the hazards that are present: storms, low-level wind shear, and MOD or worse below 1000 ft."""
    found = [_storms(sounding, aircraft), _wind_shear(sounding), _low_level_air(sounding, aircraft, MODERATE)]
    return list(filter(None, found))


def _storms(sounding: Sounding, aircraft: Aircraft) -> str:
    edr, top, inhibition = sounding["storm_edr"], sounding["storm_top_flight_level"], sounding["cin_j_kg"]
    if pd.isna(edr) or edr == 0:
        return ""
    strength = headline.CLASSES[int(headline.ranks(edr, aircraft))]
    cloud = f"at least {strength} in cloud, tops unknown"
    if pd.notna(top):
        cloud = f"{strength} in cloud, tops {level(math.ceil(top / 10) * 10)}"
    cap = "inhibition unknown"
    if pd.notna(inhibition):
        cap = f"{'capped: ' if inhibition < CAPPED_J_KG else ''}inhibition {abs(inhibition):.0f} J/kg"
    return f"if storms form: {cloud} ({cap})"


def _wind_shear(sounding: Sounding) -> str:
    """Give the alert as a TAF does: the top of the layer in hundreds of feet, and the wind there."""
    if pd.isna(sounding["low_level_shear_alert"]) or not sounding["low_level_shear_alert"]:
        return ""
    top_ft, direction, speed = (
        sounding[f"low_level_shear_{end}"] for end in ("top_ft", "wind_direction_deg", "wind_kt")
    )
    bearing = round(direction / 10) * 10 or 360
    return f"low-level wind shear WS{round(top_ft / 100):03d}/{bearing if round(speed) else 0:03d}{speed:02.0f}KT"


def _low_level_air(sounding: Sounding, aircraft: Aircraft, least_rank: int) -> str:
    found = Headline.of(sounding["low_level_edr"], None, "high", aircraft)
    if found.rank < least_rank:
        return ""
    return f"below 1000 ft: {found} at {round(sounding['low_level_edr_height_m'] / FOOT, -1):.0f} ft above ground"


def features(station: Sounding) -> list[str]:
    """Describe the tropopause, the maximum wind and the low-level shear."""
    speed, direction, shear = station["max_wind_kt"], station["max_wind_direction_deg"], station["low_level_shear_kt"]
    wind = NO_DATA
    if speed is not None:
        bearing = "" if direction is None else f"{round(direction) or 360:03d}/"
        wind = f"{bearing}{speed:.0f} kt {level(station['max_wind_flight_level'])}"
    return [
        f"tropopause {level(station['tropopause_flight_level']).replace('--', 'not found')}",
        f"max wind {wind}",
        f"low-level shear {NO_DATA if shear is None else f'{shear:.0f} kt'}",
    ]


def change(station: Sounding) -> str:
    """Describe the change since the station's previous sounding, if there is one."""
    found = station["change"]
    if not found:
        return ""
    since = f"since {datetime.fromisoformat(found['since']):%d %b %HZ}"
    if found["kind"] == "model":
        since += " (model)"
    if found["trend"] == "unknown":
        return f"unknown {since}: the two soundings cannot be compared"
    was = f", was {headline.label(headline.CLASSES.index(found['was_class']))}" if found["was_class"] else ""
    return f"{found['trend']} {since}{was}"


def unusual(station: Sounding) -> str:
    """Say how often the station has been this rough in the same month, if that is known."""
    found = station["unusual"]
    if not found:
        return ""
    month = f"{datetime.fromisoformat(station['cycle']):%B}"
    return f"{found['label']}: {found['as_rough_pct']:.0f}% of {found['soundings']} {month} soundings were as rough"


def remarks(station: Sounding) -> list[str]:
    """Return one word for a notable change and one for unusual roughness, where they apply."""
    words: list[str] = []
    if station["change"] and station["change"]["trend"] not in ("steady", "unknown"):
        words.append(station["change"]["trend"])
    if station["unusual"] and station["unusual"]["label"] != "usual":
        words.append(station["unusual"]["label"])
    return words
