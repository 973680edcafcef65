"""File formats, recognised by content. Each converts units and missing markers, and leaves all judging to others."""

import pkgutil
import re
from collections.abc import Iterator
from functools import cache
from importlib import import_module

from sondecast.ingest.document import Document
from sondecast.ingest.errors import ReadError
from sondecast.ingest.formats.base import Format, LazyBatch
from sondecast.models import batches


@cache
def known() -> list[Format]:
    """Every module of this package that declares a `FORMATS` tuple, in the order in which they are tried."""
    modules = (import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__))
    found = [entry for module in modules for entry in getattr(module, "FORMATS", ())]
    return sorted(found, key=lambda entry: entry.rank)


def parse(document: Document) -> Iterator[LazyBatch]:
    found = next((candidate for candidate in known() if candidate.recognises(document)), None)
    if not found:
        raise _unrecognised(document)
    for batch in found.parse(document):
        yield from [batch] if isinstance(batch, LazyBatch) else map(LazyBatch.from_soundings, batches.split(batch))


def _unrecognised(document: Document) -> ReadError:
    opening = document.head_text.strip()
    advice = f"Formats that can be read: {', '.join(candidate.title for candidate in known())}."
    if not opening:
        return document.error("is empty. Fetch or copy it again.")
    if re.search(r"[\x00-\x08\x0e-\x19]", opening):
        return document.error(f"is binary data of no known format. {advice}")
    if re.match(r"<(!doctype html|html|head|body|title|h\d)|<\?xml.*<html", opening, re.IGNORECASE | re.DOTALL):
        title = re.search(r"<title>([^<]{1,80})<", opening, re.IGNORECASE)
        titled = f' ("{" ".join(title[1].split())}")' if title else ""
        return document.error(f"is an HTML page{titled}, not sounding data. {advice}")
    return document.error(f"is in no known format: it begins {opening.splitlines()[0][:40]!r}. {advice}")
