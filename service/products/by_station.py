"""The briefing with one entry for each station: as a flat table, as JSON and as GeoJSON."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from sondecast.models.cat.verdict import VERDICTS
from sondecast.service.formatting import NOTICE
from sondecast.service.products import tables, wording
from sondecast.service.products.briefing import Briefing, StationSummary, worst_layer

_NESTED = ("level_counts", "layers", "bands", "change", "unusual", "notice")
_PLAIN = [name for name in StationSummary.__annotations__ if name not in _NESTED]
_OF_WORST = ("base", "top", "smooth_below", "smooth_above")
_LEVELS = {f"{verdict.replace(' ', '_')}_levels": verdict for verdict in VERDICTS}
_CONTEXT = {
    "change": ("change", "trend"),
    "change_since": ("change", "since"),
    "unusual": ("unusual", "label"),
    "as_rough_pct": ("unusual", "as_rough_pct"),
    "history_soundings": ("unusual", "soundings"),
}


def table(briefing: Briefing) -> pd.DataFrame:
    """`base`, `top` and the nearest smooth levels are those of the worst layer; `layers` has them all in words."""
    columns = [*_PLAIN, *_OF_WORST, "layers", *_LEVELS, *_CONTEXT, "notice"]
    return pd.DataFrame(map(_flat, briefing.stations), columns=columns).convert_dtypes()


def lines(briefing: Briefing) -> Iterator[str]:
    """One line for each station, with its worst layer."""
    rows = []
    for station in briefing.stations:
        layer = worst_layer(station) if station["layers"] else None
        rows.append(
            {
                "station": f"{station['station_id']} {wording.name(station)}",
                "valid": wording.origin(station),
                "verdict": station["verdict"],
                "worst layer": layer and wording.rough(layer),
                "smooth at": layer and wording.nearest_smooth(layer),
                **{f"{verdict}\nlevels": count for verdict, count in station["level_counts"].items()},
                "remarks": " ".join(wording.remarks(station)),
            }
        )
    yield NOTICE
    yield from tables.to_text(pd.DataFrame(rows), missing="")


def to_json(briefing: Briefing) -> str:
    return _list(briefing.stations) + "\n"


def to_geojson(briefing: Briefing) -> str:
    """RFC 7946. A station with no position is a feature with no geometry."""
    features = _list(
        {"type": "Feature", "id": station["sounding_id"], "geometry": _point(station), "properties": station}
        for station in briefing.stations
    )
    head = {"type": "FeatureCollection", "cycle": f"{briefing.cycle:%Y-%m-%dT%H:%M:%SZ}", "notice": NOTICE}
    return f'{json.dumps(head)[:-1]}, "features": {features}}}\n'


def _point(station: StationSummary) -> dict[str, object] | None:
    latitude, longitude = station["latitude"], station["longitude"]
    if latitude is None or longitude is None:
        return None
    return {"type": "Point", "coordinates": [longitude - 360 * (longitude > 180), latitude]}


def _list(items: Iterable[object]) -> str:
    return "[" + ",\n".join(json.dumps(item, ensure_ascii=False, separators=(",", ":")) for item in items) + "]"


def _flat(station: StationSummary) -> dict[str, object]:
    whole: dict[str, Any] = dict(station)
    worst = dict(worst_layer(station)) if station["layers"] else {}
    return {
        **whole,
        **{name: worst.get(name) for name in _OF_WORST},
        "layers": "; ".join(map(wording.rough, station["layers"])),
        **{name: wording.spans(station, verdict) for name, verdict in _LEVELS.items()},
        **{name: whole[part] and whole[part][key] for name, (part, key) in _CONTEXT.items()},
    }
