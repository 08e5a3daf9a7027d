"""Takes a server away from one client for a while, without touching the server."""

import socket
import threading
from contextlib import suppress

from sqlalchemy import make_url


class Proxy:
    """A TCP relay on loopback. `url` is the server's URL by way of it."""

    def __init__(self, url, default_port):
        parsed = make_url(url)
        self._server = (parsed.host, parsed.port or default_port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._links = []
        self._lock = threading.Lock()
        self._away = False
        relayed = parsed.set(host="127.0.0.1", port=self._listener.getsockname()[1])
        self.url = relayed.render_as_string(hide_password=False)
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        with self._lock:
            self._away = True
            while self._links:
                _hang_up(self._links.pop())

    def mend(self):
        self._away = False

    def close(self):
        self.cut()
        _hang_up(self._listener)

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                with self._lock:
                    if self._away:
                        _hang_up(client)
                        continue
                    server = socket.create_connection(self._server)
                    self._links += [client, server]
                    for source, sink in ((client, server), (server, client)):
                        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                        threading.Thread(target=_relay, args=(source, sink), daemon=True).start()


def _relay(source, sink):
    with suppress(OSError):
        while data := source.recv(65536):
            sink.sendall(data)
    _hang_up(sink)


def _hang_up(link):
    with suppress(OSError):
        link.shutdown(socket.SHUT_RDWR)
    link.close()
