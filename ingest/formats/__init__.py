"""Recognise the format of a file by its content, and parse it into soundings.

A format only converts units and missing-value markers. `ingest.quality` decides later which values are wrong.

To add a format, add one module to this package. It is found automatically, so there is no list to edit::

    def recognises(document: Document) -> bool:
        return document.head_text.startswith("MYSONDE")

    def parse(document: Document) -> Iterator[Soundings]:
        hpa, celsius = np.loadtxt(document.text().splitlines()[1:], ndmin=2, unpack=True)
        levels = {"pressure_hpa": hpa, "temperature_k": celsius + ZERO_CELSIUS}
        yield Soundings.build([len(hpa)], levels, source="mysonde")

    FORMATS = (Format("MySonde text", recognises, parse),)

`base.Format` says what the two functions must do, and `LEVELS` and `HEADER` in `models.soundings` list the columns.
`spc.py` is a short, complete example. `ingest.parsing` has helpers for numbers, dates, delimited tables and files of
many reports. A plain table often needs no new format, only its column names in `tables.columns.TERMS`.
"""

import pkgutil
import re
from collections.abc import Iterator
from functools import cache
from importlib import import_module

from sondecast.ingest.document import Document
from sondecast.ingest.errors import ReadError
from sondecast.ingest.formats.base import NAMED_COLUMNS, Format, LazyBatch
from sondecast.models import batches


@cache
def known() -> list[Format]:
    """Collect the `FORMATS` of every module in this package, in the order in which they are tried."""
    modules = (import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__))
    found = [entry for module in modules for entry in getattr(module, "FORMATS", ())]
    return sorted(found, key=lambda entry: entry.rank)


def parse(document: Document) -> Iterator[LazyBatch]:
    """Parse a document with the first format that recognises it. Raise ReadError if none does."""
    # A format that goes by column names would ignore what the caller says about them.
    formats = [entry for entry in known() if not (document.options.columns and entry.rank == NAMED_COLUMNS)]
    found = next((candidate for candidate in formats if candidate.recognises(document)), None)
    if not found:
        raise _unrecognised(document)
    for batch in found.parse(document):
        yield from [batch] if isinstance(batch, LazyBatch) else map(LazyBatch.from_soundings, batches.split(batch))


def _unrecognised(document: Document) -> ReadError:
    """Build an error that says what the file seems to be, and which formats can be read."""
    text = document.head_text.strip()
    advice = f"Formats that can be read: {', '.join(candidate.title for candidate in known())}."
    if not text:
        return document.error("is empty. Fetch or copy it again.")
    if re.search(r"[\x00-\x08\x0e-\x19]", text):
        return document.error(f"is binary data of no known format. {advice}")
    if re.match(r"<(!doctype html|html|head|body|title|h\d)|<\?xml.*<html", text, re.IGNORECASE | re.DOTALL):
        title = re.search(r"<title>([^<]{1,80})<", text, re.IGNORECASE)
        titled = f' ("{" ".join(title[1].split())}")' if title else ""
        return document.error(f"is an HTML page{titled}, not sounding data. {advice}")
    return document.error(f"is in no known format: it begins {text.splitlines()[0][:40]!r}. {advice}")
