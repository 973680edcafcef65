"""Unpack and decode a file, so that the formats see plain content whatever its compression and encoding."""

import bz2
import codecs
import errno
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice
from pathlib import Path, PurePath
from typing import IO, Any

from sondecast.ingest.errors import ReadError, TemporaryError
from sondecast.ingest.options import ReadOptions

# Each limit is well above the size of any real sounding file.
LARGEST_FILE_BYTES = 8 * 10**9
LARGEST_UNPACKED_BYTES = 2 * 10**9
LARGEST_RECORD_BYTES = 256 * 10**6  # for text that cannot be read in parts

BLOCK_BYTES = 5_000_000  # about 100,000 levels of IGRA
_HEAD_BYTES = 16_384
_HELD_BLOCKS = 2  # a longer file is unpacked twice: once for its checksum, and once to be read

_COMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"BZh": bz2.open,
}
_ZIP_SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")
_MAX_NESTING = 4
_MACHINE_FAULTS = (errno.ENOMEM, errno.ENOSPC, errno.EMFILE, errno.ENFILE, errno.EIO, errno.ESTALE, errno.ETIMEDOUT)

# The byte order mark of UTF-32 begins with that of UTF-16, so it is tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ASCII_EQUIVALENTS = {"\ufeff": "", "\u200b": "", "\u00a0": " ", "\u202f": " ", "\u2212": "-"}
_CODE_PAGE = "sondecast.code_page"


@dataclass(frozen=True)
class Document:
    """One unpacked file. It can be read from its start any number of times, a block at a time."""

    name: str  # for messages
    stem: str  # the file's own name, without folders or endings
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    options: ReadOptions = field(default_factory=ReadOptions)
    path: Path | None = None  # set for an uncompressed file, so that a library can open it directly
    check_first: bool = False  # test the checksum at the end of the data before yielding any of it

    @cached_property
    def head(self) -> bytes:
        """Return the first bytes, by which a binary format is recognised."""
        with read_errors(self.name), self.open() as stream:
            return stream.read(_HEAD_BYTES)

    @cached_property
    def head_text(self) -> str:
        """Return the first lines, by which a text format is recognised."""
        return b"".join(decode([self.head], self.head)).decode()

    def chunks(self) -> Iterator[bytes]:
        """Yield the raw bytes in pieces of `BLOCK_BYTES`."""
        with read_errors(self.name), self.open() as stream:
            chunks = iter(partial(stream.read, BLOCK_BYTES), b"")
            if self.check_first:
                first = list(islice(chunks, _HELD_BLOCKS + 1))
                if len(first) > _HELD_BLOCKS:
                    deque(replace(self, check_first=False).chunks(), maxlen=0)
                while first:
                    yield first.pop(0)
            yield from chunks

    def blocks(self, record_start: bytes = b"") -> Iterator[bytes]:
        """Yield the decoded text in blocks, which are split only before a line that begins with `record_start`.

        Every block except the last therefore ends with a line feed.
        """
        held = b""
        for chunk in decode(self.chunks(), self.head):
            if cut := held.rfind(b"\n" + record_start) + 1:
                yield held[:cut]
            held = self._check_record_size(held[cut:] + chunk)
        if held:
            yield held

    def text(self) -> str:
        """Return the whole decoded text, for a format that cannot be read in parts."""
        whole = b""
        for chunk in decode(self.chunks(), self.head):
            whole = self._check_record_size(whole + chunk)
        return whole.decode()

    def _check_record_size(self, piece: bytes) -> bytes:
        if len(piece) > LARGEST_RECORD_BYTES:
            raise self.error(f"one record is over {LARGEST_RECORD_BYTES // 10**6} MB. Split the file.")
        return piece

    def error(self, problem: str, line: int | None = None) -> ReadError:
        """Return a ReadError that names this document and, if given, the line."""
        return ReadError(f"{self.name}{f', line {line}' if line else ''}: {problem}")


def documents(source: Path | bytes, name: str) -> Iterator[Document]:
    """Yield the documents in a plain file, a compressed file or an archive. Read each before asking for the next."""
    if isinstance(source, Path) and not source.is_file():
        # A pipe can be read only once, so keep its content. A missing file or a folder raises its error here.
        with read_errors(name):
            source = source.read_bytes()
    path = source if isinstance(source, Path) else None
    if (len(source) if isinstance(source, bytes) else source.stat().st_size) > LARGEST_FILE_BYTES:
        raise ReadError(f"{name}: is over the limit of {LARGEST_FILE_BYTES // 10**9} GB. Split the file.")
    return _unpack(Document(name, _stem(name), partial(_open, source), path=path), 0)


@contextmanager
def read_errors(name: str) -> Iterator[None]:
    """Turn the errors of the file system and of the decompressors into a ReadError."""
    try:
        yield
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        if isinstance(error, OSError) and error.errno in _MACHINE_FAULTS:
            raise TemporaryError.about(name, f'the system said "{error.strerror}"') from error
        if isinstance(error, OSError) and error.strerror:
            raise ReadError(f"{name}: cannot be read: {error.strerror.lower()}. Check the path.") from error
        raise ReadError(f"{name}: the compressed data is cut off or damaged. Fetch or copy it again.") from error


def decode(chunks: Iterable[bytes], head: bytes) -> Iterator[bytes]:
    """Convert the chunks of a file that begins with `head` to UTF-8, with a line feed as the only line ending."""
    encoding = _encoding(head)
    decoder = codecs.getincrementaldecoder(encoding)(_CODE_PAGE if encoding == "utf-8" else "replace")
    after_return = False
    for chunk in chunks:
        if encoding != "utf-8" or not chunk.isascii() or decoder.getstate()[0]:
            text = decoder.decode(chunk)
            for odd, plain in _ASCII_EQUIVALENTS.items():
                text = text.replace(odd, plain)
            chunk = text.encode()
        if not chunk:
            continue
        if after_return:
            chunk = chunk.removeprefix(b"\n")
        after_return = chunk.endswith(b"\r")
        if b"\r" in chunk:
            chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield chunk.removesuffix(b"\x1a")  # the end-of-file mark of DOS


def _from_code_page(error: UnicodeError) -> tuple[str, int]:
    """Decode bytes that are not UTF-8 as Windows-1252. A wrong guess can spoil a name, but never a digit."""
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_CODE_PAGE, _from_code_page)


def _encoding(head: bytes) -> str:
    """Return the encoding that the byte order mark shows, or else the pattern of zero bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > 0.9 * len(high) and 0 not in low:
            return encoding
    return "utf-8"


def _open(source: Path | bytes) -> IO[bytes]:
    return io.BytesIO(source) if isinstance(source, bytes) else source.open("rb")


def _stem(name: str) -> str:
    return PurePath(re.sub(r"(\.(gz|xz|bz2|zip))+$", "", name, flags=re.IGNORECASE)).stem


def _unpack(document: Document, depth: int) -> Iterator[Document]:
    """Yield the document itself if it is plain, or else the documents that are packed inside it."""
    if depth > _MAX_NESTING:
        raise document.error("has too many archives inside one another. Unpack it first.")
    try:
        head = document.head
    except ReadError:
        if not depth:
            raise
        # A damaged member fails when it is read, so that the members after it are still reached.
        head = b""
    compressor = next((opener for mark, opener in _COMPRESSORS.items() if head.startswith(mark)), None)
    if compressor:
        yield from _unpack(
            Document(document.name, document.stem, partial(_decompress, document, compressor)), depth + 1
        )
    elif head.startswith(_ZIP_SIGNATURES):
        yield from _members(document, depth)
    else:
        yield document


@contextmanager
def _decompress(document: Document, compressor: Callable[[IO[bytes]], Any]) -> Iterator[IO[bytes]]:
    with document.open() as packed, compressor(packed) as stream:
        yield io.BufferedReader(_LimitedStream(stream, document.name))


def _members(document: Document, depth: int) -> Iterator[Document]:
    """Yield the documents in a zip archive."""
    with read_errors(document.name), document.open() as stream, _archive(document, stream) as archive:
        _check_unpacked_size(document.name, sum(member.file_size for member in archive.infolist()))
        if "[Content_Types].xml" in archive.namelist():  # a spreadsheet, which is one document
            yield document
            return
        members = [member for member in archive.infolist() if not _is_folder_or_hidden(member)]
        if not members:
            raise document.error("the archive is empty. Fetch or copy it again.")
        for member in members:
            name = document.name if len(members) == 1 else f"{document.name} ({member.filename})"
            opener = partial(_open_member, document, archive, member)
            yield from _unpack(Document(name, _stem(member.filename), opener), depth + 1)


def _is_folder_or_hidden(member: zipfile.ZipInfo) -> bool:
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
        raise document.error(
            "the archive is encrypted, damaged or compressed by an unsupported method. Unpack it first."
        ) from error


def _check_unpacked_size(name: str, size: int) -> None:
    if size > LARGEST_UNPACKED_BYTES:
        raise ReadError(f"{name}: unpacks to over the limit of {LARGEST_UNPACKED_BYTES / 1e9:g} GB. Split the file.")


class _LimitedStream(io.RawIOBase):
    """A decompressing stream that stops at the size limit, for formats that do not state their unpacked size."""

    def __init__(self, stream: IO[bytes], name: str) -> None:
        self._stream, self._name = stream, name

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            while self.read(1 << 20):
                pass
        return self._stream.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(len(buffer))
        _check_unpacked_size(self._name, self._stream.tell())
        buffer[: len(data)] = data
        return len(data)
