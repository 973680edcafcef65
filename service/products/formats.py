"""The files that make up one revision of a cycle's products."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from sondecast.db.revisions import Revision
from sondecast.models.cat.verdict import COARSE, EDR_SEVERITY, NO_DATA, SHEAR_ONLY, SMOOTH
from sondecast.models.results import VERDICTS
from sondecast.service import formatting, tables
from sondecast.service.formatting import NOTICE
from sondecast.service.products import wording
from sondecast.service.products.briefing import Briefing, StationSummary, headlines, product_columns, worst_layer
from sondecast.service.products.bulletin import bulletin

# The briefing with one entry for each station: as a flat table, as JSON and as GeoJSON.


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


# The guidance table as one HTML file that needs nothing else.


if TYPE_CHECKING:
    from jinja2 import Template

_SHADES = {SMOOTH: "s", COARSE: "c", SHEAR_ONLY: "o", NO_DATA: "n"}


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

    loader = FileSystemLoader(Path(__file__).parent / "templates")
    options = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return options.get_template("bulletin.html")


def _shade(severity: int) -> str:
    moderate, severe = EDR_SEVERITY.values()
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


@dataclass(frozen=True)
class Product:
    """All that a format may draw on."""

    revision: Revision
    briefing: Briefing


def stem(cycle: datetime, number: int | None = None) -> str:
    return f"guidance-{cycle:%Y%m%dT%HZ}" + ("" if number is None else f"-r{number:03d}")


def _for_reading(draw: Callable[..., str], product: Product) -> str:
    revision = product.revision
    issued = f"Revision {revision.number}, issued {revision.issued_at:%Y-%m-%d %H:%M:%SZ}"
    return draw(product.briefing, issued=issued, missing=revision.missing, note=revision.note)


def _status(product: Product) -> str:
    """What the CSV cannot say with only a row for each level that is stored."""
    revision = product.revision
    status = {
        "cycle": f"{revision.cycle:%Y-%m-%dT%H:%M:%SZ}",
        "revision": revision.number,
        "issued_at": f"{revision.issued_at:%Y-%m-%dT%H:%M:%SZ}",
        "stations": revision.stations,
        "missing": revision.missing,
        "note": revision.note or None,
        "csv": f"{stem(revision.cycle, revision.number)}.csv",
        "notice": NOTICE,
    }
    return json.dumps(status, ensure_ascii=False, indent=2) + "\n"


FORMATS: Mapping[str, Callable[[Product], str]] = {
    "txt": partial(_for_reading, bulletin),
    "html": partial(_for_reading, page),
    "csv": lambda product: tables.to_csv(product_columns(product.briefing.levels)),
    # By station: the CSV's rows as JSON would be tens of megabytes.
    "stations.json": lambda product: to_json(product.briefing),
    "geojson": lambda product: to_geojson(product.briefing),
    "status.json": _status,
}
"""By the ending of the file's name."""
