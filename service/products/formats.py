"""The files that make up one revision of a cycle's products."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime

import pandas as pd

from sondecast.db.revisions import Revision
from sondecast.service.products import tables
from sondecast.service.products.bulletin import bulletin


@dataclass(frozen=True)
class Product:
    """All that a format may draw on: the cycle's rows of `soundings` and `latest_guidance`."""

    revision: Revision
    soundings: pd.DataFrame
    guidance: pd.DataFrame


def stem(cycle: datetime, number: int | None = None) -> str:
    return f"guidance-{cycle:%Y%m%dT%HZ}" + ("" if number is None else f"-r{number:03d}")


def _text(product: Product) -> str:
    revision = product.revision
    issued = f"Revision {revision.number}, issued {revision.issued_at:%Y-%m-%d %H:%M:%SZ}"
    return bulletin(
        revision.cycle, product.soundings, product.guidance, issued=issued, missing=revision.missing, note=revision.note
    )


def _status(product: Product) -> str:
    """What the CSV cannot say without rows or columns that `latest_guidance` does not have."""
    revision = product.revision
    status = {
        "cycle": f"{revision.cycle:%Y-%m-%dT%H:%M:%SZ}",
        "revision": revision.number,
        "issued_at": f"{revision.issued_at:%Y-%m-%dT%H:%M:%SZ}",
        "stations": revision.stations,
        "missing": revision.missing,
        "note": revision.note or None,
        "csv": f"{stem(revision.cycle, revision.number)}.csv",
    }
    return json.dumps(status, ensure_ascii=False, indent=2) + "\n"


FORMATS: Mapping[str, Callable[[Product], str]] = {
    "txt": _text,
    "csv": lambda product: tables.to_csv(product.guidance),
    "status.json": _status,
}
"""By the ending of the file's name."""
