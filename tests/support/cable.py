"""A loopback TCP proxy in front of the tests' PostgreSQL, which can be cut at a chosen statement and mended."""

import select
import socket
import socketserver
import threading
from contextlib import suppress

import sqlalchemy as sa


class Cable:
    """`url` reaches the database through it."""

    def __init__(self, url):
        direct = sa.make_url(url)
        self._host, self._port = direct.query.get("host") or direct.host or "127.0.0.1", direct.port or 5432
        self.is_cut = False
        self._words = ()
        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), self._carry)
        self._server.daemon_threads = True
        # The statements can be seen only if they are not encrypted.
        plain = {"sslmode": "disable", "gssencmode": "disable"}
        through = direct.set(host="127.0.0.1", port=self._server.server_address[1], query=plain)
        self.url = through.render_as_string(hide_password=False)

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self.is_cut = True
        self._server.shutdown()
        self._server.server_close()

    def cut_after(self, *words):
        """Once one connection has sent these in turn, drop every connection and take no more. The last is delivered."""
        self._words = words

    def mend(self):
        self._words, self.is_cut = (), False

    def _connect(self):
        if not self._host.startswith("/"):
            return socket.create_connection((self._host, self._port))
        local = socket.socket(socket.AF_UNIX)
        local.connect(f"{self._host}/.s.PGSQL.{self._port}")
        return local

    def _carry(self, client, *_):
        if self.is_cut:
            return
        seen = 0
        with self._connect() as server, suppress(OSError):
            for end in (client, server):
                if end.family != socket.AF_UNIX:
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while not self.is_cut:
                for end in select.select([client, server], [], [], 0.02)[0]:
                    if not (data := end.recv(1 << 16)):
                        return
                    (server if end is client else client).sendall(data)
                    words = self._words
                    if end is client and seen < len(words) and words[seen] in data:
                        seen += 1
                        if seen == len(words):
                            self.is_cut = True
                            return
