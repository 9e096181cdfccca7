"""Who may connect, when CURVE is on."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path

import structlog
import zmq

from emdr20d.config.settings import Zmq
from emdr20d.daemon.serve.router import Socket
from emdr20d.errors import ConfigError, reason
from emdr20d.wire import keys

log = structlog.get_logger()

_ZAP_DOMAIN = "emdr20d"


class AllowedKeys:
    """The public keys of the clients that may connect.

    Their folder is read at each handshake, so that a key can be added or removed without a restart.
    """

    def __init__(self, directory: str, own_client: bytes) -> None:
        self._directory, self._own_client = Path(directory), own_client
        self._last_refused = b""

    def callback(self, _domain: str, key: bytes) -> bool:
        if key == self._own_client:
            return True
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
    """Give the daemon's key pair and the allowed keys of clients, or None if CURVE is off.

    Raises ConfigError if the key pair or the folder of allowed keys cannot be read.
    """
    if settings.secret_key_file is None:
        return None
    pair = keys.key_pair(settings.secret_key_file)
    try:
        os.listdir(directory := settings.allowed_keys_directory or "")
    except OSError as error:
        message = f"zmq.allowed_keys_directory {directory} cannot be read: {reason(error)}"
        raise ConfigError(message) from error
    return pair, AllowedKeys(directory, keys.own_client_pair(pair[1])[0])


def secure(
    pair: tuple[bytes, bytes], allowed: AllowedKeys, context: zmq.Context[Socket], *sockets: Socket
) -> Callable[[], None]:
    """Turn on CURVE for the sockets, and start the authenticator. Give a function that stops it.

    Without the authenticator, CURVE would admit a client with any key.
    """
    from zmq.auth.thread import ThreadAuthenticator

    authenticator = ThreadAuthenticator(context)
    authenticator.start()
    authenticator.configure_curve_callback(_ZAP_DOMAIN, allowed)
    for socket in sockets:
        socket.curve_publickey, socket.curve_secretkey = pair
        socket.curve_server, socket.zap_domain = True, _ZAP_DOMAIN.encode()
        with contextlib.suppress(zmq.ZMQError):  # some builds of libzmq lack this option
            socket.zap_enforce_domain = True
    return authenticator.stop
