"""Send one HTTP request, with a deadline, in a way that another thread can interrupt."""

import io
import logging
import re
import socket
import string
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any, TypeVar
from urllib.parse import quote, unquote, urlencode
from urllib.request import getproxies_environment

import httpx

from sondecast.ingest.sources.replies import ByteRange, Reply, RetryableError, SourceError, Stopped, extract_ranges
from sondecast.ingest.sources.settings import SourceSettings

T = TypeVar("T")

_USER_INFO = re.compile(r"(?:\w+://)?(.*)@", re.DOTALL)
_API_KEY = re.compile(r"(?<=[?&]apikey=)[^&\s]+")


def _hide_api_key(record: logging.LogRecord) -> bool:
    if _API_KEY.search(message := record.getMessage()):
        record.msg, record.args = _API_KEY.sub("***", message), None
    return True


# httpx logs each address, and Open-Meteo takes its key in the address.
logging.getLogger("httpx").addFilter(_hide_api_key)


class _Throttled(Exception):
    """The provider sent a redirect that means "too many requests", and which must not be followed."""

    def __init__(self, reply: Reply) -> None:
        self.reply = reply


class CancelToken:
    """Waits that another thread can end. After `interrupt`, every present and future wait raises `Stopped`."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._stopped = False

    def interrupt(self) -> None:
        with self._changed:
            self._stopped = True
            self._changed.notify_all()

    def check(self) -> None:
        if self._stopped:
            raise Stopped("interrupted")

    def sleep(self, seconds: float) -> None:
        self._wait(lambda: False, seconds)

    def call(self, work: Callable[[], T], seconds: float) -> Future[T]:
        """Run `work` in a thread and wait up to `seconds` for it. Unfinished work continues in the background.

        A DNS look-up cannot be interrupted. The thread is a daemon, so that it cannot delay the exit of the process.
        """
        self.check()
        future: Future[T] = Future()

        def run() -> None:
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error)
            with self._changed:
                self._changed.notify_all()

        threading.Thread(target=run, name="sondecast-request", daemon=True).start()
        self._wait(future.done, seconds)
        return future

    def _wait(self, is_done: Callable[[], bool], seconds: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._stopped or is_done(), min(seconds, threading.TIMEOUT_MAX))
        if not is_done():
            self.check()


class Transport:
    """The connection to one provider: its proxy, password and User-Agent."""

    def __init__(
        self, name: str, settings: SourceSettings, cancel: CancelToken, proxy: str | None, contact: str
    ) -> None:
        self._name, self._settings, self._cancel, self._contact = name, settings, cancel, contact
        self._proxy = f"http://{proxy}" if proxy and "://" not in proxy else proxy or None
        self._session: _Session | None = None
        # httpx logs each address, so a password goes in a header instead.
        scheme, _, rest = settings.base_url.partition("://")
        self._user_info, _, place = rest.rpartition("@")
        self.base_url = f"{scheme}://{place}"

    def download(
        self, path: str, deadline_s: float, ranges: Sequence[ByteRange] = (), headers: Mapping[str, str] | None = None
    ) -> Reply:
        """Return the reply, whatever its status. If the server ignores `Range`, keep only the bytes in `ranges`."""
        session = self._session = self._session or self._open()
        download = None
        try:
            download = self._cancel.call(lambda: self._receive(session, path, ranges, headers or {}), deadline_s)
        finally:
            is_late = download is None or not download.done()
            if is_late:
                self.close()
        if is_late:
            raise RetryableError(f"timed out: the reply was not complete within {deadline_s:g} s")
        return download.result()

    def close(self) -> None:
        session, self._session = self._session, None
        if session:
            session.close()

    def without_secrets(self, text: str) -> str:
        """Hide the keys and passwords of the provider and the proxy, which a server or library may have quoted."""
        for key in self._settings.secret_parameters().values():
            text = text.replace(key, "***")
        for url in (self._settings.base_url, self._proxy or "", *getproxies_environment().values()):
            if found := _USER_INFO.match(url):
                user, _, password = found[1].partition(":")
                if secret := password or user:
                    text = text.replace(secret, "***").replace(unquote(secret), "***")
        return text

    def _open(self) -> "_Session":
        contact = quote(" ".join(self._contact.split()), safe=f"{string.punctuation} ")
        agent = f"sondecast/{version('sondecast')}" + (f" (+{contact})" if contact else "")
        user, _, password = self._user_info.partition(":")
        try:
            client = httpx.Client(
                headers={"User-Agent": agent},
                auth=(unquote(user), unquote(password)) if self._user_info else None,
                proxy=self._proxy,
                timeout=self._settings.timeout_s,
                follow_redirects=True,
                max_redirects=5,
                event_hooks={"response": [self._stop_if_throttled]},
            )
        except ImportError:
            raise SourceError("a SOCKS proxy needs a package: pip install socksio", permanent=True) from None
        except (ValueError, httpx.InvalidURL):
            where = "network.proxy" if self._proxy else "HTTPS_PROXY, HTTP_PROXY and ALL_PROXY"
            raise SourceError(f"the proxy is not like http://HOST:PORT; see {where}", permanent=True) from None
        except OSError as error:
            raise SourceError(f"no certificates ({error.strerror}); see SSL_CERT_FILE", permanent=True) from None
        return _Session(client)

    def _stop_if_throttled(self, response: httpx.Response) -> None:
        reply = Reply(response.status_code, response.headers, b"")
        if response.is_redirect and self._settings.pause_s(reply, datetime.now(UTC)):
            raise _Throttled(reply)

    def _receive(self, session: "_Session", path: str, ranges: Sequence[ByteRange], asked: Mapping[str, str]) -> Reply:
        settings, url = self._settings, self.base_url + path
        # They are added only here, so that they are in no message and in no name in the spool.
        if secrets := settings.secret_parameters():
            url += ("&" if "?" in path else "?") + urlencode(secrets)
        # Ranges count the bytes as sent, so they must not be compressed.
        headers = {"Range": ranges[0].header, "Accept-Encoding": "identity"} if ranges else asked
        body, received = io.BytesIO(), 0
        try:
            with session.client.stream("GET", url, headers=headers, extensions={"trace": session.trace}) as response:
                is_whole_file = bool(ranges) and response.status_code == httpx.codes.OK
                for chunk in response.iter_bytes():
                    body.write(extract_ranges(ranges, chunk, received) if is_whole_file else chunk)
                    received += len(chunk)
                    if received > settings.max_reply_mb * 1e6:
                        limit = f"{settings.max_reply_mb:g} MB; see sources.{self._name}.max_reply_mb"
                        raise SourceError(f"the reply is over {limit}", permanent=True)
        except _Throttled as throttled:
            return throttled.reply
        except httpx.TimeoutException as error:
            raise RetryableError(f"timed out after {settings.timeout_s:g} s of silence") from error
        except httpx.ConnectError as error:
            target = " to the proxy" if self._proxy else ""
            raise RetryableError(f"could not connect{target}: {error}") from error
        except httpx.ProxyError as error:
            if re.match(r"4(?!08|29)\d\d", str(error)):
                raise SourceError(f"the proxy refused: {error}", permanent=True) from error
            raise RetryableError(f"the proxy failed: {error}") from error
        except (httpx.NetworkError, httpx.RemoteProtocolError, httpx.DecodingError) as error:
            raise RetryableError(f"the reply was cut off after {received} bytes: {error}") from error
        except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
            raise SourceError(f"the request failed: {error}", permanent=True) from error
        return Reply(response.status_code, response.headers, body.getvalue())


class _Session:
    """HTTP connections that one thread can close while another thread is reading from them."""

    def __init__(self, client: httpx.Client) -> None:
        self.client = client
        self._sockets: list[socket.socket] = []
        self._closed = False

    def trace(self, event: str, info: Mapping[str, Any]) -> None:
        if event.endswith(("connect_tcp.complete", "start_tls.complete")):
            stream = info["return_value"]
            self._sockets = [*(sock for sock in self._sockets if sock.fileno() >= 0), stream.get_extra_info("socket")]
            if self._closed:
                stream.close()
                raise Stopped

    def close(self) -> None:
        self._closed = True
        for sock in self._sockets:
            with suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)
        self.client.close()
