"""Finding the service that runs with a settings file."""

import contextlib
import os
import re
from pathlib import Path

from emdr20d.client.remotes import Remote
from emdr20d.config import reader
from emdr20d.config.network import Network
from emdr20d.config.settings import Config
from emdr20d.errors import ConfigError
from emdr20d.service import running


def settings_and_folders(file: Path, is_centre: bool) -> tuple[Config | Network, list[Path]]:
    """Give what the file says now, and the state folders in which its service may be running.

    The usual folder is among them, since the file may have been changed to name another.
    """
    if is_centre:
        network = reader.read_sites(file)
        return network, [Path(network.state_directory), Path(reader.usual_centre_state(file))]
    config = reader.read(file)
    return config, _state_folders(file, config)


def _state_folders(file: Path, config: Config) -> list[Path]:
    return [reader.state_directory(file, config), reader.state_directory(file, Config())]


def daemon_of_this_pc() -> Remote:
    """Give the endpoint and the keys of the daemon that is installed on this PC.

    Those that are in force count, since the file may have been edited. A user who may not read them
    gets those of the file, or else the defaults.
    """
    file, config = reader.INSTALLED, Config()
    with contextlib.suppress(ConfigError):  # the daemon's status says what is wrong with the file
        config = reader.read(file)
    daemon = running.find(file, _state_folders(file, config))
    of_file = running.Contact(config.zmq.replay, config.zmq.secret_key_file)
    replay, secret = (daemon and daemon.contact) or of_file
    endpoint = re.sub(r"//(\*|0\.0\.0\.0):", "//127.0.0.1:", replay).replace("[::]", "[::1]")
    if secret and os.access(secret, os.R_OK):
        # The daemon's secret file gives both its public key and a client key that it accepts.
        return Remote(endpoint, key=secret, server_key=secret)
    return Remote(endpoint)


def unapplied(file: Path, is_centre: bool) -> list[str]:
    """Give a warning if the service that runs with this file has other settings."""
    if not file.is_file():  # a pipe cannot be read twice
        return []
    return list(filter(None, [running.unapplied(file, *settings_and_folders(file, is_centre))]))
