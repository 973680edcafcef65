"""The one HTTP client: it keeps to a provider's pace, tries again after failures that may pass, and spools replies."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import TypeVar

import httpx
import tenacity

from sondecast.ingest.errors import NoSoundings, ReadError
from sondecast.ingest.sources.errors import NoData, RetryableError, SourceError, Stopped
from sondecast.ingest.sources.rate_limit import RateLimiter, RateLimitStore
from sondecast.ingest.sources.settings import SourceSettings
from sondecast.ingest.sources.spool import Replies, Spool
from sondecast.ingest.sources.transport import ByteRange, CancelToken, Reply, Transport

T = TypeVar("T")

_LONGEST_URL = 200  # in a message
_DOUBLINGS = 4  # of the back-off; with more, a provider that is down would take many minutes to report

LONG_WAIT_S = 5.0
"""A wait beyond this is announced, lest it be taken for a hang."""


def is_not_found(status: int, body: bytes) -> bool:
    return status == httpx.codes.NOT_FOUND


class Client:
    """Requests to one provider, one at a time. `say` is told of retries and long waits."""

    def __init__(
        self,
        name: str,
        settings: SourceSettings,
        say: Callable[[str], None],
        *,
        proxy: str | None = None,
        contact: str = "",
        ledger: RateLimitStore | None = None,
        spool: Spool | None = None,
    ) -> None:
        self.name, self.settings, self._say, self._spool = name, settings, say, spool
        self.reused = False  # whether a reply came from the spool, in the latest `spooling` block
        self._waiter = CancelToken()
        self._pace = RateLimiter(settings.min_interval_s, self._waiter, ledger)
        self._transport = Transport(name, settings, self._waiter, proxy, contact)
        self._replies: Replies | None = None

    def get(
        self,
        path: str,
        parse: Callable[[bytes], T],
        *,
        is_absent: Callable[[int, bytes], bool] = lambda status, body: False,
        patient: bool = True,
        perishable: bool = False,
    ) -> T:
        """The parsed reply. A body that `parse` refuses with a ReadError is asked for again, as it may be cut off.

        Without patience there is a single try, which must end within one time-out. What is perishable is never spooled.
        """

        def accept(reply: Reply) -> T:
            if is_absent(reply.status, reply.body):
                raise NoData
            if reply.status != httpx.codes.OK:
                raise _refusal(reply)
            return _parsed(parse, reply.body)

        return self._answer(path, (), accept, None if perishable else self._replies, patient=patient)

    def get_ranges(self, path: str, spans: Sequence[ByteRange], parse: Callable[[bytes, Sequence[ByteRange]], T]) -> T:
        """Ask for the first span. `parse` is given the bytes that came, and the spans that they are.

        Those are all of them if the server sends the whole file, of which nothing else is then kept.
        """

        def accept(reply: Reply) -> T:
            if reply.status == httpx.codes.OK:
                return _parsed(lambda kept: parse(kept, spans), reply.body)
            if reply.status != httpx.codes.PARTIAL_CONTENT:
                refusal = _refusal(reply)
                # An index can appear before its file is all there.
                refusal.permanent &= reply.status not in (404, 416)
                raise refusal
            return _parsed(lambda kept: parse(kept, spans[:1]), reply.body)

        return self._answer(path, spans, accept, self._replies, patient=True)

    @contextmanager
    def spooling(self, label: str) -> Iterator[None]:
        """Keep accepted replies on disk, and answer from there. If the block raises, they stay for the next one."""
        outer, self.reused = self._replies, False
        replies = self._replies = (
            Replies(self._spool.folder(f"{self.name} {label}"), self._warn) if self._spool else None
        )
        try:
            yield
        finally:
            self._replies = outer
        if replies:
            replies.drop_all()

    def stored(self) -> None:
        """The replies handed out so far are safe in the database, and need be kept no longer."""
        if self._replies:
            self._replies.drop_handed_out()

    def interrupt(self) -> None:
        """From any thread: end every wait and request, now and from now on, with Stopped."""
        self._waiter.interrupt()

    def close(self) -> None:
        self._transport.close()

    def _answer(
        self,
        path: str,
        spans: Sequence[ByteRange],
        accept: Callable[[Reply], T],
        replies: Replies | None,
        *,
        patient: bool,
    ) -> T:
        self._waiter.check()
        settings, url = self.settings, self._transport.base_url + path
        deadline_s = settings.deadline_s if patient else min(settings.deadline_s, settings.timeout_s)
        request = " ".join([url, *(span.header for span in spans)])
        if replies and (kept := replies.read(request)):
            with suppress(SourceError, NoData, NoSoundings):
                answer = accept(Reply(kept[0], {}, kept[1]))
                self.reused = True
                return answer

        def once() -> T:
            self._wait_for_turn()
            pause_s = 0.0
            try:
                reply = self._transport.download(path, deadline_s, spans)
                pause_s = _pause_s(reply)
                _check_range(reply, spans)
                answer = accept(reply)
                if replies:
                    replies.write(request, reply.status, reply.body)
                return answer
            finally:
                with suppress(Stopped):  # a reply that is in hand is still worth storing
                    self._pace.release(pause_s)

        return self._retried(url, once, 1 + settings.retries if patient else 1)

    def _retried(self, url: str, once: Callable[[], T], most_tries: int) -> T:
        longest_s = self.settings.max_backoff_s
        half_s = self.settings.backoff_s / 2
        most_s = min(half_s * 2**_DOUBLINGS, longest_s / 2)
        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception(
                lambda error: isinstance(error, RetryableError) and error.pause_s <= longest_s
            ),
            stop=tenacity.stop_after_attempt(most_tries),
            wait=tenacity.wait_exponential(multiplier=half_s, max=most_s)
            + tenacity.wait_random_exponential(multiplier=half_s, max=most_s),
            sleep=self._waiter.sleep,
            before_sleep=self._announce_retry,
            reraise=True,
        )
        try:
            return retrying(once)
        except SourceError as error:
            tries = retrying.statistics["attempt_number"]
            after = f", after {tries} tries" if tries > 1 else ""
            shown = url if len(url) <= _LONGEST_URL else f"{url[:_LONGEST_URL]}..."
            what = self._transport.without_secrets(str(error))
            raise SourceError(f"{what} ({shown}{after})", permanent=error.permanent) from None

    def _wait_for_turn(self) -> None:
        while any(delay := self._pace.acquire()):
            if delay.pause_s > self.settings.max_backoff_s:
                raise SourceError(f"not asked, as the provider wants no request for another {delay.pause_s:.0f} s")
            if (wait_s := max(delay)) > LONG_WAIT_S:
                paced = delay.interval_s > delay.pause_s
                why = f"between requests (sources.{self.name}.min_interval_s)" if paced else "as the provider asked"
                self._say(f"{self.name}: waiting {wait_s:.0f} s {why}")
            self._waiter.sleep(wait_s)

    def _warn(self, problem: str) -> None:
        self._say(f"warning: {self.name}: {problem}")

    def _announce_retry(self, state: tenacity.RetryCallState) -> None:
        if state.outcome:
            self._say(f"{self.name}: {self._transport.without_secrets(str(state.outcome.exception()))}; trying again")


def _check_range(reply: Reply, spans: Sequence[ByteRange]) -> None:
    sent = reply.headers.get("Content-Range", "")
    if spans and reply.status == httpx.codes.PARTIAL_CONTENT and not sent.startswith(f"bytes {spans[0].start}-"):
        raise RetryableError(f'the reply has the range "{sent}", where "{spans[0].header}" was asked for')


def _may_pass(status: int) -> bool:
    return status >= 500 or status in (httpx.codes.TOO_MANY_REQUESTS, httpx.codes.REQUEST_TIMEOUT)


def _refusal(reply: Reply) -> SourceError:
    status, _, body = reply
    what = f"HTTP {status} {httpx.codes.get_reason_phrase(status)}".strip()
    if body.strip() and not _is_html(body):
        # Whole words only: a secret that was cut in two could not be found and hidden.
        words = body[:120].decode(errors="replace").split()
        quoted = " ".join(words[:-1] if len(body) > 120 else words)
        what += f": {quoted}" if quoted and quoted.isprintable() else ""
    if not _may_pass(status):
        return SourceError(what, permanent=True)
    pause_s = _pause_s(reply)
    return RetryableError(f"{what}; asked to wait {pause_s:.0f} s" if pause_s else what, pause_s)


def _parsed(parse: Callable[[bytes], T], body: bytes) -> T:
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


def _pause_s(reply: Reply) -> float:
    """The wait that a Retry-After header asks for, in seconds or as a date; none if it makes no sense."""
    header = reply.headers.get("Retry-After", "") if _may_pass(reply.status) else ""
    try:
        if header.isdigit():
            return float(header)
        until = parsedate_to_datetime(header)
    except (ValueError, OverflowError):
        return 0.0
    return max(0.0, (until.replace(tzinfo=until.tzinfo or UTC) - datetime.now(UTC)).total_seconds())
