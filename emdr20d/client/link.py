"""A client's connection to the replay endpoint: one request at a time, and all the waiting for it.

When a connection fails in any way its socket is dropped, so that a late reply can never be taken
for the answer to a later request.
"""

import contextlib
import math
import os
import socket as sockets
import struct
import sys
import weakref
from collections.abc import Container, Iterable
from typing import NoReturn

import msgspec
import zmq
from zmq.utils.monitor import recv_monitor_message

from emdr20d.client.lookup import Lookup, needs_lookup
from emdr20d.client.pace import PATIENCE, Pace
from emdr20d.errors import ConfigError, Error, reason
from emdr20d.host.clock import Clock
from emdr20d.text import duration
from emdr20d.wire import keys
from emdr20d.wire.endpoints import normalized
from emdr20d.wire.protocol import MAX_UNPACKED_SIZE, GetStatus, Read, Request

KeyFile = str | os.PathLike[str]

_REFUSED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_ENDED = _REFUSED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
_WATCHED = _ENDED | zmq.EVENT_CONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED

_REACH_SECONDS = 8.0  # time for DNS, and for TCP to connect if it loses a packet or two
_HANDSHAKE_SECONDS = 30.0  # ZeroMQ's own limit, at both ends
_TCP_INFO = struct.Struct("128xQ")  # Linux's tcp_info, as far as tcpi_bytes_received

_now = Clock().monotonic


class LinkError(Error):
    """The request will get no reply."""


class _Connection:
    """One attempt to connect, and how far it has come."""

    def __init__(self, endpoint: str, curve: tuple[bytes, bytes, bytes] | None) -> None:
        socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
        socket.linger = 0
        socket.maxmsgsize = MAX_UNPACKED_SIZE
        socket.ipv6 = "[" in endpoint
        # By default, ZeroMQ would try to reconnect ten times a second while the program that owns
        # the link is busy elsewhere.
        socket.reconnect_ivl = 86_400_000
        # Keepalives end a connection that is lost silently while no request waits for a reply.
        socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 90
        if curve is not None:
            socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = curve
        self.socket, self.monitor = socket, socket.context.socket(zmq.PAIR)
        weakref.finalize(self, _close, socket, self.monitor, os.getpid())
        socket.monitor(address := f"inproc://{os.urandom(8).hex()}", _WATCHED)
        self.monitor.connect(address)
        self.began = _now()
        self.descriptor: int | None = None  # set once the other end has accepted
        self.shook_hands = False

    def bytes_received(self) -> int | None:
        """Give the number of bytes that TCP has received, or None if the system does not say.

        ZeroMQ shows a reply only once it is whole, but this count from Linux shows that a reply is
        arriving.
        """
        if sys.platform == "linux" and self.descriptor is not None:
            with (
                contextlib.suppress(OSError, struct.error),
                sockets.fromfd(self.descriptor, sockets.AF_INET, sockets.SOCK_STREAM) as copy,
            ):
                info = copy.getsockopt(sockets.IPPROTO_TCP, sockets.TCP_INFO, _TCP_INFO.size)
                return int(_TCP_INFO.unpack(info)[0])
        return None

    def close(self) -> None:
        _close(self.socket, self.monitor, os.getpid())


def _close(socket: zmq.Socket[bytes], monitor: zmq.Socket[bytes], owner: int) -> None:
    """Stop the monitoring, then close the monitor, then close the socket.

    This order is needed even for a connection that is only garbage-collected. If ZeroMQ's thread
    has an event for a monitor that has closed, the thread waits for ever, and so does every socket
    of the process.
    """
    if os.getpid() == owner and not socket.closed:
        socket.monitor(None, 0)
        monitor.close(linger=0)
        socket.close(linger=0)


class Link:
    def __init__(
        self,
        endpoint: str,
        key: KeyFile | None,
        server_key: KeyFile | None,
        patience: float = PATIENCE,
    ) -> None:
        if (key is None) != (server_key is None):
            raise ConfigError("CURVE needs both the client's secret key and the server's key")
        self.endpoint = normalized(endpoint)
        self._keys = None
        if key is not None and server_key is not None:
            pair = keys.key_pair(key)
            # A command on the radar's PC gives the daemon's own secret file as both.
            own = keys.own_client_pair(pair[1]) if key == server_key else pair
            self._keys = *own, keys.public_key(server_key)
        self.pace = Pace(patience)
        self.request: Request | None = None  # the request that waits for its reply
        self.bytes_received = 0  # in all replies so far
        # These are the seconds spent waiting for the request's reply. Time that the link's owner
        # spent elsewhere is not counted, since it says nothing of the link's speed.
        self.waited = 0.0
        # These two say what the daemon on this connection has shown its release to be.
        self.is_release_1_0 = False
        self.is_up_to_release_1_2 = False
        # A lookup is kept when a request fails, so that even a very slow DNS can finish.
        self._lookup: Lookup | None = None
        self._untried: list[str] = []  # the host's addresses, as endpoints
        self._connection: _Connection | None = None
        self._received: int | None = None  # the bytes received at the last sign of life
        self._heard_at = self._due = self._retry_at = -math.inf
        if not needs_lookup(self.endpoint):
            self._connect(self.endpoint)

    def rest(self, deadline: float, interrupt: int | None) -> bool:
        """Wait until the pause after a failure is over, and say whether it is.

        The deadline or the interrupt ends the wait early.
        """
        if _now() < self._retry_at:
            wait_for([interrupt], min(self._retry_at, deadline) - _now())
        return _now() >= self._retry_at

    def send(self, request: Request) -> None:
        if self.request is not None:
            self.drop()
        self.request, self.waited = request, 0.0
        self._send()

    def receive(self, deadline: float, interrupt: int | None) -> list[bytes] | None:
        """Wait for the reply, and give its frames.

        Give None if the deadline passes or `interrupt` becomes readable first.
        """
        while True:
            if (connection := self._connection or self._open()) is not None:
                sources = [connection.socket, connection.monitor]
                ready = self._wait([*sources, interrupt], deadline)
                if connection.socket in ready:
                    self.request, self._untried = None, []
                    frames = connection.socket.recv_multipart()[1:]
                    self.bytes_received += sum(map(len, frames))
                    return frames
                if connection.monitor in ready:
                    self._note_event(connection)
                    continue
            elif self._lookup is not None:
                ready = self._wait([self._lookup.waker.fileno(), interrupt], deadline)
                if self._lookup.done:
                    continue
            if _now() >= self._due:
                self._note_silence()
            if _now() >= deadline or interrupt in ready:
                return None

    def is_open(self) -> bool:
        """Say whether the last connection is still open, without sending anything on the link."""
        with contextlib.suppress(LinkError):
            while (connection := self._connection) and wait_for([connection.monitor], 0):
                self._note_event(connection)
        return self._connection is not None

    def back_off(self) -> None:
        """Start a pause before the next request, because a reply was of no use."""
        self._retry_at = _now() + self.pace.failed(reached=True)

    def drop(self) -> None:
        """End the connection. The next request makes a new connection."""
        self.request = None
        self._disconnect()

    def close(self) -> None:
        self.drop()
        if self._lookup is not None:
            self._lookup.waker.close()

    def _open(self) -> _Connection | None:
        """Connect to the next address and send the request. Give None while DNS is being asked."""
        if not needs_lookup(self.endpoint):
            self._untried = [self.endpoint]
        elif not self._untried:
            lookup = self._lookup = self._lookup or Lookup(self.endpoint)
            if not lookup.done:
                return None
            self._lookup, self._untried = None, lookup.endpoints
            lookup.waker.close()
            if not self._untried:
                self._fail(lookup.fault)
        self._connect(self._untried.pop(0))
        self._send()
        return self._connection

    def _connect(self, endpoint: str) -> None:
        self._connection = _Connection(endpoint, self._keys)
        try:
            self._connection.socket.connect(endpoint)
        except zmq.ZMQError as error:
            self.drop()
            raise ConfigError(f"cannot connect to {self.endpoint}: {reason(error)}") from None

    def _disconnect(self) -> None:
        connection, self._connection, self.is_release_1_0 = self._connection, None, False
        self.is_up_to_release_1_2 = False
        if connection is not None:
            connection.close()

    def _send(self) -> None:
        if self._connection is not None:
            frames = b"", msgspec.json.encode(self.request)
            with contextlib.suppress(zmq.Again):  # the connection has ended; `receive` will say why
                self._connection.socket.send_multipart(frames, zmq.NOBLOCK)
        self._expect()

    def _wait(
        self, sources: Iterable[zmq.Socket[bytes] | int | None], deadline: float
    ) -> Container[object]:
        began = _now()
        ready = wait_for(sources, min(self._due, deadline) - began)
        self.waited += _now() - began
        return ready

    def _expect(self, grace: float = 0.0) -> None:
        """Set the time by which the next sign of life is due."""
        connection, seconds = self._connection, self.pace.patience + grace
        self._received = connection.bytes_received() if connection else None
        if connection is None or connection.descriptor is None:
            seconds = max(seconds, _REACH_SECONDS)
        elif not connection.shook_hands and self._received is None:
            # Without a count of bytes, a slow handshake cannot be told from a dead one.
            seconds = max(seconds, _HANDSHAKE_SECONDS)
        elif connection.shook_hands and isinstance(self.request, Read | GetStatus):
            seconds += self.request.wait_seconds
        self._heard_at = _now()
        self._due = self._heard_at + seconds

    def _note_event(self, connection: _Connection) -> None:
        message = recv_monitor_message(connection.monitor)
        if (event := message["event"]) == zmq.EVENT_CONNECTED:
            connection.descriptor = int(message["value"])
        elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            connection.shook_hands = True
            self.pace.connected(_now() - connection.began)
            self.waited = 0.0
        elif event == zmq.EVENT_CONNECT_RETRIED and self._untried:
            self._disconnect()
        else:
            self._fail(self._explain(event, connection))
        self._expect()

    def _note_silence(self) -> None:
        if self._connection and (self._connection.bytes_received() or 0) > (self._received or 0):
            # Bytes are still arriving. A slow link delivers them in bursts, so it gets more time.
            self._expect(grace=min(self.waited, _HANDSHAKE_SECONDS))
            return
        self.pace.timed_out()
        self._fail(f"{self.silence} ({duration(self._due - self._heard_at)})")

    def _fail(self, fault: str) -> NoReturn:
        reached = self._connection is not None and self._connection.descriptor is not None
        self.drop()
        self._retry_at = _now() + self.pace.failed(reached)
        raise LinkError(fault)

    @property
    def silence(self) -> str:
        """Say in words why nothing has come."""
        return "DNS does not answer" if self._lookup else "no reply came in time"

    def _explain(self, event: int, connection: _Connection) -> str:
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            return "the daemon does not list this client's key"
        if connection.shook_hands:
            return "the connection was closed"
        if connection.descriptor is None:
            return "no connection could be made"
        if self._keys is None:  # a peer that dislikes the handshake may just hang up
            return "the handshake failed; the daemon may need keys, or this is not its replay port"
        return "the handshake failed; the server's key may be wrong, or it may use none"


def make_room_for_many_links() -> None:
    """Raise the limits on open files and on ZeroMQ's sockets. Call this before the first link.

    Each link has three sockets, and the usual limits are 1,024.
    """
    with contextlib.suppress(ImportError, OSError, ValueError):
        import resource

        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    zmq.Context.instance().set(zmq.MAX_SOCKETS, 16_384)


def wait_for(
    sources: Iterable[zmq.Socket[bytes] | int | None], seconds: float
) -> Container[object]:
    """Wait up to `seconds` for a source to become readable, and give the readable sources.

    ZeroMQ's poll is used because it also works on systems where Python has no poll.
    """
    poller = zmq.Poller()
    for source in sources:
        if source is not None:
            poller.register(source, zmq.POLLIN)
    return dict(poller.poll(math.ceil(max(seconds, 0) * 1000)))
