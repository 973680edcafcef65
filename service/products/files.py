"""A cycle's products, on disk."""

import uuid
from datetime import datetime
from pathlib import Path

from sondecast.db import Database
from sondecast.db.queries import read_view
from sondecast.service.errors import UserError
from sondecast.service.products import tables
from sondecast.service.products.bulletin import bulletin


def write_guidance(database: Database, cycle: datetime, out: Path) -> list[Path]:
    """Write the cycle's guidance table as text and CSV; nothing, if it has no soundings."""
    guidance = read_view(database, "latest_guidance", cycle=cycle)
    if guidance.empty:
        return []
    soundings = read_view(database, "soundings", cycle=cycle)
    products = {"txt": bulletin(cycle, soundings, guidance), "csv": tables.to_csv(guidance)}
    return [_write(out / f"guidance-{cycle:%Y%m%dT%HZ}.{suffix}", text) for suffix, text in products.items()]


def _write(path: Path, text: str) -> Path:
    """A reader sees the old file or the new one, never a part."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_text(text, encoding="utf-8")
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise UserError(f"{path}: cannot write the product: {error.strerror}") from None
    return path
