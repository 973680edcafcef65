"""The service's log: text or JSON lines on standard error, in UTC, with no secret in them."""

import json
import logging
import math
import sys
import traceback
from collections.abc import Mapping
from datetime import UTC, datetime

from sondecast.service.monitoring import redaction
from sondecast.service.settings import Settings

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}
_CHATTY = ("uvicorn", "uvicorn.error", "uvicorn.access", "apscheduler", "httpx", "httpcore", "alembic", "filelock")


def configure(settings: Settings) -> None:
    """Send every logger's records, and Python's warnings, to standard error. A second call replaces the first."""
    monitoring, proxy, hook = settings.monitoring, settings.network.proxy, settings.monitoring.webhook_url
    redaction.learn(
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
    record.msg, record.args = redaction.scrub(message), None
    if record.exc_info and record.exc_info[1]:
        record.exc_text = "".join(traceback.format_exception(record.exc_info[1])).rstrip()
    record.exc_info = None
    record.exc_text = record.exc_text and redaction.scrub(record.exc_text)
    record.stack_info = record.stack_info and redaction.scrub(record.stack_info)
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
        return {redaction.scrub(str(key)): _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [_plain(inner) for inner in value]
    return redaction.scrub(str(value))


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
