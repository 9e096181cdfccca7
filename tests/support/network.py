"""Loopback ports, plain ZeroMQ sockets, and a link that can go silent."""

import contextlib
import itertools
import json
import os
import socket
import sys
import threading

import zmq

from tests.support.waiting import PATIENCE

# Below the ephemeral ports and apart for each worker, so that no one takes a port during a restart.
_FIRST = 12_000 + 1000 * int(os.environ.get("PYTEST_XDIST_WORKER", "gw15")[2:]) + os.getpid() % 500
_ports = itertools.cycle(range(_FIRST, _FIRST + 500))

# The program, with a resolver that never answers for one name.
SLOW_DNS = [
    sys.executable,
    "-c",
    """
import socket, threading
from emdr20d.cli import main
real = socket.getaddrinfo
def slow(host, *more, **options):
    return threading.Event().wait() if host == "never.invalid" else real(host, *more, **options)
socket.getaddrinfo = slow
main()
""",
]


def free_port():
    while True:
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", next(_ports)))
            return probe.getsockname()[1]


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


def connect(kind, endpoint, **options):
    connection = zmq.Context.instance().socket(kind)
    for name, value in {"linger": 0, "rcvtimeo": int(1000 * PATIENCE), **options}.items():
        setattr(connection, name, value)
    connection.connect(endpoint)
    return connection


def ask(endpoint, request):
    """The first frame of the reply, parsed, and the rest."""
    with connect(zmq.REQ, endpoint) as connection:
        connection.send(request if isinstance(request, bytes) else json.dumps(request).encode())
        head, *frames = connection.recv_multipart()
    return json.loads(head), frames


def listen(endpoint, **options):
    """A SUB socket for every topic, which a heartbeat has shown to be connected."""
    connection = connect(zmq.SUB, endpoint, subscribe=b"", **options)
    connection.recv_multipart()
    return connection


def receive(connection, prefix, count=1):
    messages = []
    while len(messages) < count:
        topic, body = connection.recv_multipart()
        if topic.decode().startswith(prefix):
            messages.append(json.loads(body))
    return messages


class Proxy:
    """Forwards TCP. After `go_silent`, the connections so far swallow all, and stay open."""

    def __init__(self, endpoint):
        self._target = "127.0.0.1", int(endpoint.rpartition(":")[2])
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.endpoint = f"tcp://127.0.0.1:{self.port}"
        self._sockets, self._silent, self.sizes = [], set(), []
        threading.Thread(target=self._accept, daemon=True).start()

    def go_silent(self):
        self._silent.update(self._sockets)

    def cut(self):
        for each in list(self._sockets):
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self.cut()
        for each in (self._listener, *self._sockets):
            each.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                try:
                    far = socket.create_connection(self._target)
                except ConnectionError:
                    near.close()
                    continue
                self._sockets += near, far
                for pair in ((near, far), (far, near)):
                    threading.Thread(target=self._pump, args=pair, daemon=True).start()

    def _pump(self, source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                self.sizes.append(len(data))
                if source not in self._silent:
                    sink.sendall(data)
            if source not in self._silent:
                sink.shutdown(socket.SHUT_RDWR)
