"""A client's connection to the replay endpoint: one request at a time, and no hope without end.

When a connection fails in any way its socket is dropped, so that a late reply can never be taken
for the answer to a later request.
"""

import contextlib
import math
import os
from collections.abc import Container, Iterable

import msgspec
import zmq
from zmq.utils.monitor import recv_monitor_message

from emdr20d.client.lookup import Lookup, needs_lookup
from emdr20d.errors import ConfigError, Error, reason
from emdr20d.host.clock import Clock
from emdr20d.wire import keys
from emdr20d.wire.endpoints import normalized
from emdr20d.wire.protocol import MAX_UNPACKED_SIZE, Request

KeyFile = str | os.PathLike[str]
_Sockets = tuple[zmq.Socket[bytes], zmq.Socket[bytes]]  # the connection, and its monitor

_REFUSED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_WATCHED = _REFUSED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED


class LinkError(Error):
    """The request will get no reply."""


class Link:
    def __init__(self, endpoint: str, key: KeyFile | None, server_key: KeyFile | None) -> None:
        if (key is None) != (server_key is None):
            raise ConfigError("CURVE needs both the client's secret key and the server's key")
        self.endpoint = normalized(endpoint)
        self._keys = None
        if key is not None and server_key is not None:
            self._keys = *keys.key_pair(key), keys.public_key(server_key)
        self._lookup: Lookup | None = None  # it outlasts a request, however slow DNS is
        self._untried: list[str] = []  # the host's addresses, as endpoints
        self._sockets: _Sockets | None = None
        self._request = b""
        self._answered = False
        if not needs_lookup(self.endpoint):
            self._connect(self.endpoint)

    def send(self, request: Request) -> None:
        self._request = msgspec.json.encode(request)
        self._send()

    def receive(self, seconds: float, interrupt: int | None = None) -> list[bytes] | None:
        """The reply's frames; None if `seconds` pass or `interrupt` is readable first."""
        deadline = Clock().monotonic() + seconds
        while sockets := self._sockets or self._open(deadline, interrupt):
            socket, monitor = sockets
            ready = wait_for([socket, monitor, interrupt], deadline - Clock().monotonic())
            if socket in ready:
                self._answered, self._untried = True, []
                return socket.recv_multipart()[1:]
            if monitor not in ready:
                break
            event = recv_monitor_message(monitor)["event"]
            self.drop()
            if event != zmq.EVENT_CONNECT_RETRIED or not self._untried:
                raise LinkError(self._explain(event))
        return None

    def drop(self) -> None:
        """End the connection. The next request makes another."""
        sockets, self._sockets = self._sockets, None
        if sockets is not None:
            socket, monitor = sockets
            socket.disable_monitor()
            monitor.close(linger=0)
            socket.close(linger=0)

    def close(self) -> None:
        self.drop()
        if self._lookup is not None:
            self._lookup.waker.close()

    def _open(self, deadline: float, interrupt: int | None) -> _Sockets | None:
        """Connect to the next address and send the request. None if the wait for DNS ends first."""
        if not needs_lookup(self.endpoint):
            self._untried = [self.endpoint]
        elif not self._untried:
            lookup = self._lookup = self._lookup or Lookup(self.endpoint)
            wait_for([lookup.waker.fileno(), interrupt], deadline - Clock().monotonic())
            if not lookup.done:
                return None
            self._lookup, self._untried = None, lookup.endpoints
            lookup.waker.close()
            if not self._untried:
                raise LinkError(lookup.fault)
        self._connect(self._untried.pop(0))
        self._send()
        return self._sockets

    def _connect(self, endpoint: str) -> None:
        socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
        socket.linger = 0
        socket.maxmsgsize = MAX_UNPACKED_SIZE
        socket.ipv6 = "[" in endpoint
        if self._keys is not None:
            socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = self._keys
        monitor = socket.get_monitor_socket(_WATCHED, f"inproc://monitor-{os.urandom(8).hex()}")
        self._sockets = socket, monitor
        try:
            socket.connect(endpoint)
        except zmq.ZMQError as error:
            self.drop()
            raise ConfigError(f"cannot connect to {self.endpoint}: {reason(error)}") from None

    def _send(self) -> None:
        if self._sockets is not None:
            with contextlib.suppress(zmq.Again):  # the connection has ended; `receive` will say why
                self._sockets[0].send_multipart([b"", self._request], zmq.NOBLOCK)

    @property
    def silence(self) -> str:
        """Why nothing has come."""
        return "DNS does not answer" if self._lookup else "no reply came in time"

    def _explain(self, event: int) -> str:
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            return "the daemon does not list this client's key"
        # A peer that dislikes the handshake may just hang up.
        refused = event & _REFUSED or (event == zmq.EVENT_DISCONNECTED and not self._answered)
        if refused and self._keys is None:
            return "the handshake failed; the daemon may need keys, or this is not its replay port"
        if refused:
            return "the handshake failed; the server's key may be wrong, or it may use none"
        if event == zmq.EVENT_DISCONNECTED:
            return "the connection was closed"
        return "no connection could be made"


def wait_for(
    sources: Iterable[zmq.Socket[bytes] | int | None], seconds: float
) -> Container[object]:
    """Those that are readable. ZeroMQ's poll works where Python has none."""
    poller = zmq.Poller()
    for source in sources:
        if source is not None:
            poller.register(source, zmq.POLLIN)
    return dict(poller.poll(math.ceil(max(seconds, 0) * 1000)))
