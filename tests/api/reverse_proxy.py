"""A small reverse proxy on loopback, which offers a service under /grid/toll."""

import threading
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

PREFIX = "/grid/toll"


@contextmanager
def reverse_proxy(service_url, *, strips, names_prefix):
    """Gives its own address, without the prefix."""

    class Relay(BaseHTTPRequestHandler):
        def relay(self):
            if not self.path.startswith(PREFIX):
                return self.send_error(404)
            headers = {name: value for name, value in self.headers.items() if name.lower() != "host"}
            headers |= {"X-Forwarded-For": self.client_address[0], "X-Forwarded-Host": self.headers["Host"]}
            headers |= {"X-Forwarded-Prefix": PREFIX} if names_prefix else {}
            path = (self.path.removeprefix(PREFIX) or "/") if strips else self.path
            with closing(HTTPConnection(service_url.removeprefix("http://"), timeout=120)) as service:
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                service.request(self.command, path, body, headers)
                reply = service.getresponse()
                self.send_response_only(reply.status)
                for name, value in reply.getheaders():
                    if name.lower() != "transfer-encoding":
                        self.send_header(name, value)
                self.end_headers()
                return self.wfile.write(reply.read())

        do_GET = do_POST = relay

    with ThreadingHTTPServer(("127.0.0.1", 0), Relay) as proxy:
        threading.Thread(target=proxy.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{proxy.server_port}"
        finally:
            proxy.shutdown()
