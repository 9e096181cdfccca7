"""The daemons that a command is to reach: from its options, or from a sites file."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from emdr20d.config.document import Document
from emdr20d.config.network import Network
from emdr20d.errors import ConfigError
from emdr20d.wire import keys
from emdr20d.wire.endpoints import normalized


class Remote(NamedTuple):
    endpoint: str
    key: str | None = None
    server_key: str | None = None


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
        _check_key_files(remote)
    return list(remotes.values())


def of_network(network: Network, path: Path) -> dict[str, Remote]:
    """Give each site's daemon, by the site's name. An error names its line in the sites file."""
    remotes: dict[str, Remote] = {}
    for name, site in network.sites.items():
        with _naming_the_line(path, "sites", name, "connect"):
            remote = Remote(normalized(site.connect), site.key, site.server_key)
        if site.key is not None and site.server_key is not None:
            place = ("key",) if site.key == network.key else ("sites", name, "key")
            with _naming_the_line(path, *place):
                keys.key_pair(site.key)
            with _naming_the_line(path, "sites", name, "server_key"):
                keys.public_key(site.server_key)
        for other, earlier in remotes.items():
            if earlier.endpoint == remote.endpoint or other.lower() == name.lower():
                what = "name, apart from capitals" if other.lower() == name.lower() else "daemon"
                words = f"[sites.{other}] and [sites.{name}] have the same {what}"
                raise Document(path).error(("sites", name), words)
        remotes[name] = remote
    return remotes


@contextlib.contextmanager
def _naming_the_line(path: Path, *key: str) -> Iterator[None]:
    try:
        yield
    except ConfigError as error:
        raise Document(path).error(key, f"for {'.'.join(key)}, {error}") from None


def _check_key_files(remote: Remote) -> None:
    if remote.key is not None and remote.server_key is not None:
        keys.key_pair(remote.key)
        keys.public_key(remote.server_key)
