"""The documents inside a file, whether it is plain, compressed or an archive."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePath
from typing import IO, Any

from sondecast.ingest import sizes
from sondecast.ingest.document import Document, read_errors
from sondecast.ingest.errors import ReadError

_COMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"BZh": bz2.open,
}
_ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")
_DEEPEST = 4


def documents(source: Path | bytes, name: str) -> Iterator[Document]:
    """Each document of the source, in order. Read one before asking for the next."""
    if isinstance(source, Path) and not source.is_file():
        # A pipe can be read only once; a missing file or a folder fails here with its reason.
        with read_errors(name):
            source = source.read_bytes()
    path = source if isinstance(source, Path) else None
    if (len(source) if isinstance(source, bytes) else source.stat().st_size) > sizes.LARGEST_FILE_BYTES:
        raise ReadError(f"{name}: is over the limit of {sizes.LARGEST_FILE_BYTES // 10**9} GB. Split the file.")
    return _unpack(Document(name, _stem(name), partial(_open, source), path=path), 0)


def _open(source: Path | bytes) -> IO[bytes]:
    return io.BytesIO(source) if isinstance(source, bytes) else source.open("rb")


def _stem(name: str) -> str:
    return PurePath(re.sub(r"(\.(gz|xz|bz2|zip))+$", "", name, flags=re.IGNORECASE)).stem


def _unpack(document: Document, depth: int) -> Iterator[Document]:
    if depth > _DEEPEST:
        raise document.error("is packed too many times over. Unpack it first.")
    try:
        head = document.head
    except ReadError:
        if not depth:
            raise
        # A damaged member fails when it is read, so that the members after it are still reached.
        head = b""
    compressor = next((opener for mark, opener in _COMPRESSORS.items() if head.startswith(mark)), None)
    if compressor:
        yield from _unpack(Document(document.name, document.stem, partial(_inflated, document, compressor)), depth + 1)
    elif head.startswith(_ZIP_MARKS):
        yield from _members(document, depth)
    else:
        yield document


@contextmanager
def _inflated(document: Document, compressor: Callable[[IO[bytes]], Any]) -> Iterator[IO[bytes]]:
    with document.open() as packed, compressor(packed) as stream:
        yield io.BufferedReader(sizes.Bounded(stream, document.name))


def _members(document: Document, depth: int) -> Iterator[Document]:
    with read_errors(document.name), document.open() as stream, _archive(document, stream) as archive:
        sizes.check_unpacked(document.name, sum(member.file_size for member in archive.infolist()))
        if "[Content_Types].xml" in archive.namelist():  # a spreadsheet, which is one document
            yield document
            return
        members = [member for member in archive.infolist() if not _is_clutter(member)]
        if not members:
            raise document.error("the archive is empty. Fetch or copy it again.")
        for member in members:
            name = document.name if len(members) == 1 else f"{document.name} ({member.filename})"
            opener = partial(_open_member, document, archive, member)
            yield from _unpack(Document(name, _stem(member.filename), opener), depth + 1)


def _is_clutter(member: zipfile.ZipInfo) -> bool:
    return member.filename.endswith("/") or PurePath(member.filename).name.startswith(".")


def _archive(document: Document, stream: IO[bytes]) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(stream)
    except (NotImplementedError, ValueError) as error:
        raise zipfile.BadZipFile(document.name) from error


def _open_member(document: Document, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    try:
        return archive.open(member)
    except (RuntimeError, ValueError) as error:
        raise document.error("the archive is encrypted, damaged or packed in a rare way. Unpack it first.") from error
