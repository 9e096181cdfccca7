"""The daemon's two listening sockets, and who may connect to them."""

import contextlib
import errno
import ipaddress
import os
import socket as sockets
from pathlib import Path

import structlog
import zmq

from emdr20d.config.settings import Zmq
from emdr20d.errors import ConfigError, Error, reason
from emdr20d.host import owners
from emdr20d.wire import keys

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
    def __init__(self, settings: Zmq) -> None:
        self._context: zmq.Context[Socket] = zmq.Context()
        self._closing = contextlib.ExitStack()
        self._closing.callback(self._context.term)
        try:
            self._pair = self._admit(settings)
            self.publish = self._listen(zmq.PUB, settings.publish, "zmq.publish", PUBLISH_QUEUE)
            self.replay = self._listen(zmq.ROUTER, settings.replay, "zmq.replay", 1000)
        except BaseException:
            self.close()
            raise
        self.addresses = {
            "publish": self.publish.getsockopt_string(zmq.LAST_ENDPOINT),
            "replay": self.replay.getsockopt_string(zmq.LAST_ENDPOINT),
        }
        exposed = [address for address in self.addresses.values() if not _is_local(address)]
        if exposed and self._pair is None:
            log.warning(
                "listening beyond loopback without CURVE: anyone who can connect can read",
                endpoints=exposed,
            )

    def close(self) -> None:
        self._closing.close()

    def _admit(self, settings: Zmq) -> tuple[bytes, bytes] | None:
        """Start the authenticator, without which CURVE would admit any key."""
        if (found := server_keys(settings)) is None:
            return None
        from zmq.auth.thread import ThreadAuthenticator

        authenticator = ThreadAuthenticator(self._context)
        authenticator.start()
        self._closing.callback(authenticator.stop)
        authenticator.configure_curve_callback(_ZAP_DOMAIN, found[1])
        return found[0]

    def _listen(self, kind: int, endpoint: str, setting: str, queue: int) -> Socket:
        socket = self._context.socket(kind)
        self._closing.callback(socket.close, _LINGER_MS)
        socket.sndhwm = queue
        socket.rcvhwm = 16 if kind == zmq.ROUTER else 1000
        socket.maxmsgsize = _LARGEST_FRAME
        socket.ipv6 = "[" in endpoint
        _keep_alive(socket)
        if self._pair is not None:
            socket.curve_publickey, socket.curve_secretkey = self._pair
            socket.curve_server = True
            socket.zap_domain = _ZAP_DOMAIN.encode()
            with contextlib.suppress(zmq.ZMQError):  # not in every build of libzmq
                socket.zap_enforce_domain = True
        try:
            _refuse_if_served(endpoint)
            socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
        except zmq.ZMQError as error:
            raise _bind_error(error.errno or 0, endpoint, setting) from None
        return socket


class AllowedKeys:
    """Reads the folder at each handshake, so that keys come and go without a restart."""

    def __init__(self, directory: str) -> None:
        self._directory = Path(directory)
        self._last_refused = b""

    def callback(self, _domain: str, key: bytes) -> bool:
        with contextlib.suppress(OSError):
            for path in self._directory.glob("*.key"):
                with contextlib.suppress(ConfigError):
                    if keys.public_key(path) == key:
                        return True
        if key != self._last_refused:
            self._last_refused = key
            log.warning("refused a client whose key is not listed", folder=str(self._directory))
        return False


def server_keys(settings: Zmq) -> tuple[tuple[bytes, bytes], AllowedKeys] | None:
    if settings.secret_key_file is None or settings.allowed_keys_directory is None:
        return None
    pair = keys.key_pair(settings.secret_key_file)
    directory = settings.allowed_keys_directory
    try:
        os.listdir(directory)
    except OSError as error:
        raise ConfigError(
            f"zmq.allowed_keys_directory {directory} cannot be read: {reason(error)}"
        ) from None
    return pair, AllowedKeys(directory)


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


def _bind_error(code: int, endpoint: str, setting: str) -> Error:
    # Not a ConfigError: a port can come free and an interface come up, so systemd should retry.
    if code == zmq.EADDRINUSE:
        port = endpoint.rpartition(":")[2]
        owner = owners.of_port(int(port)) if port.isdecimal() else "another process"
        return Error(f"{endpoint} ({setting}) is already in use by {owner}")
    if code in (errno.ENODEV, zmq.EADDRNOTAVAIL):
        return Error(f"cannot listen on {endpoint} ({setting}): this host has no such address")
    return Error(f"cannot listen on {endpoint} ({setting}): {reason(zmq.ZMQError(code))}")


def _is_local(address: str) -> bool:
    if not address.startswith("tcp://"):
        return True
    return ipaddress.ip_address(address[6:].rpartition(":")[0].strip("[]")).is_loopback
