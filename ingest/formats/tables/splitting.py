"""Lines into cells, by a separator or by alignment."""

import csv
import re

from sondecast.ingest.formats.tables.vocabulary import meaning
from sondecast.ingest.unit_names import is_unit

SPACES = " "
SEPARATORS = ("\t", ";", "|", ",", SPACES)

Span = tuple[int, int]

# A space does not end a cell before AM or PM, between degrees and minutes, or within brackets or quotes.
_CELL = re.compile(r""""[^"]*"|\d+°? \d\d'[\d.]+"?[NSEW]|\S+(?: [AP]M\b)?""")
_WORD = re.compile(r""""[^"]*"|(?:[^\s(\[]|[(\[][^)\]]{0,30}[)\]]|[(\[])+""")


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [cell.strip('"') for cell in _CELL.findall(line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def spans(line: str) -> list[Span]:
    return [cell.span() for cell in _CELL.finditer(line)]


def aligned(line: str, columns: list[Span]) -> list[str] | None:
    """The cells of a row with blanks in it, if each starts or ends exactly where its column does."""
    for edge in (1, 0):
        edges = [span[edge] for span in columns]
        found = {cell.span()[edge]: cell[0] for cell in _CELL.finditer(line)}
        if found.keys() <= set(edges):
            return [found.get(at, "") for at in edges]
    return None


def headings(line: str, columns: list[Span], *, sparse: bool = False) -> list[str] | None:
    """A line of names or units, one for each column of the data, though a name may have spaces in it."""
    words = list(_WORD.finditer(line))
    texts = [word[0].strip('"') for word in words]
    for names in (texts, re.split(r"\s{2,}|\t", line.strip()), _phrases(texts, len(columns))):
        if len(names) == len(columns):
            return names
    names = [""] * len(columns)
    for word in words:
        overlaps = [min(end, word.end()) - max(start, word.start()) for start, end in columns]
        at = overlaps.index(max(overlaps))
        if overlaps[at] < -2:
            return None
        names[at] = f"{names[at]} {word[0]}".strip()
    return names if sparse or all(names) else None


def _phrases(words: list[str], count: int) -> list[str]:
    """Join units to their names, then words that make one known name, until only `count` are left."""
    names: list[str] = []
    for word in words:
        if names and word[:1] in ("(", "["):
            names[-1] += f" {word}"
        else:
            names.append(word)
    for size in (3, 2):
        at = 0
        while at + size <= len(names) and len(names) - size + 1 >= count:
            phrase = " ".join(names[at : at + size])
            if meaning(phrase) and not (is_unit(names[at + size - 1]) and meaning(names[at + size - 1])):
                names[at : at + size] = [phrase]
            at += 1
    return names
