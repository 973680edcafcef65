"""Any table of levels with known column names, as spreadsheets and sonde software save it."""

from collections.abc import Iterator

from sondecast.ingest.document import Document
from sondecast.ingest.formats.format import ANY_TABLE, Format
from sondecast.ingest.formats.tables import assembly, layout
from sondecast.models.soundings import Soundings


def _is_table(document: Document) -> bool:
    return "\x00" not in document.head_text and any(layout.sheets(document.head_text, document.name, document.hints))


def _parse_table(document: Document) -> Iterator[Soundings]:
    return assembly.distinct(layout.sheets(document.text(), document.name, document.hints), "csv")


_TABLE = Format("tables with named columns", _is_table, _parse_table, ANY_TABLE)
