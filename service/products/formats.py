"""The files that make up one revision of a cycle's products."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import partial

from sondecast.db.revisions import Revision
from sondecast.service.formatting import NOTICE
from sondecast.service.products import by_station, tables
from sondecast.service.products.briefing import Briefing
from sondecast.service.products.bulletin import bulletin
from sondecast.service.products.page import page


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
    "csv": lambda product: tables.to_csv(product.briefing.levels),
    # By station: the CSV's rows as JSON would be tens of megabytes.
    "stations.json": lambda product: by_station.to_json(product.briefing),
    "geojson": lambda product: by_station.to_geojson(product.briefing),
    "status.json": _status,
}
"""By the ending of the file's name."""
