"""Write the phrases that the bulletin, the HTML page and the station table share."""

from collections import Counter
from datetime import datetime

from sondecast.models.cat.verdict import COARSE, NO_DATA, ROUGH, SHEAR_ONLY, SMOOTH
from sondecast.service import formatting
from sondecast.service.formatting import plural
from sondecast.service.products.briefing import HIGHEST, Briefing, RoughLayer, StationSummary

KEY = {
    ROUGH: "CAT is forecast, or EDR is moderate or worse",
    SMOOTH: "fine data and neither, though light turbulence is possible",
    COARSE: "winds too sparse to show shear: any intensity is a lower bound",
    SHEAR_ONLY: "no temperature, so no probability and no verdict",
    NO_DATA: "nothing is known, so it may be rough",
}
TERMS = (
    "Intensity runs N, L(ight), M(oderate), S(evere); % is the probability of CAT; EDR is in m^(2/3)/s, with its "
    "ICAO class; BL is boundary-layer turbulence. Nearest smooth levels are below/above, and -- is none known."
)
NO_SOUNDINGS = "NO DATA. There are no soundings for this cycle, and so no guidance."
NOT_SMOOTH = "This does not mean that the air is smooth."


def scope(briefing: Briefing) -> str:
    """Describe the cycle, the number of stations, and the range of flight levels if it is limited."""
    count = len({station["station_id"] for station in briefing.stations})
    parts = [f"{briefing.cycle:%Y-%m-%d %HZ}", f"{count} {plural(count, 'station')}"]
    if briefing.top < HIGHEST:
        parts.append(formatting.span(briefing.base, briefing.top))
    elif briefing.base:
        parts.append(f"{level(briefing.base)} and up")
    return "  ".join(parts)


def verdict_counts(briefing: Briefing) -> str:
    """Say how many soundings are rough, smooth or uncertain."""
    counts = Counter(station["verdict"] for station in briefing.stations)
    rough, smooth = counts[ROUGH], counts[SMOOTH]
    rest = len(briefing.stations) - rough - smooth
    return f"Soundings: {rough} rough, {smooth} smooth throughout, {rest} partly coarse or without data."


def name(station: StationSummary) -> str:
    """Return the station's name, or its position if it has no name."""
    latitude, longitude = station["latitude"], station["longitude"]
    if station["station_name"] or latitude is None or longitude is None:
        return station["station_name"] or ""
    return f"{abs(latitude):.1f}{'NS'[latitude < 0]} {abs(longitude):.1f}{'EW'[longitude < 0]}"


def origin(station: StationSummary) -> str:
    """Describe the sounding's valid time, its source, and its model run if it has one."""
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


def qualifiers(layer: RoughLayer) -> list[str]:
    """Return the words that mark a layer as coarse or as boundary-layer turbulence."""
    return [word for word, applies in ((COARSE, layer["coarse"]), ("BL", layer["boundary_layer"])) if applies]


def nearest_smooth(layer: RoughLayer) -> str:
    return f"{level(layer['smooth_below'])}/{level(layer['smooth_above'])}"


def rough_layer(layer: RoughLayer) -> str:
    """Describe a rough layer by its levels, intensity, probability and EDR."""
    span = formatting.span(layer["base"], layer["top"])
    return " ".join([span, layer["intensity"] or "--", probability(layer), "EDR", edr(layer), *qualifiers(layer)])


def spans(station: StationSummary, verdict: str) -> str:
    """List the ranges of flight levels that have one verdict."""
    return ", ".join(
        formatting.span(band["base"], band["top"]) for band in station["bands"] if band["verdict"] == verdict
    )


def features(station: StationSummary) -> list[str]:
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


def change(station: StationSummary) -> str:
    """Describe the change since the station's previous sounding, if there is one."""
    found = station["change"]
    if not found:
        return ""
    since = f"since {datetime.fromisoformat(found['since']):%d %b %HZ}"
    if found["kind"] == "model":
        since += " (model)"
    if found["trend"] == "unknown":
        return f"unknown {since}: too little fine data to compare"
    return f"{found['trend']} {since}" + (f", was {found['was']}" if found["was"] else "")


def unusual(station: StationSummary) -> str:
    """Say how often the station has been this rough in the same month, if that is known."""
    found = station["unusual"]
    if not found:
        return ""
    month = f"{datetime.fromisoformat(station['cycle']):%B}"
    return f"{found['label']}: {found['as_rough_pct']:.0f}% of {found['soundings']} {month} soundings were as rough"


def remarks(station: StationSummary) -> list[str]:
    """Return one word for a notable change and one for unusual roughness, where they apply."""
    words: list[str] = []
    if station["change"] and station["change"]["trend"] not in ("steady", "unknown"):
        words.append(station["change"]["trend"])
    if station["unusual"] and station["unusual"]["label"] != "usual":
        words.append(station["unusual"]["label"])
    return words


def headline_remarks(station: StationSummary, layer: RoughLayer) -> list[str]:
    """Return the words that follow a layer in the list of the roughest layers."""
    model = ["model"] if station["kind"] == "model" else []
    return [*qualifiers(layer), *model, *remarks(station)]
