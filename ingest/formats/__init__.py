"""File formats, recognised by content. Each converts units and missing markers, and leaves all judging to others."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from sondecast.ingest.document import Document
from sondecast.ingest.errors import ReadError
from sondecast.ingest.formats import iem_csv, iem_json, igra, igra_derived, tidy_csv, wyoming_csv
from sondecast.models.soundings import Soundings


class Format(NamedTuple):
    title: str
    recognises: Callable[[Document], bool]
    parse: Callable[[Document], Iterator[Soundings]]


FORMATS = (
    Format("IGRA", igra.recognises, igra.parse),
    Format("IGRA derived", igra_derived.recognises, igra_derived.parse),
    Format("IEM JSON", iem_json.recognises, iem_json.parse),
    Format("IEM CSV", iem_csv.recognises, iem_csv.parse),
    Format("Wyoming CSV", wyoming_csv.recognises, wyoming_csv.parse),
    Format("tidy CSV", tidy_csv.recognises, tidy_csv.parse),
)
"""The first that recognises a document reads it."""


def parse(document: Document) -> Iterator[Soundings]:
    for candidate in FORMATS:
        if candidate.recognises(document):
            return candidate.parse(document)
    raise _unrecognised(document)


def _unrecognised(document: Document) -> ReadError:
    opening = document.opening.strip()
    advice = f"Formats that can be read: {', '.join(candidate.title for candidate in FORMATS)}."
    if not opening:
        return document.error("is empty. Fetch or copy it again.")
    if re.search(r"[\x00-\x08\x0e-\x19]", opening):
        return document.error(f"is binary data of no known format. {advice}")
    if re.match(r"<(!doctype html|html|head|body|title|h\d)|<\?xml.*<html", opening, re.IGNORECASE | re.DOTALL):
        title = re.search(r"<title>([^<]{1,80})<", opening, re.IGNORECASE)
        titled = f' ("{" ".join(title[1].split())}")' if title else ""
        return document.error(f"is an HTML page{titled}, not sounding data. {advice}")
    return document.error(f"is in no known format: it begins {opening.splitlines()[0][:40]!r}. {advice}")
