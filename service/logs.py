"""The service's log: text or JSON lines on standard error, in UTC, with no secret in them."""

import json
import logging
import math
import os
import re
import sys
import tomllib
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TextIO
from urllib.parse import quote, quote_plus, unquote, unquote_plus

from sondecast.service.settings import Settings

# Keeps passwords out of what the program prints. A secret is known by its value, and failing that by its place.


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


_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}
_CHATTY = ("uvicorn", "uvicorn.error", "uvicorn.access", "apscheduler", "httpx", "httpcore", "alembic", "filelock")


def configure(settings: Settings) -> None:
    """Send every logger's records, and Python's warnings, to standard error. A second call replaces the first."""
    monitoring, proxy, hook = settings.monitoring, settings.network.proxy, settings.monitoring.webhook_url
    learn(
        [settings.db, proxy.get_secret_value() if proxy else "", *_base_urls(settings)],
        [hook.get_secret_value()] if hook else [],
    )
    # A record is scrubbed field by field; scrubbing the finished line again could break its JSON.
    handler = _handler(_Json() if monitoring.log_format == "json" else _Text())
    root, level = logging.getLogger(), logging.getLevelNamesMapping()[monitoring.log_level.upper()]
    root.handlers = [*(old for old in root.handlers if _scrub not in old.filters), handler]
    root.setLevel(max(level, logging.WARNING))
    logging.getLogger("sondecast").setLevel(level)
    for name in _CHATTY:
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [], True
        logger.setLevel(max(level, logging.WARNING))
    # It warns whenever a tick outlasts the interval, as every download does.
    logging.getLogger("apscheduler").setLevel(logging.ERROR)
    logging.captureWarnings(True)


def configure_plain() -> None:
    """Bare messages, for a command that a person is watching."""
    logging.basicConfig(handlers=[_handler(logging.Formatter("%(message)s"))])
    logging.getLogger("sondecast").setLevel(logging.INFO)


def _handler(formatter: logging.Formatter) -> logging.Handler:
    handler = logging.StreamHandler(getattr(sys.stderr, "unscrubbed", sys.stderr))
    handler.addFilter(_scrub)
    handler.setFormatter(formatter)
    return handler


def _base_urls(settings: Settings) -> list[str]:
    return [getattr(source, "base_url", "") for _, source in settings.sources]


def _scrub(record: logging.LogRecord) -> bool:
    try:
        message = record.getMessage()
    except (TypeError, ValueError, KeyError):
        # Left to `logging`, a bad format is reported with its arguments in the clear.
        message = f"{record.msg} {record.args}"
    record.msg, record.args = scrub(message), None
    if record.exc_info and record.exc_info[1]:
        record.exc_text = "".join(traceback.format_exception(record.exc_info[1])).rstrip()
    record.exc_info = None
    record.exc_text = record.exc_text and scrub(record.exc_text)
    record.stack_info = record.stack_info and scrub(record.stack_info)
    vars(record).update({name: _plain(value) for name, value in _extras(record).items()})
    return True


def _extras(record: logging.LogRecord) -> dict[str, object]:
    return {name: value for name, value in vars(record).items() if name not in _STANDARD}


def _plain(value: object) -> object:
    """The value as JSON can hold it, scrubbed."""
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, datetime):
        return f"{value.astimezone(UTC) if value.tzinfo else value:%Y-%m-%dT%H:%M:%SZ}"
    if isinstance(value, Mapping):
        return {scrub(str(key)): _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [_plain(inner) for inner in value]
    return scrub(str(value))


def _time(record: logging.LogRecord) -> str:
    return datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        text = f"{_time(record)} {record.levelname:<7} {super().format(record)}"
        # Only a record starts at the margin, so a provider's text cannot pass for one.
        return "\n    ".join(text.splitlines())


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fixed = {"time": _time(record), "level": record.levelname.lower(), "logger": record.name, "message": record.msg}
        trace = {"traceback": text} if (text := record.exc_text or record.stack_info) else {}
        return json.dumps(fixed | _extras(record) | fixed | trace)
