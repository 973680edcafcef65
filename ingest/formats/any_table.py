"""Any table of levels with known column names, as spreadsheets and sonde software save it."""

from collections.abc import Iterator

from sondecast.ingest.document import Document
from sondecast.ingest.formats.format import ANY_TABLE, Format
from sondecast.ingest.formats.tables import assembly, layout
from sondecast.models.soundings import Soundings


def recognises(document: Document) -> bool:
    return "\x00" not in document.opening and any(layout.sheets(document.opening, document.name, document.hints))


def parse(document: Document) -> Iterator[Soundings]:
    return assembly.distinct(layout.sheets(document.text(), document.name, document.hints), "csv")


FORMAT = Format("tables with named columns", recognises, parse, ANY_TABLE)
