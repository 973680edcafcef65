"""Set up the log: text or JSON lines on standard error, in UTC.

Secrets are masked in all output. They are recognised by their value if it is known, and otherwise by their place
in a URL or connection string.
"""

import json
import logging
import math
import os
import re
import sys
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, TextIO
from urllib.parse import quote, quote_plus, unquote, unquote_plus

from sondecast.service.errors import UsageError
from sondecast.service.settings import Settings
from sondecast.service.settings.loading import read_file

MASK = "***"

_SHORT = 6  # A shorter secret is hidden only as a whole word, or it would match inside ordinary words.
_WHOLLY_SECRET = re.compile("webhook|api_?key", re.I)  # the names of settings whose whole value is a secret
_OPTION = r"""\b(?:\w*password|passwd|pwd)\s*=\s*"""
_IN_TEXT = (re.compile(r"://[^\s:/]*:(?!\d+[/?]|PASSWORD@)(\S+)@"), re.compile(rf"{_OPTION}('[^']*'|[^\s&]+)", re.I))
# These are applied to a single address, which may be malformed, so they match more than those for a line of text.
_IN_ADDRESS = (
    # A possessive quantifier would be shorter, but it matches wrongly in early releases of Python 3.11.
    re.compile(r"^(?:[^:@]*:/+(?!/)|(?![^:@]*:/))[^:]*:(.+)@", re.S),
    re.compile(rf"{_OPTION}([^&]+)", re.I),
    re.compile(rf"{_OPTION}'([^']+)'", re.I),
    re.compile(rf"{_OPTION}([^&\s]+)", re.I),
)


_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}
_LIBRARY_LOGGERS = (
    "uvicorn",
    "uvicorn.error",
    "uvicorn.access",
    "apscheduler",
    "httpx",
    "httpcore",
    "alembic",
    "filelock",
)

_known: re.Pattern[str] | None = None


def configure(settings: Settings) -> None:
    """Send every logger's records, and Python's warnings, to standard error. A second call replaces the first."""
    monitoring, proxy, hook = settings.monitoring, settings.network.proxy, settings.monitoring.webhook_url
    hide_secrets(
        [settings.db, proxy.get_secret_value() if proxy else "", *_base_urls(settings)],
        [hook.get_secret_value() if hook else "", *_api_keys(settings)],
    )
    handler = _handler(_JsonFormatter() if monitoring.log_format == "json" else _TextFormatter())
    root, level = logging.getLogger(), logging.getLevelNamesMapping()[monitoring.log_level.upper()]
    root.handlers = [*(old for old in root.handlers if _scrub not in old.filters), handler]
    root.setLevel(max(level, logging.WARNING))
    logging.getLogger("sondecast").setLevel(level)
    for name in _LIBRARY_LOGGERS:
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [], True
        logger.setLevel(max(level, logging.WARNING))
    # APScheduler warns whenever a job takes longer than its interval, as every download does.
    logging.getLogger("apscheduler").setLevel(logging.ERROR)
    logging.captureWarnings(True)


def configure_plain() -> None:
    """Log only the messages, for a command that a person is watching."""
    logging.basicConfig(handlers=[_handler(PlainFormatter())])
    logging.getLogger("sondecast").setLevel(logging.INFO)


def hide_secrets(addresses: Iterable[str] = (), whole: Iterable[str] = ()) -> None:
    """From now on, hide the passwords in `addresses` and in the environment, and all of each text in `whole`."""
    global _known
    named = {name: value for name, value in os.environ.items() if name.upper().startswith("SONDECAST_")}
    proxies = [value for name, value in os.environ.items() if re.fullmatch("(https?|all)_proxy", name, re.I)]
    hooks = [*whole, *(value for name, value in named.items() if _WHOLLY_SECRET.search(name))]
    secrets = {os.environ.get("PGPASSWORD", ""), *hooks}
    # A chat service's token is the path, which a library may quote without the host.
    paths = [hook.split("/", 3)[-1] for hook in hooks]
    secrets |= {path for path in paths if len(path) > 2 * _SHORT}
    for address in (*addresses, *named.values(), *proxies, *hooks):
        if not address.startswith("mailto:"):
            secrets |= {found for pattern in _IN_ADDRESS for found in pattern.findall(address)}
    spellings = {spelling for secret in secrets for spelling in _spellings(secret) if spelling.strip()}
    patterns = (
        re.escape(spelling) if len(spelling) >= _SHORT else rf"(?<!\w){re.escape(spelling)}(?!\w)"
        for spelling in sorted(spellings, key=len, reverse=True)
    )
    _known = re.compile(f"(?=({'|'.join(patterns)}))") if spellings else None


def hide_secrets_before_settings(arguments: Iterable[str]) -> None:
    """Hide the secrets in the raw arguments and settings file, since an error in the settings may quote them."""
    written: list[tuple[str, str]] = []
    with suppress(UsageError):
        written = list(_texts("", read_file()))
    hide_secrets(
        [*arguments, *(text for _, text in written)], [text for key, text in written if _WHOLLY_SECRET.search(key)]
    )


def scrub(text: str) -> str:
    """Return the text with every secret masked."""
    # All secrets are found first. They can overlap in a malformed URL, where masking one would leave half of another.
    patterns = (*_IN_TEXT, _known) if _known else _IN_TEXT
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


def _handler(formatter: logging.Formatter) -> logging.Handler:
    # The filter scrubs each field. Scrubbing the finished line again could break its JSON.
    handler = logging.StreamHandler(getattr(sys.stderr, "unscrubbed", sys.stderr))
    handler.addFilter(_scrub)
    handler.setFormatter(formatter)
    return handler


def _base_urls(settings: Settings) -> list[str]:
    return [getattr(source, "base_url", "") for _, source in settings.sources]


def _api_keys(settings: Settings) -> list[str]:
    return [key for _, source in settings.sources for key in source.secret_parameters().values()]


def _scrub(record: logging.LogRecord) -> bool:
    try:
        message = record.getMessage()
    except (TypeError, ValueError, KeyError):
        # `logging` would report a bad format itself, and show the arguments unmasked.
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
    return {name: value for name, value in vars(record).items() if name not in _STANDARD_FIELDS}


def _plain(value: object) -> object:
    """Convert a value to a type that JSON can hold, and mask its secrets."""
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


class _TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        text = f"{_time(record)} {record.levelname:<7} {super().format(record)}"
        # Further lines are indented, so that a provider's text cannot be mistaken for a record.
        return "\n    ".join(text.splitlines())


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fixed = {"time": _time(record), "level": record.levelname.lower(), "logger": record.name, "message": record.msg}
        trace = record.exc_text or record.stack_info
        # The fixed fields come first, and an extra field cannot replace one.
        return json.dumps(fixed | _extras(record) | fixed | ({"traceback": trace} if trace else {}))


class PlainFormatter(logging.Formatter):
    """Shows only the message, after "warning: " if it is a warning."""

    def format(self, record: logging.LogRecord) -> str:
        return ("warning: " if record.levelno == logging.WARNING else "") + super().format(record)
