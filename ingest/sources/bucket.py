"""List a public S3 bucket, page by page. A listing is a stranger's text, so each entry is checked before use."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import quote, urlencode
from xml.etree import ElementTree

from sondecast.ingest.errors import ReadError
from sondecast.ingest.sources.replies import SourceError

if TYPE_CHECKING:
    from sondecast.ingest.sources.client import Client

_log = logging.getLogger(__name__)

_PAGE_KEYS = 1000
_MOST_PAGES = 1000
_LONGEST_KEY = 1024  # the limit of S3


class BucketFile(NamedTuple):
    """One entry of a listing. `etag` is the bucket's digest of the content, or empty if it gives none."""

    key: str
    size_bytes: int
    modified: datetime
    etag: str

    @property
    def name(self) -> str:
        return self.key.rpartition("/")[2]

    @property
    def path(self) -> str:
        """Return the path to request. Characters such as `?` and `#` are escaped, so that they stay part of it."""
        return f"/{quote(self.key)}"


def list_folders(client: Client, prefix: str) -> list[str]:
    """Return the names of the folders directly under a prefix that ends with a slash."""
    pages = _pages(client, prefix=prefix, delimiter="/")
    found = (entry.text or "" for page in pages for entry in page.iterfind("{*}CommonPrefixes/{*}Prefix"))
    return [folder.removeprefix(prefix).rstrip("/") for folder in found if _is_safe(folder, prefix)]


def list_files(client: Client, prefix: str) -> Iterator[BucketFile]:
    """Yield the files whose keys begin with a prefix. Empty files and faulty entries are left out."""
    for page in _pages(client, prefix=prefix):
        for entry in page.iterfind("{*}Contents"):
            file = _file(entry)
            if file is None or not _is_safe(file.key, prefix):
                _log.warning("%s: passing over the faulty entry %.200r", client.name, entry.findtext("{*}Key"))
            elif file.size_bytes > 0:
                yield file


def _file(entry: ElementTree.Element) -> BucketFile | None:
    key, size, time, etag = (entry.findtext(f"{{*}}{tag}", "") for tag in ("Key", "Size", "LastModified", "ETag"))
    try:
        modified = datetime.fromisoformat(time)
        return BucketFile(key, int(size), modified.replace(tzinfo=modified.tzinfo or UTC).astimezone(UTC), etag)
    except (ValueError, OverflowError):
        return None


def _is_safe(key: str, prefix: str) -> bool:
    """Return whether a key can be shown in a log, and leads to a place under the prefix that was listed."""
    leaves_prefix = not key.startswith(prefix) or not {".", ".."}.isdisjoint(key.split("/"))
    return key.isprintable() and len(key) <= _LONGEST_KEY and not leaves_prefix


def _pages(client: Client, **query: str) -> Iterator[ElementTree.Element]:
    query |= {"list-type": "2", "max-keys": str(_PAGE_KEYS)}
    tokens = {""}
    while len(tokens) <= _MOST_PAGES:
        # A listing from the spool would hide the files that have come since.
        page = client.get(f"/?{urlencode(query, quote_via=quote)}", _parse_page, cache=False)
        yield page
        if page.findtext("{*}IsTruncated", "").strip().lower() != "true":
            return
        token = page.findtext("{*}NextContinuationToken", "")
        if token in tokens:
            break
        tokens.add(token)
        query["continuation-token"] = token
    raise SourceError(f"the listing of {query['prefix']} does not come to an end")


def _parse_page(body: bytes) -> ElementTree.Element:
    text = body.decode("utf-8-sig", errors="replace")
    # S3 declares no document type. One could define entities that expand to fill the memory.
    if "<!DOCTYPE" in text:
        raise ReadError("reply: it is not a bucket's listing")
    try:
        page = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise ReadError(f"listing: {error}") from None
    if not page.tag.endswith("ListBucketResult"):
        raise ReadError("reply: it is not a bucket's listing")
    return page
