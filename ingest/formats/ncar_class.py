"""Read NCAR's CLASS format and its successors, the EOL sounding and sounding composite (ESC) formats."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sondecast.ingest.document import Document
from sondecast.ingest.formats.base import Format
from sondecast.ingest.formats.tables import build, layout
from sondecast.ingest.formats.tables.columns import Sheet, quantities
from sondecast.ingest.parsing import values
from sondecast.models.soundings import Soundings

_START = re.compile(r"^(?=Data Type[:/])", re.IGNORECASE | re.MULTILINE)
_BAD = 3
_FLAGGED_QUANTITIES = {
    "qp (code)": {"pressure"},
    "qt (code)": {"temperature", "dewpoint"},
    "qrh (code)": {"humidity", "dewpoint"},
    "qh (code)": {"humidity", "dewpoint"},
    "qu (code)": {"u", "speed"},
    "qv (code)": {"v", "speed"},
}


def recognises(document: Document) -> bool:
    return bool(_START.search(document.head_text)) and "(lon,lat,alt)" in document.head_text.lower()


def parse(document: Document) -> Iterator[Soundings]:
    batches = [
        build.soundings(_without_bad_values(sheet), "class")
        for sheet in layout.sheets(document.text(), document.name, document.options)
    ]
    if not batches:
        raise document.error("has a CLASS heading but no table of levels. Fetch or copy it again.")
    yield Soundings.concat(batches)


def _without_bad_values(sheet: Sheet) -> Sheet:
    """Remove the values that the file's quality codes mark as bad. Older files have error estimates there instead."""
    columns = list(sheet.columns)
    for flag, codes in zip(sheet.names, sheet.columns, strict=True):
        if flagged := _FLAGGED_QUANTITIES.get(flag.lower()):
            bad = values.parse_numbers(codes, decimal_comma=True)[0] == _BAD
            for at, name in enumerate(sheet.names):
                if quantities([name]) & flagged:
                    columns[at] = np.where(bad, "", columns[at])
    return replace(sheet, columns=columns)


FORMATS = (Format("NCAR CLASS and EOL", recognises, parse),)
