"""Read any table of levels whose column names are known, from text or from an Excel workbook.

`layout` finds the tables in a text, and `unnamed` those whose columns the caller must name. `columns` recognises the
names, `choice` takes one column for each quantity, and `infer_units` converts them. `metadata` reads the station,
position and times, `fluxes` the surface fluxes, and `build` makes the soundings. `unread` reports what was lost.
"""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, time, timedelta
from typing import Any

from sondecast.ingest.document import Document, read_errors
from sondecast.ingest.errors import ReadError
from sondecast.ingest.formats.base import ANY_TABLE, BINARY, Format
from sondecast.ingest.formats.tables import build, unnamed
from sondecast.ingest.parsing.delimited import MOST_ROWS
from sondecast.ingest.quality.flags import MOST_LEVELS, TOO_MANY_LEVELS
from sondecast.models.soundings import Soundings

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_LARGEST_UNPACKED_BYTES = 500_000_000
_MAX_COLUMNS = 256
# Units and soundings are found from the whole of a table, so this limit is what bounds the memory.
_LARGEST_TEXT_BYTES = 256_000_000


def _is_table(document: Document) -> bool:
    text = document.head_text
    return "\x00" not in text and (any(unnamed.sheets(text, document.name, document.options)) or unnamed.is_table(text))


def _parse_table(document: Document) -> Iterator[Soundings]:
    if not any(unnamed.sheets(document.head_text, document.name, document.options)):
        raise unnamed.refusal(document.head_text, document.name, document.options)
    return _parse_text(document, _limited_text(document))


def _parse_text(document: Document, text: str) -> Iterator[Soundings]:
    return build.distinct(unnamed.sheets(text, document.name, document.options), "csv")


def _limited_text(document: Document) -> str:
    """Return the text of a table, or refuse one that is too long without reading the rest of it."""
    text, lines = bytearray(), 0
    for block in document.blocks():
        text += block
        lines_before, lines = lines, lines + block.count(b"\n")
        if lines_before <= MOST_ROWS < lines:
            start = b"\n".join([*text.split(b"\n", MOST_ROWS)[:-1], b""])
            if _is_one_long_ascent(document, start.decode()):
                raise document.error(f"has {TOO_MANY_LEVELS}.")
        if len(text) > _LARGEST_TEXT_BYTES:
            raise document.error(
                f"is over the limit of {_LARGEST_TEXT_BYTES // 10**6} MB for this kind of "
                "table. Split the file, or give it the columns of the tidy CSV, which is read in parts."
            )
    return text.decode()


def _is_one_long_ascent(document: Document, start: str) -> bool:
    with suppress(ReadError):  # The rest of the table may settle what its start leaves in doubt.
        sizes = [size for batch in _parse_text(document, start) for size in batch.segments.sizes]
        return len(sizes) == 1 and bool(sizes[0] > MOST_LEVELS)
    return False


def is_xlsx(document: Document) -> bool:
    return document.head.startswith((b"PK\x03\x04", _OLD_EXCEL))  # other zip files were unpacked earlier


def _parse_xlsx(document: Document) -> Iterator[Soundings]:
    if document.head.startswith(_OLD_EXCEL):
        raise document.error("is an old or encrypted Office file. Save it as xlsx or CSV.")
    texts = sheet_texts(document)
    sheets = [
        sheet
        for title, text in texts.items()
        for sheet in unnamed.sheets(text, f"{document.name} (sheet {title})", document.options)
    ]
    if not sheets:
        for title, text in texts.items():
            if unnamed.is_table(text):
                raise unnamed.refusal(text, f"{document.name} (sheet {title})", document.options)
        raise document.error("no sheet has a table of height or pressure with temperature or wind. Name its columns.")
    return build.distinct(sheets, "xlsx")


def sheet_texts(document: Document) -> dict[str, str]:
    """Return each sheet as tab-separated text. A formula gives its last saved value."""
    import openpyxl

    content = io.BytesIO(b"".join(document.chunks()))
    with read_errors(document.name), zipfile.ZipFile(content) as archive:
        if sum(member.file_size for member in archive.infolist()) > _LARGEST_UNPACKED_BYTES:
            raise document.error(f"unpacks to over {_LARGEST_UNPACKED_BYTES // 10**6} MB. Save its tables as CSV.")
    try:
        with warnings.catch_warnings(action="ignore"):  # warnings about styles and extensions do not matter here
            book = openpyxl.load_workbook(content, read_only=True, data_only=True)
            return {sheet.title: _sheet_text(sheet) for sheet in book.worksheets}
    except MemoryError:
        raise
    except Exception as error:  # openpyxl passes on any error of its XML and zip readers
        raise ReadError(f"{document.name}: is not a readable Excel workbook. Save it again as xlsx or CSV.") from error


def _sheet_text(sheet: Any) -> str:
    sheet.reset_dimensions()  # many programs write wrong dimensions
    rows = [[_cell_text(value) for value in row[:_MAX_COLUMNS]] for row in sheet.iter_rows(values_only=True)]
    width = max(map(len, rows), default=0)
    return "".join("\t".join(row + [""] * (width - len(row))) + "\n" for row in rows)


def _cell_text(value: object) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return str(value)
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() else f"{value:.8f}"  # 1.234 could be read as 1234
    return "" if value is None else " ".join(str(value).replace("\u2212", "-").split())


FORMATS = (
    Format("Excel (xlsx)", is_xlsx, _parse_xlsx, BINARY),
    Format("tables with named columns", _is_table, _parse_table, ANY_TABLE),
)
