"""Why this process may not read a path, and the command that would let it.

Each answer comes from trying, so access lists count too. `os.access` would not do: an old glibc
answers for the real user, even when it is asked about the effective one.
"""

import grp
import os
import pwd
import shlex
import stat
from pathlib import Path


def shut_out(path: str) -> str | None:
    """A phrase that names what keeps the effective user from `path`, and how to mend that."""
    if (closed := barrier(path)) is None:
        return None
    try:
        found = os.stat(closed)
    except OSError:  # it has just gone
        return None
    is_folder = stat.S_ISDIR(found.st_mode)
    needed = "x" if closed != os.path.realpath(path) else "rx" if is_folder else "r"
    what = f"the {'folder' if is_folder else 'file'} {closed} shuts out the user {_user()}"
    return f"{what}; as root, run: {_remedy(closed, found, needed)}"


def taken_over(folder: Path) -> str | None:
    """A phrase that names a file in `folder` that is not the effective user's own.

    The phrase ends with the command that gives back each such file, as after a `cp` by root.
    """
    try:
        files = sorted(
            str(file)
            for file in folder.iterdir()
            if stat.S_ISREG((found := file.lstat()).st_mode) and found.st_uid != os.geteuid()
        )
    except OSError:
        return None
    if not files:
        return None
    command = shlex.join(["chown", "-h", f"{_user()}:", *files])
    return f"{files[0]} belongs to another user; as root, run: {command}"


def barrier(path: str) -> str | None:
    """The first folder on the way to `path` that is closed, or else `path` itself if that is."""
    target = Path(os.path.realpath(path))
    for folder in reversed(target.parents):
        if _is_refused(f"{folder}/.", os.O_PATH):
            return str(folder)
    inside = f"{target}/." if os.path.isdir(target) else str(target)
    return str(target) if _is_refused(inside, os.O_RDONLY | os.O_NONBLOCK) else None


def _remedy(path: str, found: os.stat_result, needed: str) -> str:
    if found.st_uid == os.geteuid():
        who = "u"
    elif found.st_gid in (os.getegid(), *os.getgroups()):
        who = "g"
    else:
        who = "o"
        # A group opens tomorrow's files too. But it is too much for only passing through a
        # folder, and root's is too much for anything.
        group_may = set(stat.filemode(found.st_mode)[4:7].replace("s", "x"))
        if "r" in needed and set(needed) <= group_may and found.st_gid != 0:
            join = f"usermod --append --groups {_group(found.st_gid)} {_user()}"
            return f"{join} && systemctl restart emdr20d"
    return f"chmod {who}+{needed} {shlex.quote(path)}"


def _is_refused(path: str, flags: int) -> bool:
    try:
        os.close(os.open(path, flags))
    except OSError as error:
        return isinstance(error, PermissionError)
    return False


def _user() -> str:
    try:
        return pwd.getpwuid(os.geteuid()).pw_name
    except KeyError:
        return str(os.geteuid())


def _group(number: int) -> str:
    try:
        return shlex.quote(grp.getgrgid(number).gr_name)
    except KeyError:
        return str(number)
