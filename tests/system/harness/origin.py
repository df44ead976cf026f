"""An origin that a test scripts, and that remembers what it was asked."""
import collections
import contextlib
import hashlib
import socket
import socketserver
import threading
from http.server import BaseHTTPRequestHandler

from harness.ports import free_port
from harness.waiting import PATIENCE_S, wait_until


def header_lines(headers):
    """cache_control="a" gives ("Cache-Control", "a"); a list gives a line each, and None none."""
    for name, values in headers.items():
        for value in values if isinstance(values, list) else [values]:
            if value is not None:
                yield name.replace("_", "-").title().replace("Etag", "ETag"), str(value)


def as_bytes(body):
    return body.encode() if isinstance(body, str) else body


class Exchange(BaseHTTPRequestHandler):
    """One request to the origin. Handlers answer with `respond`, or with `head` and `write`."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def __getattr__(self, name):
        if name.startswith("do_"):
            return self.answer
        raise AttributeError(name)

    def answer(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.origin.take(self)

    def log_message(self, *_):
        pass

    def head(self, status=200, **headers):
        lines = "".join(f"{name}: {value}\r\n" for name, value in header_lines(headers))
        self.write(f"HTTP/1.1 {status} Said\r\n{lines}\r\n".encode("latin-1"))

    def write(self, data):
        self.wfile.write(as_bytes(data))

    def chunk(self, data):
        self.write(b"%x\r\n%s\r\n" % (len(data), as_bytes(data)))

    def hang_up(self):
        self.close_connection = True

    def respond(self, body="", status=200, etag=True, chunked=False, **headers):
        """With an ETag made from the body unless told otherwise, and a 304 where one is due."""
        body = as_bytes(body)
        if etag is True:
            etag = f'"{hashlib.md5(body).hexdigest()[:16]}"'
        asked = self.headers.get("If-None-Match"), self.headers.get("If-Modified-Since")
        if status == 200 and (asked[0] == etag if asked[0]
                              else asked[1] and asked[1] == headers.get("last_modified")):
            return self.head(304, etag=etag, **headers)
        headers = {"content_type": "text/html", "etag": etag, **headers}
        if not chunked:
            self.head(status, content_length=len(body), **headers)
            return self.command == "HEAD" or self.write(body)
        self.head(status, transfer_encoding="chunked", **headers)
        for start in range(0, len(body), 30000):
            self.chunk(body[start:start + 30000])
        self.chunk("")


class Gate:
    """Holds a handler back until the test opens it."""

    def __init__(self):
        self.opened = threading.Event()

    def open(self):
        self.opened.set()

    def wait(self):
        assert self.opened.wait(PATIENCE_S)


class Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    block_on_close = False
    request_queue_size = 512

    def handle_error(self, *_):
        """An edge may hang up at any time."""

    def process_request(self, request, address):
        self.origin.connections.add(request)
        super().process_request(request, address)

    def close_request(self, request):
        self.origin.connections.discard(request)
        super().close_request(request)


class Origin:
    def __init__(self, tls=None):
        self.port = free_port()
        self.tls = tls
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}"
        self.handlers = {}
        self.log = []
        self.connections = set()
        self.server = None

    def start(self):
        self.server = Server(("127.0.0.1", self.port), Exchange)
        self.server.origin = self
        if self.tls:
            self.server.socket = self.tls.wrap_socket(self.server.socket, server_side=True)
        threading.Thread(target=self.server.serve_forever, args=[0.01], daemon=True).start()
        return self

    def stop(self):
        if self.server:
            self.server.shutdown()
            self.server.server_close()
            self.server = None
        for connection in list(self.connections):
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def handle(self, path, handler):
        """`path` has no query; "*" takes what no other does. The handler gets an Exchange."""
        self.handlers[path] = handler

    def serve(self, path, body="", gate=None, **options):
        """Takes the arguments of Exchange.respond."""
        def handler(exchange):
            if gate:
                gate.wait()
            exchange.respond(body, **options)
        self.handle(path, handler)

    def take(self, exchange):
        self.log.append(Received(exchange.command, exchange.path, exchange.headers, exchange.body))
        handler = self.handlers.get(exchange.path.split("?")[0]) or self.handlers.get("*")
        return handler(exchange) if handler else exchange.respond("not found", 404, etag=None)

    def received(self, path=None):
        return [each for each in self.log if path in (None, each.target, each.target.split("?")[0])]

    def requests(self, path=None):
        return len(self.received(path))

    def wait_for(self, path, count=1):
        wait_until(lambda: self.requests(path) >= count, f"request {count} for {path}")


Received = collections.namedtuple("Received", "method target headers body")
