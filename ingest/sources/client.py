"""The HTTP client of all sources. It limits the request rate, retries temporary failures and spools replies."""

import json
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import TypeVar

import httpx
import tenacity

from sondecast.ingest import attempts
from sondecast.ingest.errors import NoSoundings, ReadError
from sondecast.ingest.sources.rate_limit import RateLimiter, RateLimitStore
from sondecast.ingest.sources.replies import ByteRange, NoData, Reply, RetryableError, SourceError, Stopped, Unchanged
from sondecast.ingest.sources.settings import SourceSettings
from sondecast.ingest.sources.spool import ReplyCache, Spool
from sondecast.ingest.sources.transport import CancelToken, Transport

T = TypeVar("T")

_log = logging.getLogger(__name__)

_LONGEST_URL = 200  # characters of a URL that a message shows
_CONDITIONS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}
_DOUBLINGS = 4  # of the back-off; with more, a provider that is down would take many minutes to report

LONG_WAIT_S = 5.0
"""Longer waits are logged, so that the user does not think that the program hangs."""


class Client:
    """Sends requests to one provider, one at a time."""

    def __init__(
        self,
        name: str,
        settings: SourceSettings,
        *,
        proxy: str | None = None,
        contact: str = "",
        rate_limit_store: RateLimitStore | None = None,
        spool: Spool | None = None,
    ) -> None:
        self.name, self.settings, self._spool = name, settings, spool
        self.reused = False  # whether a reply came from the spool, in the latest `spooling` block
        self.last_status: int | None = None  # the HTTP status of the latest reply
        self._cancel = CancelToken()
        self._limiter = RateLimiter(settings.min_interval_s, self._cancel, rate_limit_store)
        self._transport = Transport(name, settings, self._cancel, proxy, contact)
        self._cache: ReplyCache | None = None

    def get(
        self,
        path: str,
        parse: Callable[[bytes], T],
        *,
        is_absent: Callable[[int, bytes], bool] = lambda status, body: False,
        retry: bool = True,
        cache: bool = True,
    ) -> T:
        """Download a path and return `parse(body)`. Raise `NoData` if `is_absent(status, body)` is true.

        If `parse` raises `ReadError`, the reply may have been cut off, so it is requested again. With `retry=False`
        there is one try, limited to `timeout_s`. With `cache=False` the spool is not used.
        """

        def accept(reply: Reply) -> T:
            if is_absent(reply.status, reply.body):
                raise NoData
            if reply.status != httpx.codes.OK:
                raise _status_error(reply)
            return _parse_body(parse, reply.body)

        return self._request(path, (), accept, self._cache if cache else None, retry=retry)

    def get_if_changed(self, path: str, parse: Callable[[bytes], T], version: str) -> tuple[T, str]:
        """Return `parse(body)` and the file's version. Raise `Unchanged` if it still has the version given.

        A version is the path and the headers that ask whether it has changed. It is empty if the server gives no way
        to ask. A missing file raises `NoData`.
        """

        def accept(reply: Reply) -> tuple[T, str]:
            if reply.status == httpx.codes.NOT_MODIFIED and condition:
                raise Unchanged
            if reply.status == httpx.codes.NOT_FOUND:
                raise NoData
            if reply.status != httpx.codes.OK:
                raise _status_error(reply)
            offered = [(asks, reply.headers[name]) for name, asks in _CONDITIONS.items() if name in reply.headers]
            return _parse_body(parse, reply.body), json.dumps({path: dict(offered)}) if offered else ""

        condition = json.loads(version or "{}").get(path, {})
        return self._request(path, (), accept, None, retry=True, headers=condition)

    def get_ranges(self, path: str, ranges: Sequence[ByteRange], parse: Callable[[bytes, Sequence[ByteRange]], T]) -> T:
        """Download the first byte range, and return `parse(body, ranges_received)`.

        If the server sends the whole file, the body holds all the ranges, joined.
        """

        def accept(reply: Reply) -> T:
            if reply.status == httpx.codes.OK:
                return _parse_body(lambda body: parse(body, ranges), reply.body)
            if reply.status != httpx.codes.PARTIAL_CONTENT:
                error = _status_error(reply)
                # The index can appear before its file is complete.
                error.permanent &= reply.status not in (404, 416)
                raise error
            return _parse_body(lambda body: parse(body, ranges[:1]), reply.body)

        return self._request(path, ranges, accept, self._cache, retry=True)

    @contextmanager
    def spooling(self, label: str) -> Iterator[None]:
        """Cache replies on disk during the block. If the block raises, the next one with this label reuses them."""
        outer, self.reused = self._cache, False
        cache = self._cache = ReplyCache(self._spool.folder(f"{self.name} {label}")) if self._spool else None
        try:
            yield
        finally:
            self._cache = outer
        if cache:
            cache.drop_all()

    def drop_spooled(self) -> None:
        """Delete the spooled replies that were returned so far. Call this after their soundings are stored."""
        if self._cache:
            self._cache.drop_used()

    def interrupt(self) -> None:
        """Make every present and future wait or request raise `Stopped`. Any thread may call this."""
        self._cancel.interrupt()

    def close(self) -> None:
        self._transport.close()

    def _request(
        self,
        path: str,
        ranges: Sequence[ByteRange],
        accept: Callable[[Reply], T],
        cache: ReplyCache | None,
        *,
        retry: bool,
        headers: Mapping[str, str] | None = None,
    ) -> T:
        self._cancel.check()
        settings, url = self.settings, self._transport.base_url + path
        deadline_s = settings.deadline_s if retry else min(settings.deadline_s, settings.timeout_s)
        request = " ".join([url, *(part.header for part in ranges)])

        def read(reply: Reply) -> T:
            try:
                with attempts.reading(f"{self.name}'s {path.partition('?')[0]}", reply.body):
                    return accept(reply)
            except attempts.FatalInput as error:
                raise SourceError(str(error)) from None

        cached = cache.read(request) if cache else None
        if cached:
            with suppress(SourceError, NoData, NoSoundings):
                answer = read(Reply(cached[0], {}, cached[1]))
                self.reused = True
                return answer

        def attempt() -> T:
            self._wait_for_turn()
            pause_s = 0.0
            try:
                reply = self._transport.download(path, deadline_s, ranges, headers)
                self.last_status = reply.status
                pause_s = _retry_after_s(reply) or settings.pause_s(reply, datetime.now(UTC))
                if pause_s:
                    raise RetryableError(f"{_describe(reply)}; asked to wait {pause_s:.0f} s", pause_s)
                _check_range(reply, ranges)
                answer = read(reply)
                if cache:
                    cache.write(request, reply.status, reply.body)
                return answer
            finally:
                with suppress(Stopped):  # a reply that has arrived is still worth storing
                    self._limiter.release(pause_s)

        return self._with_retries(url, attempt, 1 + settings.retries if retry else 1)

    def _with_retries(self, url: str, attempt: Callable[[], T], max_tries: int) -> T:
        longest_s = self.settings.max_backoff_s
        half_s = self.settings.backoff_s / 2
        max_s = min(half_s * 2**_DOUBLINGS, longest_s / 2)
        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception(
                lambda error: isinstance(error, RetryableError) and error.pause_s <= longest_s
            ),
            stop=tenacity.stop_after_attempt(max_tries),
            wait=tenacity.wait_exponential(multiplier=half_s, max=max_s)
            + tenacity.wait_random_exponential(multiplier=half_s, max=max_s),
            sleep=self._cancel.sleep,
            before_sleep=self._log_retry,
            reraise=True,
        )
        try:
            return retrying(attempt)
        except SourceError as error:
            tries = retrying.statistics["attempt_number"]
            after = f", after {tries} tries" if tries > 1 else ""
            shown = url if len(url) <= _LONGEST_URL else f"{url[:_LONGEST_URL]}..."
            what = self._transport.without_secrets(str(error))
            raise SourceError(f"{what} ({shown}{after})", permanent=error.permanent) from None

    def _wait_for_turn(self) -> None:
        while True:
            delay = self._limiter.acquire()
            wait_s = max(delay)
            if not wait_s:
                return
            if delay.pause_s > self.settings.max_backoff_s:
                raise SourceError(f"not asked, because the provider wants no request for another {delay.pause_s:.0f} s")
            if wait_s > LONG_WAIT_S:
                is_ours = delay.interval_s > delay.pause_s
                why = f"between requests (sources.{self.name}.min_interval_s)" if is_ours else "as the provider asked"
                _log.info("%s: waiting %.0f s %s", self.name, wait_s, why)
            self._cancel.sleep(wait_s)

    def _log_retry(self, state: tenacity.RetryCallState) -> None:
        if state.outcome:
            _log.info(
                "%s: %s; trying again", self.name, self._transport.without_secrets(str(state.outcome.exception()))
            )


def _check_range(reply: Reply, ranges: Sequence[ByteRange]) -> None:
    sent = reply.headers.get("Content-Range", "")
    if ranges and reply.status == httpx.codes.PARTIAL_CONTENT and not sent.startswith(f"bytes {ranges[0].start}-"):
        raise RetryableError(f'the reply has the range "{sent}", where "{ranges[0].header}" was asked for')


def _is_temporary(status: int) -> bool:
    return status >= 500 or status in (httpx.codes.TOO_MANY_REQUESTS, httpx.codes.REQUEST_TIMEOUT)


def _status_error(reply: Reply) -> SourceError:
    what = _describe(reply)
    return RetryableError(what) if _is_temporary(reply.status) else SourceError(what, permanent=True)


def _describe(reply: Reply) -> str:
    status, _, body = reply
    what = f"HTTP {status} {httpx.codes.get_reason_phrase(status)}".strip()
    if body.strip() and not _is_html(body):
        # Quote whole words only, because half of a password could not be recognised and hidden.
        words = body[:120].decode(errors="replace").split()
        quoted = " ".join(words[:-1] if len(body) > 120 else words)
        what += f": {quoted}" if quoted and quoted.isprintable() else ""
    return what


def _parse_body(parse: Callable[[bytes], T], body: bytes) -> T:
    if not body or body.isspace():
        raise RetryableError("the reply was empty")
    try:
        return parse(body)
    except NoSoundings:
        raise
    except ReadError as error:
        what = "an HTML page came in place of data" if _is_html(body) else f"unreadable {str(error).rstrip('.')}"
        raise RetryableError(what) from error


def _is_html(body: bytes) -> bool:
    start = body[:1024].lower()
    return any(tag in start for tag in (b"<!doctype html", b"<html", b"<body"))


def _retry_after_s(reply: Reply) -> float:
    """Return the seconds to wait according to the Retry-After header, or 0 if it is missing or invalid."""
    header = reply.headers.get("Retry-After", "") if _is_temporary(reply.status) else ""
    try:
        if header.isdigit():
            return float(header)
        until = parsedate_to_datetime(header)
    except (ValueError, OverflowError):
        return 0.0
    return max(0.0, (until.replace(tzinfo=until.tzinfo or UTC) - datetime.now(UTC)).total_seconds())
