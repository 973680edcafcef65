"""The phrases that the bulletin, the page and the station table share."""

from collections import Counter
from datetime import datetime

from sondecast.models.cat import verdict as bands
from sondecast.models.cat.verdict import COARSE, ROUGH, SHEAR_ONLY, SMOOTH
from sondecast.service import formatting
from sondecast.service.formatting import plural
from sondecast.service.products.briefing import HIGHEST, Briefing, RoughLayer, StationSummary
from sondecast.service.tables import NO_DATA

KEY = {
    ROUGH: "CAT is forecast, or EDR is moderate or worse",
    SMOOTH: "fine data and neither, though light turbulence is possible",
    COARSE: "winds too sparse to show shear: any intensity is a lower bound",
    SHEAR_ONLY: "no temperature, so no probability and no verdict",
    bands.NO_DATA: "nothing is known, so it may be rough",
}
TERMS = (
    "Intensity runs N, L(ight), M(oderate), S(evere); % is the probability of CAT; EDR is in m^(2/3)/s, with its "
    "ICAO class; BL is boundary-layer turbulence. Nearest smooth levels are below/above, and -- is none known."
)
NOTHING = "NO DATA. There are no soundings for this cycle, and so no guidance."
NOT_SMOOTH = "This does not mean that the air is smooth."


def scope(briefing: Briefing) -> str:
    """The cycle, the count of stations and, if it is bounded, the band of levels."""
    count = len({station["station_id"] for station in briefing.stations})
    parts = [f"{briefing.cycle:%Y-%m-%d %HZ}", f"{count} {plural(count, 'station')}"]
    if briefing.top < HIGHEST:
        parts.append(formatting.span(briefing.base, briefing.top))
    elif briefing.base:
        parts.append(f"{level(briefing.base)} and up")
    return "  ".join(parts)


def tally(briefing: Briefing) -> str:
    counts = Counter(station["verdict"] for station in briefing.stations)
    rough, smooth = counts[ROUGH], counts[SMOOTH]
    rest = len(briefing.stations) - rough - smooth
    return f"Soundings: {rough} rough, {smooth} smooth throughout, {rest} partly coarse or without data."


def name(station: StationSummary) -> str:
    """Its name or, for want of one, its position."""
    latitude, longitude = station["latitude"], station["longitude"]
    if station["station_name"] or latitude is None or longitude is None:
        return station["station_name"] or ""
    return f"{abs(latitude):.1f}{'NS'[latitude < 0]} {abs(longitude):.1f}{'EW'[longitude < 0]}"


def origin(station: StationSummary) -> str:
    """The valid time, the source and, for a model, its run."""
    parts = [f"{datetime.fromisoformat(station['valid_time']):%Y-%m-%d %H:%MZ}"]
    if station["run_time"] and station["lead_h"] is not None:
        run = datetime.fromisoformat(station["run_time"])
        parts.append(f"{station['model']} run {run:%Y-%m-%d %HZ} +{station['lead_h']:g} h")
    return "  ".join([*parts, f"({station['source'] or 'unknown source'})"])


def level(flight_level: int | None) -> str:
    return "--" if flight_level is None else f"FL{flight_level:03d}"


def probability(layer: RoughLayer) -> str:
    return "--" if layer["probability_pct"] is None else f"{layer['probability_pct']:.0f}%"


def edr(layer: RoughLayer) -> str:
    return "--" if layer["edr"] is None else f"{layer['edr']:.2f} {layer['edr_class']}"


def marks(layer: RoughLayer) -> list[str]:
    return [COARSE] * layer["coarse"] + ["BL"] * layer["boundary_layer"]


def nearest_smooth(layer: RoughLayer) -> str:
    return f"{level(layer['smooth_below'])}/{level(layer['smooth_above'])}"


def rough(layer: RoughLayer) -> str:
    span = formatting.span(layer["base"], layer["top"])
    return " ".join([span, layer["intensity"] or "--", probability(layer), "EDR", edr(layer), *marks(layer)])


def spans(station: StationSummary, verdict: str) -> str:
    return ", ".join(
        formatting.span(band["base"], band["top"]) for band in station["bands"] if band["verdict"] == verdict
    )


def features(station: StationSummary) -> list[str]:
    """Tropopause, maximum wind and low-level shear."""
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


def change(station: StationSummary) -> str:
    if not (found := station["change"]):
        return ""
    since = f"since {datetime.fromisoformat(found['since']):%d %b %HZ}" + " (model)" * (found["kind"] == "model")
    if found["trend"] == "unknown":
        return f"unknown {since}: too little fine data to compare"
    return f"{found['trend']} {since}" + (f", was {found['was']}" if found["was"] else "")


def unusual(station: StationSummary) -> str:
    if not (found := station["unusual"]):
        return ""
    month = f"{datetime.fromisoformat(station['cycle']):%B}"
    return f"{found['label']}: {found['as_rough_pct']:.0f}% of {found['soundings']} {month} soundings were as rough"


def remarks(station: StationSummary) -> list[str]:
    """A word each for a change and a rarity, where there is one."""
    words = [(found := station["change"]) and found["trend"], (rarity := station["unusual"]) and rarity["label"]]
    return [word for word in words if isinstance(word, str) and word not in ("steady", "unknown", "usual")]
