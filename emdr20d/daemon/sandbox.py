"""Finding the paths that the installed service cannot reach, although root can.

The service runs as its own user, and in a sandbox of systemd's.
"""

import contextlib
import os
import pwd
import shlex
from collections.abc import Iterator
from pathlib import Path

from emdr20d.config.reader import INSTALLED_STATE
from emdr20d.config.settings import Config
from emdr20d.errors import ConfigError
from emdr20d.host.permissions import barrier, shut_out
from emdr20d.met.names import Names

USER = "emdr20d"
_PRIVATE = "/tmp", "/var/tmp"


def check(config: Config, file: Path) -> list[str]:
    """Give a warning for each folder or file that the service could not use.

    Raises ConfigError for one without which the service could not start or listen.
    """
    watched, journal = config.watch.directory, config.journal.directory
    warnings = []
    if any(Path(watched).is_relative_to(folder) for folder in _PRIVATE):
        warnings.append(f"the service has a /tmp of its own, and so will not see {watched}")
    if is_elsewhere := f"{INSTALLED_STATE}/" not in f"{journal}/":
        warnings.append(f"the service can write to {journal} only with ReadWritePaths in its unit")
    needed = [file, config.zmq.secret_key_file, config.zmq.allowed_keys_directory]
    wanted = [Path(watched), *_newest_file(Path(watched), Names(config.watch.patterns))]
    if allowed := config.zmq.allowed_keys_directory:
        wanted += sorted(Path(allowed).glob("*.key"))
    # Only a journal in another place is checked, since systemd itself corrects the owner of the
    # service's state folder.
    has_journal = is_elsewhere and os.path.isdir(journal)
    with as_the_service():
        for path in filter(None, needed):
            if barrier(str(path)) == os.path.realpath(path):
                # The path may hold a secret, so the advice opens it only to the service's group.
                name = shlex.quote(str(path))
                raise ConfigError(f"{_refusal(path)}; try: chgrp {USER} {name}; chmod g+rX {name}")
            if why := shut_out(str(path)):
                raise ConfigError(f"{_refusal(path)}: {why}")
        # Of the paths behind one closed folder, only the first is named.
        shut = {why: path for path in reversed(wanted) if (why := shut_out(str(path)))}
        warnings += [f"{_refusal(path)}: {why}" for why, path in reversed(shut.items())]
        if has_journal and not os.access(journal, os.W_OK, effective_ids=True):
            warnings.append(f"the service's user, {USER}, cannot write to {journal}")
    return warnings


def _refusal(path: str | Path) -> str:
    return f"the service's user, {USER}, cannot read {path}"


def _newest_file(folder: Path, names: Names) -> list[Path]:
    with contextlib.suppress(OSError):
        return sorted(path for path in folder.iterdir() if names.is_file(path.name))[-1:]
    return []


@contextlib.contextmanager
def as_the_service() -> Iterator[None]:
    """Act as the service's user within the `with` block, if that is possible.

    Only root can do so, and only once that user exists. Otherwise the process keeps its own user,
    and access is checked for that user.
    """
    with contextlib.ExitStack() as back:
        if os.geteuid() == 0 and any(user.pw_name == USER for user in pwd.getpwall()):
            user = pwd.getpwnam(USER)
            back.callback(os.setgroups, os.getgroups())
            back.callback(os.setegid, os.getegid())
            back.callback(os.seteuid, 0)
            os.initgroups(USER, user.pw_gid)
            os.setegid(user.pw_gid)
            os.seteuid(user.pw_uid)
        yield
