"""`sondecast relations`: list and filter the catalogue of similarity relations."""

import shutil
import textwrap
from collections.abc import Iterator
from typing import Annotated

import pandas as pd
import typer

from sondecast.models.similarity import catalogue
from sondecast.models.similarity.relation import INPUTS, Relation, RelationError, describe_input, did_you_mean
from sondecast.service.cli.options import FormatOption, TableFormat, names, say, show
from sondecast.service.errors import UsageError, UserError


def relations(
    id: Annotated[
        str | None, typer.Argument(metavar="ID", help="One relation in full, or the start of several ids.")
    ] = None,
    quantity: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Such as sigma_w, tke or ct2.")] = None,
    regime: Annotated[list[str] | None, typer.Option(metavar="NAME", help="stable, neutral or unstable.")] = None,
    source: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="stull1990, hicks1985 or carson1985.")
    ] = None,
    format: FormatOption = TableFormat.TABLE,
) -> None:
    """List the published boundary-layer turbulence relations, or show one."""
    all_rows = catalogue.relations()
    rows = _with_id(all_rows, id.strip().lower()) if id else all_rows
    for column, given in {"quantity": quantity, "regime": regime, "source": source}.items():
        if chosen := [_match_choice(name, column, list(all_rows[column].unique())) for name in names(given)]:
            rows = rows[rows[column].isin(chosen)]
    if rows.empty:
        raise UserError("no relation fits all of those filters: leave one out")
    entries = [catalogue.RELATIONS[key] for key in rows["id"]]
    if format != TableFormat.TABLE:
        show(rows, format)
    elif id and len(entries) == 1:
        print("\n".join(_details(entries[0])))
    else:
        print("\n".join(_listing(entries)))
        say(f"{len(rows)} of {len(all_rows)} relations; † has an erratum. `sondecast relations ID` explains one.")


def _with_id(rows: pd.DataFrame, id: str) -> pd.DataFrame:
    """Return the rows whose id starts with these parts, or the one row with this id."""
    has_prefix = rows["id"].str.startswith(id.rstrip(".") + ".")
    try:
        return rows[has_prefix if has_prefix.any() else rows["id"] == catalogue.find(id).id]
    except RelationError as error:
        raise UsageError(str(error)) from None


def _match_choice(name: str, column: str, choices: list[str]) -> str:
    """Return the choice that `name` means, or raise a usage error. A source may be named without its year."""
    for choice in choices:
        if name.lower() == choice or (column == "source" and name.lower() == choice.rstrip("0123456789")):
            return choice
    raise UsageError(f'there is no {column} "{name}".{did_you_mean(name, choices)} Choose from {", ".join(choices)}.')


def _listing(entries: list[Relation]) -> Iterator[str]:
    """Yield the lines of a table of relations."""
    rows = [("id", "heights", "formula")]
    rows += [(f"{entry.id} †" if entry.erratum else entry.id, entry.heights, entry.formula) for entry in entries]
    id_width, heights_width = (max(len(row[column]) for row in rows) + 2 for column in (0, 1))
    for id, heights, formula in rows:
        yield _wrap(id.ljust(id_width) + heights.ljust(heights_width), formula)


def _details(entry: Relation) -> Iterator[str]:
    """Yield the lines that describe one relation in full."""
    typical = entry.typical and "{1:g} to {2:g}; at the extremes {0:g} to {3:g}".format(*entry.typical)
    facts = {
        "id": entry.id,
        "formula": entry.formula,
        "gives": f"{entry.symbol} [{entry.unit}]",
        "heights": entry.heights,
        "only for": entry.condition,
        "95 % band": "from the ± in the formula" if entry.has_band else "none",
        "typical": typical,
        "citation": entry.citation,
        "erratum": entry.erratum,
        "note": entry.note,
    }
    yield from (_wrap(f"{label:<11}", text) for label, text in facts.items() if text)
    for number, name in enumerate(entry.inputs):
        label = "" if number else "inputs"
        yield _wrap(
            f"{label:<11}{', '.join(INPUTS[name].symbols):<8}", f"{describe_input(name)}: {INPUTS[name].meaning}"
        )


def _wrap(lead: str, text: str) -> str:
    """Wrap `text` after `lead` to the terminal's width. In a pipe it stays on one line, so that grep finds it all."""
    room = shutil.get_terminal_size((10_000, 24)).columns - len(lead)
    return lead + f"\n{' ' * len(lead)}".join(textwrap.wrap(text, max(room, 20), break_on_hyphens=False))
