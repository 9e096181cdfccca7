"""An output file that appears whole or not at all.

Where the system allows it, the file has no name until it is whole. So not even SIGKILL or a power
cut leaves a part of it behind.
"""

import contextlib
import os
import stat
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple, TypeVar

from emdr20d.archive.sources.reading import Reading
from emdr20d.errors import Error, reason
from emdr20d.met.decoder import detect_shape
from emdr20d.met.names import has_radar_name
from emdr20d.met.records import Problem

T = TypeVar("T")

_OWN_FILES = "/proc/self/fd"
_ACCESS_LIST = "system.posix_acl_access"


class Output(NamedTuple):
    file: BinaryIO
    folder: str | None = None  # where temporary files go; None unless the output is a regular file


def refuse_radar_file(path: str, patterns: Iterable[str]) -> None:
    """Raise an Error if the output would replace a radar's file.

    A person who forgets the output's name, and types `-o radar/*.met`, must not lose the first of
    those files. A radar's file is known by its name, since it may be empty or damaged, and also by
    its content, since it may have any name.
    """
    if not os.path.isfile(path):
        return
    try:
        reading = Reading(path)
        items = next(iter(reading))
    except OSError as error:
        raise Error(f"{path} is there, and cannot be checked: {reason(error)}") from None
    holds_records = detect_shape(reading.head) or any(not isinstance(i, Problem) for i in items)
    named = has_radar_name(os.path.realpath(path), {"*.met", *patterns} - {"*", "*.*"})
    if holds_records or named:
        raise Error(f"{path} is a radar's file, and would be lost; give the output another name")


@contextlib.contextmanager
def opened(path: str) -> Iterator[Output]:
    """Open an output, which replaces `path` only if the `with` block ends without an exception.

    The path "-" means standard output. That, a pipe and a device are written directly.
    """
    if path == "-":
        yield Output(sys.stdout.buffer)
        return
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            with open(path, "wb") as file:  # a pipe or a device, which must not be replaced
                yield Output(file)
        else:
            with _replacing(Path(os.path.realpath(path))) as output:
                yield output
    except BrokenPipeError:
        raise
    except OSError as error:
        raise Error(f"{path} cannot be written: {reason(error)}") from None


@contextlib.contextmanager
def scratch(folder: str | None, create: Callable[[str], T]) -> Iterator[tuple[T, BinaryIO]]:
    """Provide a temporary file for a library that can write only to a path.

    `create` is called with the path. Yield its result, and the same file opened for reading.
    """
    path = _hidden_in(Path(folder or tempfile.gettempdir()))
    try:
        made = create(str(path))
        with path.open("rb") as file:
            with contextlib.suppress(PermissionError):  # Windows cannot remove an open file
                path.unlink()
            yield made, file
    finally:
        path.unlink(missing_ok=True)


@contextlib.contextmanager
def _replacing(target: Path) -> Iterator[Output]:
    hidden, nameless = _hidden_in(target.parent), _nameless_in(target.parent)
    try:
        with nameless or hidden.open("xb") as file:
            yield Output(file, str(target.parent))
            file.flush()
            os.fsync(file.fileno())
            if nameless:
                # Python follows the link in /proc only if it is given a dir_fd. The value does not
                # matter, since the path is absolute.
                os.link(f"{_OWN_FILES}/{file.fileno()}", hidden, src_dir_fd=file.fileno())
            with contextlib.suppress(FileNotFoundError):
                _copy_access(target, hidden, file.fileno())
        hidden.replace(target)
    finally:
        hidden.unlink(missing_ok=True)
    _sync(target.parent)


def _copy_access(earlier: Path, new: Path, descriptor: int) -> None:
    """Let those who could read the earlier file read the new one, as far as we are allowed to.

    The changes are made through the descriptor, since in a shared folder another user could turn
    the name into a link.
    """
    before = earlier.stat()
    with contextlib.suppress(AttributeError, OSError):
        # This may fail, since a user can give a file only to a group that the user is in.
        os.fchown(descriptor, -1, before.st_gid)
    os.chmod(descriptor if os.chmod in os.supports_fd else new, stat.S_IMODE(before.st_mode))
    with contextlib.suppress(AttributeError, OSError):  # Most files have no access list.
        os.setxattr(descriptor, _ACCESS_LIST, os.getxattr(earlier, _ACCESS_LIST))
    # Only root may change a file's owner. That comes last, since the steps above need the process
    # to own the file.
    with contextlib.suppress(AttributeError, OSError):
        os.fchown(descriptor, before.st_uid, -1)


def _hidden_in(folder: Path) -> Path:
    return folder / f".emdr20d-{os.urandom(6).hex()}.partial"


def _nameless_in(folder: Path) -> BinaryIO | None:
    """Open a file that has no name in the folder, or give None if that is not possible.

    Only Linux has such files, and not on every file system.
    """
    with contextlib.suppress(AttributeError, OSError):
        if os.path.isdir(_OWN_FILES):
            return open(os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666), "wb")
    return None


def _sync(folder: Path) -> None:
    """Flush a folder to the disk, so that a new name in it survives a power cut.

    Windows and some network shares cannot do this, so a failure is ignored.
    """
    with contextlib.suppress(AttributeError, OSError), contextlib.ExitStack() as closing:
        closing.callback(os.close, descriptor := os.open(folder, os.O_DIRECTORY))
        os.fsync(descriptor)
