"""The loop's side of ZeroMQ: where it sleeps, publishes and answers."""

import contextlib
import ipaddress
import math
from collections.abc import Callable, Iterable
from socket import AF_UNIX
from socket import socket as plain_socket

import structlog
import zmq
from zmq.backend import Socket as RawSocket

from emdr20d.config.settings import Config
from emdr20d.daemon.journal.writer import Journal
from emdr20d.daemon.serve.access import secure, server_keys
from emdr20d.daemon.serve.replay import ReplayServer
from emdr20d.daemon.serve.router import Socket
from emdr20d.errors import ConfigError, Error
from emdr20d.events.station import Station
from emdr20d.events.status import Status
from emdr20d.host import binding
from emdr20d.host.clock import Clock, Timer
from emdr20d.host.waker import Waker

log = structlog.get_logger()

# This many messages are held for a slow SUB socket, at about 1 KiB each. That is more than two
# days' meteors. ZeroMQ's default of 1,000 would lose most of a burst.
PUBLISH_QUEUE = 50_000
# A SUB socket whose buffers are full, and which takes nothing for this long, loses its connection
# and its queue. ZeroMQ connects that socket again when its program reads. The limit is there to
# bound memory. Queues share their messages, so memory adds up only for sockets that stall at
# different times, but ten of those would reach MemoryMax in the systemd unit.
STALLED_SECONDS = 600.0
# ZeroMQ closes the connection of a client that sends a larger frame than this, so that the frame
# takes no memory. A smaller request that is still over the protocol's limit is answered with an
# error.
_LARGEST_FRAME = 4 << 20
_LINGER_MS = 300


class Sockets:
    """The PUB socket and the replay socket.

    Both exist from the start, and each is bound as soon as its address can be used.
    """

    def __init__(self, config: Config, status: Callable[[], Status], clock: Clock) -> None:
        settings = config.zmq
        self.addresses: dict[str, str] = {}  # of the sockets that are bound, by name
        self.faults: list[str] = []  # why the other sockets are not bound
        self._settings, self._clock = settings, clock
        self._is_secured = False
        self._retries = Timer(binding.RETRY_SECONDS)
        self._has_requests = False
        with contextlib.ExitStack() as self._closing:
            self.waker = self._closing.enter_context(contextlib.closing(Waker()))
            self._context: zmq.Context[Socket] = zmq.Context()
            self._closing.callback(self._context.term)
            self._publish = self._socket(zmq.PUB, settings.publish, PUBLISH_QUEUE)
            self._publish.tcp_maxrt = round(1000 * STALLED_SECONDS)  # Linux's TCP_USER_TIMEOUT
            self._replay = self._socket(zmq.ROUTER, settings.replay, 1000)
            for error in self._listen():
                mendable = isinstance(error.__cause__, PermissionError)
                if isinstance(error, binding.InUseError | ConfigError) and not mendable:
                    raise error
            self._closing = self._closing.pop_all()
        self._server = ReplayServer(self._replay, status, clock, Station.of(config))
        self._poller = zmq.Poller()
        self._poller.register(self.waker.fileno(), zmq.POLLIN)

    @property
    def due(self) -> float:
        return min(self._server.due, self._retries.due if self.faults else math.inf)

    def wake(self) -> None:
        """End the loop's `wait`. This is safe in a signal handler, and from any thread."""
        self.waker.wake()

    def wait(self, seconds: float, for_requests: bool = True) -> None:
        """Sleep until a `wake`, a request or a signal, but no longer than `seconds`."""
        self._poller.register(self._replay, zmq.POLLIN if for_requests else 0)
        ready = dict(self._poller.poll(math.ceil(max(seconds, 0) * 1000)))
        if self.waker.fileno() in ready:
            self.waker.clear()
        self._has_requests = self._replay in ready

    def publish(self, topics: Iterable[bytes], bodies: Iterable[bytes]) -> None:
        """Publish events without waiting. A slow listener loses what its queue cannot hold."""
        # This calls the `send` of pyzmq's backend directly, since pyzmq's wrapper would slow a
        # backlog by a few percent.
        socket, send, more = self._publish, RawSocket.send, int(zmq.SNDMORE)
        for topic, body in zip(topics, bodies, strict=True):
            send(socket, topic, more)
            send(socket, body)

    def serve(self, journal: Journal | None) -> None:
        now = self._clock.monotonic()
        if self.faults and self._retries.fires(now):
            self._listen()
        self._server.serve(journal, now, self._has_requests)

    def close(self) -> None:
        self._closing.close()

    def _socket(self, kind: int, endpoint: str, queue: int) -> Socket:
        socket = self._context.socket(kind)
        self._closing.callback(socket.close, _LINGER_MS)
        socket.sndhwm, socket.rcvhwm = queue, 16 if kind == zmq.ROUTER else 1000
        socket.maxmsgsize = _LARGEST_FRAME
        socket.ipv6 = "[" in endpoint
        # TCP's keepalive is used to find dead peers, since ZeroMQ's own heartbeats make libzmq
        # 4.3.5 abort when a peer stalls.
        socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 60
        socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 15, 8
        return socket

    def _listen(self) -> list[Error]:
        errors: list[Error] = []
        sockets = {"publish": self._publish, "replay": self._replay}
        try:
            if not self._is_secured and (keys := server_keys(self._settings)):
                self._closing.callback(secure(*keys, self._context, *sockets.values()))
                self._is_secured = True
        except ConfigError as error:
            errors, sockets = [error], {}  # no socket is bound until the keys can be read
        for name, socket in sockets.items():
            endpoint: str = getattr(self._settings, name)
            try:
                if name not in self.addresses:
                    self.addresses[name] = self._bind(socket, endpoint)
            except zmq.ZMQError as error:
                # The error is made again, since pyzmq's own text would repeat the endpoint.
                cause = zmq.ZMQError(error.errno)
                errors.append(binding.bind_error(error.errno, cause, endpoint, f"zmq.{name}"))
        self.faults = list(map(str, errors))
        return errors

    def _bind(self, socket: Socket, endpoint: str) -> str:
        if endpoint.startswith("ipc://"):
            # ZeroMQ would take the path away from another daemon that listens on it. So first try
            # whether anything answers there.
            with plain_socket(AF_UNIX) as probe, contextlib.suppress(OSError):
                probe.settimeout(1)
                probe.connect(endpoint.removeprefix("ipc://"))
                raise zmq.ZMQError(zmq.EADDRINUSE)
        socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
        address = socket.getsockopt_string(zmq.LAST_ENDPOINT)
        is_first = all(map(_is_local, self.addresses.values()))
        if not self._is_secured and is_first and not _is_local(address):
            warning = "listening beyond loopback without CURVE: anyone who can connect can read"
            log.warning(warning, endpoints=[address])
        return address


def _is_local(address: str) -> bool:
    if not address.startswith("tcp://"):
        return True
    return ipaddress.ip_address(address[6:].rpartition(":")[0].strip("[]")).is_loopback
