"""NCAR's CLASS format, with its successors the EOL sounding and sounding composite (ESC) formats."""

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
_JUDGED = {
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
    """Blank what the archive's own checks call bad. Older files hold error estimates there instead of codes."""
    columns = list(sheet.columns)
    for flag, codes in zip(sheet.names, sheet.columns, strict=True):
        if judged := _JUDGED.get(flag.lower()):
            bad = values.numbers(codes, decimal_comma=True)[0] == _BAD
            for at, name in enumerate(sheet.names):
                if quantities([name]) & judged:
                    columns[at] = np.where(bad, "", columns[at])
    return replace(sheet, columns=columns)


FORMATS = (Format("NCAR CLASS and EOL", recognises, parse),)
