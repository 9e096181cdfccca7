"""Who may connect, when CURVE is on."""

import contextlib
import os
from pathlib import Path

import structlog

from emdr20d.config.settings import Zmq
from emdr20d.errors import ConfigError, reason
from emdr20d.wire import keys

log = structlog.get_logger()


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
        ) from error
    return pair, AllowedKeys(directory)
