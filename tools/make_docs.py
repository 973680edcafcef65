"""Rewrite the tables in docs/ that are generated from the code's own declarations."""

import dataclasses
import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from sondecast.models.similarity.catalogue import RELATIONS
from sondecast.models.similarity.relation import INPUTS, Relation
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


def _table(*rows: Sequence[str]) -> str:
    head, *body = ("| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in rows)
    return "\n".join([head, "|" + " --- |" * len(rows[0]), *body])


def _relation(entry: Relation) -> list[str]:
    typical = "{:g} ({:g} to {:g}) {:g}".format(*entry.typical) if entry.typical else ""
    remarks = [f"{entry.citation}.", entry.erratum and f"**Erratum:** {entry.erratum}", entry.note]
    limits = ", ".join(filter(None, [entry.heights, entry.condition]))
    about = " ".join(filter(None, remarks)).replace("*", r"\*").replace(r"\*\*", "**")
    return [f"`{entry.id}`", f"`{entry.formula}`", limits, entry.unit, typical, about]


def relations_tables() -> str:
    inputs = [
        [f"`{name}`", _code(entry.symbols, ", "), entry.meaning, _code(entry.derivations, " or ")]
        for name, entry in INPUTS.items()
    ]
    parts = ["## Inputs", _table(["Input", "Symbol", "Meaning", "If not given"], *inputs)]
    for quantity in dict.fromkeys(entry.quantity for entry in RELATIONS.values()):
        rows = [_relation(entry) for entry in RELATIONS.values() if entry.quantity == quantity]
        parts += [f"## `{quantity}`", _table(["Id", "Formula", "Heights", "Unit", "Typical", "Source"], *rows)]
    return "\n\n".join(parts)


def _code(texts: Sequence[str], between: str) -> str:
    return between.join(f"`{text}`" for text in texts)


TABLES = {"relations.md": relations_tables, "settings.md": settings_table}


def generated(page: str) -> str:
    """The page, with what stands between its markers made anew."""
    text = (DOCS / page).read_text(encoding="utf-8")
    return re.sub(r"(?s)(?<=<!-- generated -->\n).*(?=<!-- end -->)", lambda _: TABLES[page]() + "\n", text)


if __name__ == "__main__":
    for page in TABLES:
        (DOCS / page).write_text(generated(page), encoding="utf-8")
