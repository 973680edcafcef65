"""Format a briefing as a table, JSON, GeoJSON or HTML, and list the files that are published for a cycle."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from sondecast.db.revisions import Revision
from sondecast.models.cat.verdict import COARSE
from sondecast.models.results import VERDICTS
from sondecast.service import formatting, tables
from sondecast.service.formatting import NOTICE
from sondecast.service.products import headline, overview, wording
from sondecast.service.products.bands import Answer, roughness
from sondecast.service.products.briefing import (
    HAZARD_COLUMNS,
    Briefing,
    RoughLayer,
    StationSummary,
    product_columns,
    worst_layer,
)
from sondecast.service.products.bulletin import bulletin, key_lines

if TYPE_CHECKING:
    from jinja2 import Template

_FIELDS = list(StationSummary.__annotations__)
_PLAIN = _FIELDS[: _FIELDS.index("level_counts")]
_HEADLINE_COLUMNS = {
    "aircraft": "aircraft",
    "headline": "label",
    "headline_edr": "edr",
    "cause": "cause",
    "confidence": "confidence",
}
_WORST_LAYER_COLUMNS = ("base", "top", "smooth_below", "smooth_above")
_LEVELS = {f"{verdict.replace(' ', '_')}_levels": verdict for verdict in VERDICTS}
_HISTORY_COLUMNS = {
    "change": ("change", "trend"),
    "change_since": ("change", "since"),
    "unusual": ("unusual", "label"),
    "as_rough_pct": ("unusual", "as_rough_pct"),
    "history_soundings": ("unusual", "soundings"),
}


@dataclass(frozen=True)
class Product:
    """The data from which each product file is written."""

    revision: Revision
    briefing: Briefing


def stem(cycle: datetime, number: int | None = None) -> str:
    """Return a product's file name without its ending. With `number`, it is the name of that revision."""
    return f"guidance-{cycle:%Y%m%dT%HZ}" + ("" if number is None else f"-r{number:03d}")


def table(briefing: Briefing) -> pd.DataFrame:
    """Return a table with one row per station.

    `base`, `top` and the nearest smooth levels belong to the worst of `layers`, which follow the verdict.
    The headline and its own layers come after `notice`.
    """
    columns = [*_PLAIN, *_WORST_LAYER_COLUMNS, "layers", *_LEVELS, *_HISTORY_COLUMNS, "notice"]
    columns += ["place", *_HEADLINE_COLUMNS, "headline_layers", *HAZARD_COLUMNS]
    return pd.DataFrame(map(_flat_row, briefing.stations), columns=columns).convert_dtypes()


def lines(briefing: Briefing) -> Iterator[str]:
    """Yield a text table with one line per station and time, showing its worst air."""
    rows = []
    for station in briefing.stations:
        answer = station["headline"]
        band = max(answer["layers"] or answer["bands"], key=roughness, default=None)
        rows.append(
            {
                "station": f"{station['station_id']} {wording.name(station)}",
                "worst air": wording.worst(answer),
                "Stull": band and wording.evidence(band),
                "valid": wording.origin(station),
                "remarks": "; ".join([*wording.remarks(station), *wording.alerts(station, briefing.aircraft)]),
            }
        )
    yield overview.scope(briefing)
    yield from tables.to_text(pd.DataFrame(rows), missing="")
    yield from ("", *key_lines(), NOTICE)


def to_json(briefing: Briefing) -> str:
    return _json_list(briefing.stations) + "\n"


def to_geojson(briefing: Briefing) -> str:
    """Format the stations as GeoJSON (RFC 7946). A station with no position has a null geometry."""
    features = _json_list(
        {"type": "Feature", "id": station["sounding_id"], "geometry": _point(station), "properties": station}
        for station in briefing.stations
    )
    head = {"type": "FeatureCollection", "cycle": formatting.iso(briefing.cycle), "notice": NOTICE}
    return f'{json.dumps(head)[:-1]}, "features": {features}}}\n'


def _point(station: StationSummary) -> dict[str, object] | None:
    latitude, longitude = station["latitude"], station["longitude"]
    if latitude is None or longitude is None:
        return None
    return {"type": "Point", "coordinates": [longitude - 360 if longitude > 180 else longitude, latitude]}


def _json_list(items: Iterable[object]) -> str:
    return "[" + ",\n".join(json.dumps(item, ensure_ascii=False, separators=(",", ":")) for item in items) + "]"


def _flat_row(station: StationSummary) -> dict[str, object]:
    fields: dict[str, Any] = dict(station)
    worst = dict(worst_layer(station)) if station["layers"] else {}
    return {
        **fields,
        **{name: worst.get(name) for name in _WORST_LAYER_COLUMNS},
        "layers": "; ".join(map(_verdict_layer, station["layers"])),
        **{name: _verdict_spans(station, verdict) for name, verdict in _LEVELS.items()},
        **{name: fields[part] and fields[part][key] for name, (part, key) in _HISTORY_COLUMNS.items()},
        **{name: fields["headline"][key] for name, key in _HEADLINE_COLUMNS.items()},
        "headline_layers": " | ".join(map(wording.rough_layer, station["headline"]["layers"])),
    }


def _verdict_layer(layer: RoughLayer) -> str:
    """Describe a layer whose verdict is rough, for the column `layers`."""
    edr = "--" if layer["edr"] is None else f"{headline.printed(layer['edr'])} {layer['edr_class']}"
    marks = [word for word, applies in ((COARSE, layer["coarse"]), ("BL", layer["boundary_layer"])) if applies]
    return " ".join([wording.span(layer), wording.evidence(layer), "EDR", edr, *marks])


def _verdict_spans(station: StationSummary, verdict: str) -> str:
    return ", ".join(wording.span(band) for band in station["bands"] if band["verdict"] == verdict)


def page(briefing: Briefing, *, issued: str = "", missing: Sequence[str] = (), note: str = "") -> str:
    """Write the bulletin as one HTML file that loads no other file."""
    heights = briefing.levels["flight_level"]
    low, high = (int(heights.min()), int(heights.max())) if len(heights) else (briefing.base, briefing.base)
    return template("bulletin.html").render(
        briefing=briefing,
        issued=issued,
        missing=missing,
        note=note,
        notice=NOTICE,
        headline=headline,
        overview=overview,
        words=wording,
        shade=_shade,
        strip=lambda station: _bar_pieces(station, low, high),
        ticks=[(tick, round(100 * (tick - low + 5) / (high - low + 10), 1)) for tick in _ticks(low, high)],
    )


@cache
def template(name: str) -> "Template":
    """Load one of the products' HTML templates."""
    # Jinja is imported here, so that commands which write no HTML start faster.
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    loader = FileSystemLoader(Path(__file__).parent / "templates")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.get_template(name)


def _shade(answer: Answer) -> str:
    """Return the CSS classes that give an answer its colour, and its hatching if it is in doubt."""
    if answer["rank"] is None:
        return "n"
    return f"r{answer['rank']}" if answer["confidence"] == "high" else f"r{answer['rank']} d"


def _bar_pieces(station: StationSummary, low: int, high: int) -> list[tuple[str, int]]:
    """Return the CSS class and number of levels of each piece of a station's bar, from `low` to `high`."""
    found = station["headline"]["bands"]
    if not found:
        return [("n", 1)]
    pieces = [(_shade(band), (band["top"] - band["base"]) // 10 + 1) for band in found]
    pieces = [("g", (found[0]["base"] - low) // 10), *pieces, ("n", (high - found[-1]["top"]) // 10)]
    return [piece for piece in pieces if piece[1]]


def _ticks(low: int, high: int) -> list[int]:
    step = 100 if high - low > 200 else 50 if high - low > 60 else 10
    return [tick for tick in range(low, high + 1) if tick % step == 0]


def _with_revision(render: Callable[..., str], product: Product) -> str:
    revision = product.revision
    issued = f"Revision {revision.number}, issued {revision.issued_at:%Y-%m-%d %H:%M:%SZ}"
    return render(product.briefing, issued=issued, missing=revision.missing, note=revision.note)


def _status(product: Product) -> str:
    """Write the status file. It names the missing stations, which have no rows in the CSV."""
    revision = product.revision
    status = {
        "cycle": formatting.iso(revision.cycle),
        "revision": revision.number,
        "issued_at": formatting.iso(revision.issued_at),
        "stations": revision.stations,
        "missing": revision.missing,
        "note": revision.note or None,
        "csv": f"{stem(revision.cycle, revision.number)}.csv",
        "notice": NOTICE,
    }
    return json.dumps(status, ensure_ascii=False, indent=2) + "\n"


FORMATS: Mapping[str, Callable[[Product], str]] = {
    "txt": partial(_with_revision, bulletin),
    "html": partial(_with_revision, page),
    "csv": lambda product: tables.to_csv(product_columns(product.briefing.levels)),
    # The JSON has one entry per station, because one per level would take tens of megabytes.
    "stations.json": lambda product: to_json(product.briefing),
    "geojson": lambda product: to_geojson(product.briefing),
    "status.json": _status,
}
"""The function that writes each product file, by the ending of the file's name."""
