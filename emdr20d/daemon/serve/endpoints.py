"""The daemon's two listening sockets."""

import contextlib
import ipaddress
import math
import socket as sockets

import structlog
import zmq

from emdr20d.config.settings import Zmq
from emdr20d.daemon import binding
from emdr20d.daemon.serve.access import server_keys
from emdr20d.errors import ConfigError, Error

log = structlog.get_logger()

Socket = zmq.Socket[bytes]

# Messages held for a SUB socket that is slow, at about 1 KiB each: more than two days' meteors.
# ZeroMQ's default of 1,000 loses most of a burst.
PUBLISH_QUEUE = 50_000
# A request over this is cut off with its connection, so that it takes no memory. A smaller one
# that is over the protocol's limit is answered.
_LARGEST_FRAME = 4 << 20
_LINGER_MS = 300
_ZAP_DOMAIN = "emdr20d"


class Endpoints:
    """The sockets exist from the start, and each is bound as soon as it can be."""

    def __init__(self, settings: Zmq) -> None:
        self._settings = settings
        self._context: zmq.Context[Socket] = zmq.Context()
        self._closing = contextlib.ExitStack()
        self._closing.callback(self._context.term)
        self._secured = settings.secret_key_file is None
        self.addresses: dict[str, str] = {}  # of those that are bound
        self.faults: list[str] = []  # of those that are not
        self.due = math.inf
        try:
            self.publish = self._socket(zmq.PUB, settings.publish, PUBLISH_QUEUE)
            self.replay = self._socket(zmq.ROUTER, settings.replay, 1000)
            errors = self._listen()
            for error in errors:
                mendable = isinstance(error.__cause__, PermissionError)
                if isinstance(error, binding.InUseError | ConfigError) and not mendable:
                    raise error
        except BaseException:
            self.close()
            raise
        self._note(errors, -math.inf)

    def retry(self, now: float) -> None:
        if now >= self.due:
            self._note(self._listen(), now)

    def close(self) -> None:
        self._closing.close()

    def _note(self, errors: list[Error], now: float) -> None:
        before, self.faults = self.faults, list(map(str, errors))
        binding.log_changes(before, self.faults, list(self.addresses.values()))
        self.due = now + binding.RETRY_SECONDS if errors else math.inf

    def _socket(self, kind: int, endpoint: str, queue: int) -> Socket:
        socket = self._context.socket(kind)
        self._closing.callback(socket.close, _LINGER_MS)
        socket.sndhwm = queue
        socket.rcvhwm = 16 if kind == zmq.ROUTER else 1000
        socket.maxmsgsize = _LARGEST_FRAME
        socket.ipv6 = "[" in endpoint
        _keep_alive(socket)
        return socket

    def _listen(self) -> list[Error]:
        try:
            self._secure()
        except ConfigError as error:
            return [error]  # and nothing listens without its keys
        errors = []
        for name, socket in (("publish", self.publish), ("replay", self.replay)):
            endpoint: str = getattr(self._settings, name)
            try:
                if name not in self.addresses:
                    self.addresses[name] = self._bind(socket, endpoint)
            except zmq.ZMQError as error:
                cause = zmq.ZMQError(error.errno)  # whose text does not repeat the endpoint
                errors.append(binding.bind_error(error.errno, cause, endpoint, f"zmq.{name}"))
        return errors

    def _secure(self) -> None:
        """Start the authenticator, without which CURVE would admit any key."""
        if self._secured or (found := server_keys(self._settings)) is None:
            return
        from zmq.auth.thread import ThreadAuthenticator

        authenticator = ThreadAuthenticator(self._context)
        authenticator.start()
        self._closing.callback(authenticator.stop)
        authenticator.configure_curve_callback(_ZAP_DOMAIN, found[1])
        for socket in (self.publish, self.replay):
            socket.curve_publickey, socket.curve_secretkey = found[0]
            socket.curve_server = True
            socket.zap_domain = _ZAP_DOMAIN.encode()
            with contextlib.suppress(zmq.ZMQError):  # not in every build of libzmq
                socket.zap_enforce_domain = True
        self._secured = True

    def _bind(self, socket: Socket, endpoint: str) -> str:
        _refuse_if_served(endpoint)
        socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
        address = socket.getsockopt_string(zmq.LAST_ENDPOINT)
        is_first = all(map(_is_local, self.addresses.values()))
        if self._settings.secret_key_file is None and is_first and not _is_local(address):
            log.warning(
                "listening beyond loopback without CURVE: anyone who can connect can read",
                endpoints=[address],
            )
        return address


def _keep_alive(socket: Socket) -> None:
    """Find dead peers by TCP. ZeroMQ's own heartbeats abort libzmq 4.3.5 when a peer stalls."""
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = 60
    socket.tcp_keepalive_intvl = 15
    socket.tcp_keepalive_cnt = 8


def _refuse_if_served(endpoint: str) -> None:
    """ZeroMQ would take an ipc path away from the daemon that is listening on it."""
    if endpoint.startswith("ipc://"):
        with sockets.socket(sockets.AF_UNIX) as probe, contextlib.suppress(OSError):
            probe.settimeout(1)
            probe.connect(endpoint.removeprefix("ipc://"))
            raise zmq.ZMQError(zmq.EADDRINUSE)


def _is_local(address: str) -> bool:
    if not address.startswith("tcp://"):
        return True
    return ipaddress.ip_address(address[6:].rpartition(":")[0].strip("[]")).is_loopback
