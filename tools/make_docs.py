"""Rewrite the table in docs/settings.md, and gather the manual and its generated reference for Sphinx."""

import dataclasses
import importlib
import inspect
import io
import json
import re
import shutil
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout, suppress
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from sondecast.db import views
from sondecast.models.similarity.catalogue import RELATIONS
from sondecast.models.similarity.relation import INPUTS, Relation
from sondecast.service.cli import COMMANDS, main
from sondecast.service.settings import Settings

DOCS = Path(__file__).parent.parent / "docs"
SITE_SOURCE = DOCS.parent / "build/docs-source"
PUBLIC_PACKAGES = ("sondecast.ingest", "sondecast.models", "sondecast.db")
SAME_COLUMNS = {"low_level_profiles": "turbulence_profiles"}
TYPE_NAMES = {"float": "number", "int": "integer", "bool": "boolean", "str": "text", "datetime": "UTC time"}

RELATIONS_INTRODUCTION = """\
# Similarity relations

An id is `<source>.<quantity>.<regime>.<number>`, with the source's own equation number.

`similarity.evaluate(id, ...)` computes a relation from the very text shown here, and derives the inputs that it can.
It returns σ where σ² is printed, and NaN outside the height range or for an impossible input or result. Choosing the
right regime is up to the caller. Its 95 % band spans every combination of the ± in the formula, so it errs wide. A
formula with no ±, or with `± ?`, has no band.

Errata are applied; "inferred" marks a correction that no worked sample confirms. A space multiplies, `g` is
9.80665 m/s², `k` is 0.4, and `where(a, b, c)` is b if a holds, else c. "Typical" is the handbook's lowest (usual range)
highest. σθ and σφ are the standard deviations of the wind's direction and elevation angle, and V is the mean wind."""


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


def settings_page() -> str:
    """Return docs/settings.md with its table made anew."""
    text = (DOCS / "settings.md").read_text(encoding="utf-8")
    return re.sub(r"(?s)(?<=<!-- generated -->\n).*(?=<!-- end -->)", lambda _: settings_table() + "\n", text)


def _meaning(meanings: dict[str, dict[str, str]], view: str, column: str) -> str:
    for section in (view, SAME_COLUMNS.get(view, view), "all"):
        for pattern, meaning in meanings.get(section, {}).items():
            if fnmatchcase(column, pattern):
                return meaning
    raise LookupError(f"The column {view}.{column} has no meaning. Add a line for it to docs/columns.toml.")


def views_page() -> str:
    meanings = tomllib.loads((DOCS / "columns.toml").read_text(encoding="utf-8"))
    parts = ["# Views", "NULL means unknown, never smooth. Units are in the names. On SQLite a boolean is 0 or 1."]
    for view, columns in views.COLUMNS.items():
        rows = []
        for name, kind in columns.items():
            values = _code(kind, ", ") if isinstance(kind, tuple) else TYPE_NAMES[kind.__name__]
            rows.append([f"`{name}`", values, _meaning(meanings, view, name)])
        parts += [f"## `{view}`", _table(["Column", "Values", "Meaning"], *rows)]
    return "\n\n".join(parts)


def commands_page() -> str:
    parts = ["# Commands", "The exit status is 0 when the work was done, 1 when it failed, and 2 for a wrong call."]
    for name in COMMANDS:
        with redirect_stdout(io.StringIO()) as printed, suppress(SystemExit):
            main([name, "--help"])
        parts += [f"## `{name}`", f"```text\n{printed.getvalue()}```"]
    return "\n\n".join(parts)


def _module_sections(name: str) -> Iterator[str]:
    """Describe what a module exports, and then the modules that it exports."""
    module = importlib.import_module(name)
    members = {f"{name}.{member}": getattr(module, member) for member in module.__all__}
    yield f"## `{name}`"
    yield _autodoc(f"automodule:: {name}")
    for path, member in members.items():
        if inspect.isclass(member):
            yield _autodoc(f"autoclass:: {path}\n   :members:")
        elif not inspect.ismodule(member):
            yield _autodoc(f"autofunction:: {path}" if callable(member) else f"autodata:: {path}")
    for path, member in members.items():
        if inspect.ismodule(member):
            yield from _module_sections(path)


def _autodoc(directive: str) -> str:
    return f"```{{eval-rst}}\n.. {directive}\n```"


def python_page() -> str:
    return "\n\n".join(["# Python", *(section for name in PUBLIC_PACKAGES for section in _module_sections(name))])


def relations_page() -> str:
    return f"{RELATIONS_INTRODUCTION}\n\n{relations_tables()}"


REFERENCE = {"python": python_page, "commands": commands_page, "views": views_page, "relations": relations_page}


def _contents(caption: str, pages: Sequence[str]) -> str:
    return "\n".join(["", "```{toctree}", f":caption: {caption}", ":hidden:", "", *pages, "```", ""])


def gather_site() -> None:
    """Copy the manual, and add what GitHub cannot show: the reference and the site's table of contents."""
    shutil.rmtree(SITE_SOURCE, ignore_errors=True)
    shutil.copytree(DOCS, SITE_SOURCE)
    (SITE_SOURCE / "reference").mkdir()
    for name, page in REFERENCE.items():
        (SITE_SOURCE / f"reference/{name}.md").write_text(page() + "\n", encoding="utf-8")
    index = (DOCS / "index.md").read_text(encoding="utf-8")
    manual = [page for page in re.findall(r"\]\(([\w-]+)\.md\)", index) if page != "settings"]
    reference = [*(f"reference/{name}" for name in REFERENCE), "settings"]
    index += _contents("Manual", manual) + _contents("Reference", reference)
    (SITE_SOURCE / "index.md").write_text(index, encoding="utf-8")


if __name__ == "__main__":
    (DOCS / "settings.md").write_text(settings_page(), encoding="utf-8")
    gather_site()
