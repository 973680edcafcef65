"""One JSON POST to the operator's webhook."""

import logging
from typing import Any

import httpx

from sondecast.service.monitoring.redaction import scrub
from sondecast.service.settings import Settings

_TIMEOUT_S = 5
_THIS_MACHINE = ("localhost", "127.0.0.1", "::1")

_log = logging.getLogger(__name__)


def post(settings: Settings, message: dict[str, Any]) -> bool:
    """Whether the hook took the message. A fault is logged by its kind alone, since its text may quote the URL."""
    hook, proxy = settings.monitoring.webhook_url, settings.network.proxy
    try:
        url = httpx.URL(hook.get_secret_value() if hook else "")
        remote = url.host not in _THIS_MACHINE
        with httpx.stream(
            "POST",
            url,
            json=message | {"text": scrub(message["text"])},
            timeout=_TIMEOUT_S,
            proxy=proxy.get_secret_value() if proxy and remote else None,
            trust_env=remote or url.scheme == "https",  # the environment also names the trusted certificates
        ) as reply:
            if reply.is_success:
                return True
            fault = f"HTTP {reply.status_code}"
    except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError, ImportError) as error:
        fault = type(error).__name__
    _log.warning(
        "the webhook did not take an alert (%s), which will be sent again; check monitoring.webhook_url", fault
    )
    return False
