"""What the installed centre cannot reach, though root can: it has its own user, and a sandbox.

The folders named here follow systemd/emdr20d-centre.service.
"""

import os
import shlex
import tempfile
from collections.abc import Iterator
from pathlib import Path

from emdr20d.archiver.days import folder_name
from emdr20d.config.network import Network
from emdr20d.config.reader import INSTALLED_STATE
from emdr20d.daemon import sandbox as station
from emdr20d.errors import ConfigError, reason
from emdr20d.host.permissions import barrier, shut_out

_UNIT = "emdr20d-centre"
_PRIVATE = "/tmp", "/var/tmp"
_READ_ONLY = "/usr", "/boot", "/efi", "/etc", "/home", "/root", "/run/user", INSTALLED_STATE


def check(network: Network, file: Path) -> list[str]:
    """Give warnings of folders. Raise a ConfigError if the service could not start."""
    # The installer and systemd make the usual state folder.
    is_usual = network.state_directory.endswith(f"/var/lib/{_UNIT}")
    folders = [] if is_usual else [Path(network.state_directory)]
    of_sites = []
    if network.archive is not None:
        folders.append(archive := Path(network.archive.directory))
        of_sites = [archive / folder_name(name) for name in network.sites]
    warnings = [warning for folder in folders if (warning := _barred_by_unit(folder))]
    with station.as_the_service():
        for path in _files_to_read(network, file):
            _check_readable(path)
        warnings += filter(None, map(_unwritable, folders))
        # A run of `emdr20d archive` as root leaves folders that are root's.
        warnings += filter(None, (_unwritable(f, "-R ") for f in of_sites if os.path.isdir(f)))
    return warnings


def _files_to_read(network: Network, file: Path) -> Iterator[str]:
    yield str(file)
    for site in network.sites.values():
        yield from filter(None, [site.key, site.server_key])
    if nats := network.nats:
        yield from filter(None, [nats.creds, nats.ca, nats.cert, nats.key])


def _check_readable(path: str) -> None:
    refusal = f"the service's user, {station.USER}, cannot read {path}"
    if barrier(path) == os.path.realpath(path):  # the file may hold a secret
        name = shlex.quote(path)
        raise ConfigError(f"{refusal}; try: chgrp {station.USER} {name}; chmod g+r {name}")
    if why := _shut_out(path):
        raise ConfigError(f"{refusal}: {why}")


def _barred_by_unit(folder: Path) -> str | None:
    real = Path(os.path.realpath(folder))
    if any(map(real.is_relative_to, _PRIVATE)):
        return f"the service has a /tmp of its own, so what it writes to {folder} would be lost"
    if any(map(real.is_relative_to, _READ_ONLY)):
        return (
            f"the service can write to {folder} only with ReadWritePaths={real} "
            f"in `systemctl edit {_UNIT}`"
        )
    return None


def _unwritable(folder: Path, chown_options: str = "") -> str | None:
    """Try to make a file in the folder, or in the folder in which the centre would make it."""
    user, name = station.USER, shlex.quote(str(folder))
    refusal = f"the service's user, {user}, cannot write to {folder}"
    nearest = next(each for each in (folder, *folder.parents) if os.path.exists(each))
    if barrier(str(folder)) not in (None, os.path.realpath(folder)):
        return f"{refusal}: {_shut_out(str(folder))}"
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except PermissionError:
        if nearest != folder:
            return f"{refusal}; as root, run: install -d -o {user} {name}"
        mend = f"chown {chown_options}{user} {name} && chmod {chown_options}u+rwX {name}"
        return f"{refusal}; as root, run: {mend}"
    except OSError as error:
        return f"{refusal}: {reason(error)}"
    return None


def _shut_out(path: str) -> str | None:
    why = shut_out(path)
    return why and why.replace("systemctl restart emdr20d", f"systemctl restart {_UNIT}")
