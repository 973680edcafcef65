"""The web application on a socket, in a thread of its own."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from sondecast.db.database import Database
from sondecast.service.errors import UserError
from sondecast.service.settings import Settings
from sondecast.service.web.app import create_app

_DRAIN_S = 1


@contextmanager
def serving(database: Database, settings: Settings) -> Iterator[str]:
    """Answer requests for the length of the block, and give the URL. Signals are left to the caller."""
    config = uvicorn.Config(
        create_app(database, settings),
        log_config=None,
        access_log=False,
        server_header=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=_DRAIN_S,
    )
    server = uvicorn.Server(config)
    with _listen(settings.host, settings.port) as listener:
        host, port = listener.getsockname()[:2]
        thread = threading.Thread(target=server.run, args=[[listener]], name="web", daemon=True)
        thread.start()
        try:
            while not server.started:
                thread.join(0.01)
                if not thread.is_alive():
                    raise RuntimeError("the web server stopped as it started")
            yield f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        finally:
            server.should_exit = True
            thread.join(_DRAIN_S + 1)


def _listen(host: str, port: int) -> socket.socket:
    try:
        found = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
        # `localhost` has both kinds of address, and more clients try IPv4.
        family, *_, address = min(found, key=lambda one: one[0] != socket.AF_INET)
        return socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        why = (getattr(error, "strerror", None) or "not a host name").partition(" (")[0]
        raise UserError(f"cannot listen on {host} port {port}: {why}. Choose another --host or --port.") from None
