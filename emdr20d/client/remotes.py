"""The daemons that a command is to reach: from its options, or from a sites file."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from emdr20d.config import reader
from emdr20d.config.document import Document
from emdr20d.config.network import Network
from emdr20d.config.settings import DEFAULT_REPLAY
from emdr20d.errors import ConfigError
from emdr20d.wire import keys
from emdr20d.wire.endpoints import normalized


class Remote(NamedTuple):
    endpoint: str
    key: str | None = None
    server_key: str | None = None


def of_this_pc() -> Remote:
    """Give the endpoint and keys of the daemon that is installed on this PC.

    A user who may not read the daemon's settings gets the default endpoint. A user who may not read
    its secret key gets no keys.
    """
    try:
        settings = reader.read(reader.INSTALLED).zmq
    except ConfigError:
        return Remote(DEFAULT_REPLAY)
    endpoint = re.sub(r"//(\*|0\.0\.0\.0):", "//127.0.0.1:", settings.replay).replace(
        "[::]", "[::1]"
    )
    secret = settings.secret_key_file
    return (
        Remote(endpoint, secret, secret)
        if secret and os.access(secret, os.R_OK)
        else Remote(endpoint)
    )


def of_options(
    endpoints: Sequence[str], key: str | None, server_keys: Sequence[str]
) -> list[Remote]:
    """Give the daemons that a command's options name.

    There is one server key for all endpoints, or one for each. An endpoint that is repeated counts
    once.
    """
    each_key: Sequence[str | None] = server_keys or [None]
    if len(each_key) == 1:
        each_key = list(each_key) * len(endpoints)
    if len(each_key) != len(endpoints):
        raise ConfigError(f"{len(each_key)} server keys do not go with {len(endpoints)} endpoints")
    if (key is None) == bool(server_keys):
        raise ConfigError("CURVE needs both the client's secret key and the server's key")
    pairs = zip(map(normalized, endpoints), each_key, strict=True)
    remotes = {endpoint: Remote(endpoint, key, server_key) for endpoint, server_key in pairs}
    for remote in remotes.values():
        _try_keys(remote)
    return list(remotes.values())


def of_network(network: Network, path: Path) -> dict[str, Remote]:
    """Give each site's daemon, by the site's name. An error names its line in the sites file."""
    remotes: dict[str, Remote] = {}
    for name, site in network.sites.items():
        try:
            _try_keys(remote := Remote(normalized(site.connect), site.key, site.server_key))
        except ConfigError as error:
            raise Document(path).error(("sites", name), f"in [sites.{name}], {error}") from None
        for other, earlier in remotes.items():
            if earlier.endpoint == remote.endpoint or other.lower() == name.lower():
                what = "name, apart from capitals" if other.lower() == name.lower() else "daemon"
                words = f"[sites.{other}] and [sites.{name}] have the same {what}"
                raise Document(path).error(("sites", name), words)
        remotes[name] = remote
    return remotes


def _try_keys(remote: Remote) -> None:
    if remote.key is not None and remote.server_key is not None:
        keys.key_pair(remote.key)
        keys.public_key(remote.server_key)
