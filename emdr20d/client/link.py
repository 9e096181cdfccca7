"""A client's connection to the replay endpoint: one request at a time, and no hope without end.

When a connection fails in any way its socket is dropped, so that a late reply can never be taken
for the answer to a later request.
"""

import contextlib
import math
import os
import re

import msgspec
import zmq
from zmq.utils.monitor import recv_monitor_message

from emdr20d.errors import ConfigError, Error, reason
from emdr20d.wire import keys
from emdr20d.wire.protocol import Request

KeyFile = str | os.PathLike[str]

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
        self.endpoint = endpoint
        self._keys = None
        if key is not None and server_key is not None:
            self._keys = *keys.key_pair(key), keys.public_key(server_key)
        self._sockets: tuple[zmq.Socket[bytes], zmq.Socket[bytes]] | None = None
        self._answered = False
        form = re.fullmatch(r"tcp://[^/\s]+:([1-9]\d{0,4})|ipc://.+", endpoint)
        if form is None or int(form[1] or 0) > 65_535:  # ZeroMQ would wrap it round
            raise ConfigError(f"{endpoint!r} is not an endpoint such as tcp://127.0.0.1:5557")
        self._connect()

    def send(self, request: Request) -> None:
        socket, _ = self._sockets or self._connect()
        with contextlib.suppress(zmq.Again):  # the connection has ended; `receive` will say why
            socket.send_multipart([b"", msgspec.json.encode(request)], zmq.NOBLOCK)

    def receive(self, seconds: float, interrupt: int | None = None) -> list[bytes] | None:
        """The reply's frames; None if `seconds` pass or `interrupt` is readable first."""
        socket, monitor = self._sockets or self._connect()
        poller = zmq.Poller()
        for source in (socket, monitor, *([] if interrupt is None else [interrupt])):
            poller.register(source, zmq.POLLIN)
        ready = dict(poller.poll(math.ceil(max(seconds, 0) * 1000)))
        if socket in ready:
            self._answered = True
            return socket.recv_multipart()[1:]
        if monitor in ready:
            event = recv_monitor_message(monitor)["event"]
            self.close()
            raise LinkError(self._explain(event))
        return None

    def close(self) -> None:
        """Drop the connection. The next request makes another."""
        if self._sockets is not None:
            socket, monitor = self._sockets
            socket.disable_monitor()
            monitor.close(linger=0)
            socket.close(linger=0)
            self._sockets = None

    def _connect(self) -> tuple[zmq.Socket[bytes], zmq.Socket[bytes]]:
        socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
        socket.linger = 0
        socket.ipv6 = "[" in self.endpoint
        if self._keys is not None:
            socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = self._keys
        address = f"inproc://monitor-{os.urandom(8).hex()}"
        self._sockets = socket, socket.get_monitor_socket(_WATCHED, address)
        try:
            socket.connect(self.endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise ConfigError(f"cannot connect to {self.endpoint}: {reason(error)}") from None
        return self._sockets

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
