"""Text however it was saved, as UTF-8 with a bare line feed after each line."""

import codecs
from collections.abc import Iterable, Iterator

# UTF-32's mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = {"\ufeff": "", "\u200b": "", "\u00a0": " ", "\u202f": " ", "\u2212": "-"}
_CODE_PAGE = "sondecast.code_page"


def _from_code_page(error: UnicodeError) -> tuple[str, int]:
    """Code pages differ only in names and degree signs, never in digits, so the commonest stands for them all."""
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_CODE_PAGE, _from_code_page)


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > 0.9 * len(high) and 0 not in low:
            return encoding
    return "utf-8"


def decode(chunks: Iterable[bytes], head: bytes) -> Iterator[bytes]:
    """Decode a file that begins with `head`, chunk by chunk. Plain ASCII passes through without a copy."""
    encoding = _encoding(head)
    decoder = codecs.getincrementaldecoder(encoding)(_CODE_PAGE if encoding == "utf-8" else "replace")
    after_return = False
    for chunk in chunks:
        if encoding != "utf-8" or not chunk.isascii() or decoder.getstate()[0]:
            text = decoder.decode(chunk)
            for odd, plain in _LOOKALIKES.items():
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
