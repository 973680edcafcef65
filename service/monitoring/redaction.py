"""Keeps passwords out of what the program prints. A secret is known by its value, and failing that by its place."""

import os
import re
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO
from urllib.parse import quote, quote_plus, unquote, unquote_plus

MASK = "***"

_SHORT = 6  # a shorter secret is hidden only as a whole word, or it would eat into every line
_OPTION = r"""\b(?:\w*password|passwd|pwd)\s*=\s*"""
_IN_PLACE = (re.compile(r"://[^\s:/]*:(?!\d+[/?]|PASSWORD@)(\S+)@"), re.compile(rf"{_OPTION}('[^']*'|[^\s&]+)", re.I))
# These read one address, however malformed, and so may be greedier than those that read a line of text.
_IN_ADDRESS = (
    re.compile(r"^(?:[^:@]*:/+)?+[^:]*:(.+)@", re.S),
    re.compile(rf"{_OPTION}([^&]+)", re.I),
    re.compile(rf"{_OPTION}'([^']+)'", re.I),
    re.compile(rf"{_OPTION}([^&\s]+)", re.I),
)

_known: re.Pattern[str] | None = None


def learn(addresses: Iterable[str] = (), whole: Iterable[str] = ()) -> None:
    """From now on, hide the passwords in `addresses` and in the environment, and all of each URL in `whole`."""
    global _known
    named = {name: value for name, value in os.environ.items() if name.upper().startswith("SONDECAST_")}
    proxies = [value for name, value in os.environ.items() if re.fullmatch("(https?|all)_proxy", name, re.I)]
    hooks = [*whole, *(value for name, value in named.items() if "WEBHOOK" in name.upper())]
    secrets = {os.environ.get("PGPASSWORD", ""), *hooks}
    # A chat service's token is the path, which a library may quote without the host.
    secrets |= {path for hook in hooks if len(path := hook.split("/", 3)[-1]) > 2 * _SHORT}
    for address in (*addresses, *named.values(), *proxies, *hooks):
        if not address.startswith("mailto:"):
            secrets |= {found for pattern in _IN_ADDRESS for found in pattern.findall(address)}
    spellings = {spelt for secret in secrets for spelt in _spellings(secret) if spelt.strip()}
    patterns = (
        re.escape(spelt) if len(spelt) >= _SHORT else rf"(?<!\w){re.escape(spelt)}(?!\w)"
        for spelt in sorted(spellings, key=len, reverse=True)
    )
    _known = re.compile(f"(?=({'|'.join(patterns)}))") if spellings else None


def learn_before_settings(arguments: Iterable[str], file: str) -> None:
    """Learn from the raw arguments and settings file, since the error to come may be that they cannot be read."""
    written: list[tuple[str, str]] = []
    with suppress(OSError, ValueError):
        written = list(
            _texts("", tomllib.loads(Path(os.environ.get("SONDECAST_CONFIG") or file).read_text(encoding="utf-8-sig")))
        )
    learn([*arguments, *(text for _, text in written)], [text for key, text in written if "webhook" in key])


def scrub(text: str) -> str:
    # All are found before any is masked: in a malformed URL they overlap, and masking one would leave half another.
    patterns = (*_IN_PLACE, _known) if _known else _IN_PLACE
    parts: list[str] = []
    shown_from = 0
    for start, end in sorted(match.span(1) for pattern in patterns for match in pattern.finditer(text)):
        if not parts or start > shown_from:
            parts += [text[shown_from:start], MASK]
        shown_from = max(shown_from, end)
    return "".join([*parts, text[shown_from:]])


class Scrubbed:
    """A text stream that scrubs what is written to it."""

    def __init__(self, stream: TextIO) -> None:
        self.unscrubbed = stream

    def write(self, text: str) -> int:
        self.unscrubbed.write(scrub(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.unscrubbed, name)


def _spellings(secret: str) -> Iterator[str]:
    for plain in {secret, unquote(secret), unquote_plus(secret)}:
        raw = plain.encode(errors="replace")
        yield from (plain, quote(raw, safe=""), quote(raw), quote_plus(raw), repr(plain)[1:-1])


def _texts(key: str, value: object) -> Iterator[tuple[str, str]]:
    if isinstance(value, str):
        yield key, value
    elif isinstance(value, dict):
        for name, inner in value.items():
            yield from _texts(name, inner)
