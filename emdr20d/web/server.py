"""The HTTP server. It has threads of its own, so that no browser can hold up the loop."""

import contextlib
import gzip
import socket
import socketserver
import threading
import zlib
from http.server import BaseHTTPRequestHandler
from typing import Any

import structlog

from emdr20d.errors import Error
from emdr20d.host import binding
from emdr20d.host.clock import Clock
from emdr20d.host.worker import Worker
from emdr20d.web.responses import Get

log = structlog.get_logger()

MAX_CONNECTIONS = 32
_FIRST_TRY_SECONDS = 2.0
_HEADERS = {
    "Cache-Control": "no-cache",
    "Content-Security-Policy": "default-src 'self'; img-src data:",
    "X-Content-Type-Options": "nosniff",
}


class Web:
    """The HTTP server, and the thread that starts it and tries again after a failure.

    The start has its own thread, since the address may be a name that is slow to look up, or may
    not exist yet. A page that cannot be served, even because its port is in use, stops nothing
    else.
    """

    def __init__(self, listen: str, get: Get, clock: Clock) -> None:
        self._listen, self._get, self._clock = listen, get, clock
        self._server: _Server | None = None
        self._error = Error(f"cannot listen on {listen} (http.listen): DNS does not answer")
        self._tried = threading.Event()
        self._worker = Worker("http", self._serve, clock)
        self._worker.wake()
        self._tried.wait(_FIRST_TRY_SECONDS)

    @property
    def address(self) -> str | None:
        return self._server.address if self._server else None

    @property
    def faults(self) -> list[str]:
        return [] if self._server else [str(self._error)]

    def close(self) -> None:
        self._worker.close()
        if self._server is not None:
            self._server.close()

    def _serve(self) -> float:
        try:
            self._server = _Server(self._listen, self._get)
        except (OSError, TypeError, UnicodeError) as cause:
            # TypeError and UnicodeError come from a host name that is not valid.
            code = getattr(cause, "errno", None)
            self._error = binding.bind_error(code, cause, self._listen, "http.listen")
        self._tried.set()
        if self._server is not None:
            self._server.serve()
        return self._clock.monotonic() + binding.RETRY_SECONDS


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = 128

    def __init__(self, listen: str, get: Get) -> None:
        self.get = get
        self._connections: dict[Any, None] = {}  # oldest first
        self._closed = False
        host, _, port = listen.rpartition(":")
        self.address_family = socket.AF_INET6 if "[" in host else socket.AF_INET
        super().__init__((host.strip("[]*"), int(port)), _Handler)
        self.address = f"http://{host}:{self.server_address[1]}/"

    def serve(self) -> None:
        while not self._closed:
            # Unlike `serve_forever`, which polls, this loop sleeps until a client connects.
            with contextlib.suppress(OSError, ValueError):
                self.handle_request()

    def close(self) -> None:
        self._closed = True
        for connection in (self.socket, *list(self._connections)):
            _hang_up(connection)
        self.server_close()

    def process_request(self, request: Any, client_address: Any) -> None:
        # At the limit, the oldest connection is closed, so that stalled browsers cannot keep out
        # the next request for the metrics.
        self._connections[request] = None
        for oldest in list(self._connections)[:-MAX_CONNECTIONS]:
            self._connections.pop(oldest, None)
            _hang_up(oldest)
        super().process_request(request, client_address)

    def shutdown_request(self, request: Any) -> None:
        self._connections.pop(request, None)
        super().shutdown_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.exception("an HTTP request failed")


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    protocol_version = "HTTP/1.1"
    timeout = 30
    wbufsize = 1 << 16  # so that headers and body leave together

    def handle(self) -> None:
        with contextlib.suppress(OSError):  # the browser went away
            super().handle()

    def finish(self) -> None:
        with contextlib.suppress(OSError):
            super().finish()

    def do_GET(self) -> None:
        body, content_type, code = self.server.get(self.path)
        headers = {**_HEADERS, "Content-Type": content_type, "ETag": f'W/"{zlib.crc32(body):x}"'}
        if code == 200 and self.headers.get("If-None-Match") == headers["ETag"]:
            code, body = 304, b""
        else:
            if len(body) > 300 and "gzip" in self.headers.get("Accept-Encoding", ""):
                body, headers["Content-Encoding"] = gzip.compress(body, 6), "gzip"
            headers["Content-Length"] = str(len(body))
        self.send_response_only(code)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def do_HEAD(self) -> None:
        self.do_GET()

    def log_message(self, format: str, *args: Any) -> None:
        log.debug("http", request=format % args)


def _hang_up(connection: socket.socket) -> None:
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
