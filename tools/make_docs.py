"""Rewrite the tables in docs/ that are generated from the code's own declarations."""

import dataclasses
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from sondecast.service.settings import Settings

DOCS = Path(__file__).parent.parent / "docs"


def _settings(section: Any, prefix: str = "") -> Iterator[str]:
    if isinstance(section, BaseModel):
        about = {name: field.description for name, field in type(section).model_fields.items()}
    else:
        about = {field.name: field.metadata.get("description") for field in dataclasses.fields(section)}
    for name, description in about.items():
        value = getattr(section, name)
        if isinstance(value, BaseModel) or dataclasses.is_dataclass(value):
            yield from _settings(value, f"{prefix}{name}.")
        else:
            default = "" if value is None else f"`{json.dumps(value, default=str)}`"
            yield f"| `{prefix}{name}` | {default} | {description.rstrip('.')} |"


def settings_table() -> str:
    return "\n".join(["| Setting | Default | Meaning |", "| --- | --- | --- |", *_settings(Settings.model_construct())])


TABLES = {"settings.md": settings_table}


def generated(page: str) -> str:
    """The page, with what stands between its markers made anew."""
    text = (DOCS / page).read_text(encoding="utf-8")
    return re.sub(r"(?s)(?<=<!-- generated -->\n).*(?=<!-- end -->)", lambda _: TABLES[page]() + "\n", text)


if __name__ == "__main__":
    for page in TABLES:
        (DOCS / page).write_text(generated(page), encoding="utf-8")
