"""The one HTTP client: it keeps to a provider's pace, and tries again after failures that may pass."""

import io
import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import cached_property, partial
from importlib.metadata import version
from typing import TypeVar

import httpx
import tenacity

from sondecast.ingest.errors import NoSoundings, ReadError
from sondecast.ingest.sources.ranges import Span, within
from sondecast.ingest.sources.settings import SourceSettings

T = TypeVar("T")

_LONGEST_URL = 200  # in a message

LONG_WAIT_S = 5.0
"""A wait beyond this is announced, lest it be taken for a hang."""


class SourceError(Exception):
    """A provider did not give what was asked. The message says what it did instead."""


class Absent(Exception):
    """A provider says, in its own way, that it has nothing at this address."""


class _Transient(SourceError):
    """A failure that another try may not meet."""


def is_not_found(status: int, body: bytes) -> bool:
    return status == httpx.codes.NOT_FOUND


class Client:
    """Requests to one provider, one at a time. `say` is told of retries and long waits."""

    def __init__(self, name: str, settings: SourceSettings, say: Callable[[str], None]) -> None:
        self.name, self.settings, self._say = name, settings, say
        self._paced_until = self._asked_to_wait_until = time.monotonic()

    def get(
        self,
        path: str,
        parse: Callable[[bytes], T],
        *,
        is_absent: Callable[[int, bytes], bool] = lambda status, body: False,
        patient: bool = True,
    ) -> T:
        """The parsed reply. A body that `parse` refuses with a ReadError is asked for again, as it may be cut off.

        Without patience there is a single try, which must end within one time-out.
        """
        settings = self.settings
        deadline_s = settings.deadline_s if patient else min(settings.deadline_s, settings.timeout_s)

        def once(url: httpx.URL) -> T:
            response, body = self._request(url, deadline_s)
            if is_absent(response.status_code, body):
                raise Absent
            if response.status_code != httpx.codes.OK:
                raise self._refusal(response, body)
            return _parsed(parse, body)

        return self._retried(path, once, patient=patient)

    def get_ranges(self, path: str, spans: Sequence[Span], parse: Callable[[bytes, Sequence[Span]], T]) -> T:
        """Ask for the first span. `parse` is given the bytes that came, and the spans that they are.

        Those are all of them if the server sends the whole file, of which nothing else is then kept.
        """

        def once(url: httpx.URL) -> T:
            response, body = self._request(url, self.settings.deadline_s, spans)
            if response.status_code == httpx.codes.OK:
                return _parsed(lambda kept: parse(kept, spans), body)
            if response.status_code != httpx.codes.PARTIAL_CONTENT:
                raise self._refusal(response, body)
            if not (sent := response.headers.get("Content-Range", "")).startswith(f"bytes {spans[0].start}-"):
                raise _Transient(f'the reply has the range "{sent}", where "{spans[0].header}" was asked for')
            return _parsed(lambda kept: parse(kept, spans[:1]), body)

        return self._retried(path, once, patient=True)

    def _retried(self, path: str, once: Callable[[httpx.URL], T], *, patient: bool) -> T:
        settings = self.settings
        url = httpx.URL(settings.base_url + path)
        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception(lambda error: isinstance(error, _Transient) and not self._sent_away()),
            stop=tenacity.stop_after_attempt(1 + settings.retries if patient else 1),
            wait=tenacity.wait_exponential(multiplier=settings.backoff_s / 2, max=settings.max_backoff_s / 2)
            + tenacity.wait_random_exponential(multiplier=settings.backoff_s / 2, max=settings.max_backoff_s / 2),
            before_sleep=self._announce_retry,
            reraise=True,
        )
        try:
            return retrying(partial(once, url))
        except SourceError as error:
            tries = retrying.statistics["attempt_number"]
            after = f", after {tries} tries" if tries > 1 else ""
            shown = str(url.copy_with(userinfo=b""))
            shown = shown if len(shown) <= _LONGEST_URL else f"{shown[:_LONGEST_URL]}..."
            raise SourceError(f"{error} ({shown}{after})") from error

    def close(self) -> None:
        if session := self.__dict__.pop("_session", None):
            session.close()

    @cached_property
    def _session(self) -> httpx.Client:
        agent = f"sondecast/{version('sondecast')}"
        return httpx.Client(headers={"User-Agent": agent}, follow_redirects=True, max_redirects=5)

    def _request(self, url: httpx.URL, deadline_s: float, spans: Sequence[Span] = ()) -> tuple[httpx.Response, bytes]:
        self._wait_for_turn()
        try:
            return self._download(url, deadline_s, spans)
        finally:
            self._paced_until = time.monotonic() + self.settings.min_interval_s

    def _download(self, url: httpx.URL, deadline_s: float, spans: Sequence[Span]) -> tuple[httpx.Response, bytes]:
        timeout_s = min(self.settings.timeout_s, deadline_s)
        deadline = time.monotonic() + deadline_s
        # Ranges count the bytes as sent, so they must not be compressed.
        headers = {"Range": spans[0].header, "Accept-Encoding": "identity"} if spans else {}
        body, received = io.BytesIO(), 0
        try:
            with self._session.stream("GET", url, headers=headers, timeout=timeout_s) as response:
                sift = bool(spans) and response.status_code == httpx.codes.OK
                for chunk in response.iter_bytes():
                    body.write(within(spans, chunk, received) if sift else chunk)
                    received += len(chunk)
                    if received > self.settings.max_reply_mb * 1e6:
                        limit = f"sources.{self.name}.max_reply_mb"
                        raise SourceError(f"the reply is over {self.settings.max_reply_mb:g} MB; see {limit}")
                    if time.monotonic() > deadline:
                        raise _Transient(f"the reply was not complete within {deadline_s:g} s")
        except httpx.TimeoutException as error:
            raise _Transient(f"timed out after {timeout_s:g} s of silence") from error
        except httpx.ConnectError as error:
            raise _Transient(f"could not connect: {error}") from error
        except (httpx.NetworkError, httpx.RemoteProtocolError, httpx.DecodingError) as error:
            raise _Transient(f"the reply was cut off after {received} bytes: {error}") from error
        except httpx.HTTPError as error:
            raise SourceError(f"the request failed: {error}") from error
        return response, body.getvalue()

    def _refusal(self, response: httpx.Response, body: bytes) -> SourceError:
        status = response.status_code
        what = f"HTTP {status} {httpx.codes.get_reason_phrase(status)}".strip()
        if body.strip() and not _is_html(body):
            words = " ".join(body[:120].decode(errors="replace").split())
            what += f": {words}" if words.isprintable() else ""
        if status < 500 and status not in (httpx.codes.TOO_MANY_REQUESTS, httpx.codes.REQUEST_TIMEOUT):
            return SourceError(what)
        if (wait_s := _retry_after_s(response.headers.get("Retry-After", ""))) > 0:
            self._asked_to_wait_until = time.monotonic() + wait_s
            what += f"; asked to wait {wait_s:.0f} s"
        return _Transient(what)

    def _sent_away(self) -> bool:
        return self._asked_to_wait_until - time.monotonic() > self.settings.max_backoff_s

    def _wait_for_turn(self) -> None:
        wait_s = max(self._paced_until, self._asked_to_wait_until, time.monotonic()) - time.monotonic()
        if self._sent_away():
            raise SourceError(f"not asked, as the provider wants no request for another {wait_s:.0f} s")
        if wait_s > LONG_WAIT_S:
            paced = self._paced_until > self._asked_to_wait_until
            why = f"between requests (sources.{self.name}.min_interval_s)" if paced else "as the provider asked"
            self._say(f"{self.name}: waiting {wait_s:.0f} s {why}")
        if wait_s > 0:
            time.sleep(wait_s)

    def _announce_retry(self, state: tenacity.RetryCallState) -> None:
        if state.outcome:
            self._say(f"{self.name}: {state.outcome.exception()}; trying again")


def _parsed(parse: Callable[[bytes], T], body: bytes) -> T:
    if not body or body.isspace():
        raise _Transient("the reply was empty")
    try:
        return parse(body)
    except NoSoundings:
        raise
    except ReadError as error:
        what = "an HTML page came in place of data" if _is_html(body) else f"unreadable {str(error).rstrip('.')}"
        raise _Transient(what) from error


def _is_html(body: bytes) -> bool:
    start = body[:1024].lower()
    return any(tag in start for tag in (b"<!doctype html", b"<html", b"<body"))


def _retry_after_s(header: str) -> float:
    """The wait that a Retry-After header asks for, in seconds or as a date; none if it makes no sense."""
    try:
        if header.isdigit():
            return float(header)
        until = parsedate_to_datetime(header)
    except ValueError:
        return 0.0
    return (until.replace(tzinfo=until.tzinfo or UTC) - datetime.now(UTC)).total_seconds()
